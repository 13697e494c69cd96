"""One link's full distributions and its model's parameters."""

import numpy as np

from estimator.arrays import Floats, take_rows
from estimator.delay.distribution import tail_at_levels
from estimator.estimate import Distributions, Tail, Tails
from estimator.ingest.window import Window
from estimator.traffic.exact import solved
from estimator.traffic.model import Models
from estimator.traffic.queue_length import sampled_quantiles, whole_packets
from estimator.traffic.results import Description, Fit
from estimator.traffic.shapes import INDEPENDENT, SHAPES


def describe(fit: Fit, row: int, window: Window) -> Description:
    """The distributions of the link in this row of `fit`. `window` holds that link alone."""
    if np.isnan(fit.offered_bps[row]):
        return Description(Distributions())
    models = solved(take_rows(fit.fitted, row))
    load = fit.offered_bps[row] / fit.capacity_bps[row]
    queues, propagation = models.queues, window.facts.propagation_seconds[0]
    measured = take_rows(fit.measured, row)
    modelled = queues.idle_seconds + queues.packet_seconds * models.waits(load)
    samples = int((window.samples.backlog_packets >= 0).sum())
    has_model = fit.models[row] in {shape.model for shape in SHAPES}
    distributions = Distributions(
        packet_delay_seconds=Tails(
            measured=sampled_tail(measured.quantiles + propagation, float(measured.samples)),
            modelled=tail_at_levels(np.maximum.accumulate(modelled) + propagation),
        ),
        queue_packets=Tails(
            measured=sampled_tail(sampled_quantiles(window)[0], samples),
            modelled=tail_at_levels(whole_packets(fit.queue_quantiles[row])) if has_model else None,
        ),
    )
    return Description(distributions, parameters(models, load))


def sampled_tail(quantiles: Floats, samples: float) -> Tail | None:
    """Samples say nothing of the levels that fewer than half of one would exceed."""
    if np.isnan(quantiles).any():
        return None
    tail = tail_at_levels(quantiles)
    kept = max(sum(chance * samples >= 0.5 for chance in tail.exceeded), 1)
    return Tail(tail.values[:kept], tail.exceeded[:kept])


def parameters(model: Models, load: float) -> dict[str, float]:
    shape, burst = SHAPES[model.shape], float(model.burst)
    values = {"load": float(load), "dispersion": float(model.single) + burst}
    if model.shape != INDEPENDENT:
        values["burst_packets"] = 1 + burst / shape.share / (1 if shape.fixed else 2)
        values["burst_share"] = shape.share
    if shape.spread:
        values["burst_rate_ratio"] = 1 / shape.spread
    return values
