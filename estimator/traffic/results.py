"""What the traffic models hand to the engine. Delays include propagation; NaN is unknown."""

from dataclasses import dataclass

from estimator.arrays import Bools, Floats
from estimator.delay.distribution import Delays
from estimator.delay.packets import MeasuredDelays
from estimator.estimate import Distributions, QueuePackets
from estimator.traffic.model import Models


@dataclass(frozen=True)
class Fit:
    """A row per link of a window."""

    delay_mean: Floats
    # A column per level of `delay.distribution.LEVELS`.
    delay_quantiles: Floats
    modelled: Bools
    # Columns: mean, p50, p90, p99, p999.
    queue_packets: Floats
    models: list[str | None]
    fit_error: Floats
    # Variance over mean of the arrivals, in packets: 1 for Poisson packets of one size.
    dispersion: Floats
    headroom_bps: Floats
    # The rest is what `describe` and `predict` need.
    measured: MeasuredDelays
    fitted: Models
    queue_quantiles: Floats
    offered_bps: Floats
    capacity_bps: Floats
    line_shares: Floats
    loss: Floats


@dataclass(frozen=True)
class Description:
    distributions: Distributions
    parameters: dict[str, float] | None = None


@dataclass(frozen=True)
class Prediction:
    """One link with more of the same traffic."""

    overloaded: bool
    utilization: float | None
    loss: float | None
    # How much longer one more packet would wait than it does now.
    extra_wait_seconds: float | None
    delays: Delays | None
    queue_packets: QueuePackets
    description: Description
