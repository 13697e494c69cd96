"""The figures that the default policy decides from."""

from msgspec import Struct

from estimator.costs.surroundings import Nearby
from estimator.estimate import LinkEstimate
from estimator.settings import CostSettings

# The least factor by which a cost changes. Less would be lost in rounding an OSPF cost.
SMALLEST_STEP = 1.02
# TCP slows down before it loses this much, so such loss comes from traffic that does not.
HEAVY_LOSS = 0.08
# Less loss than this does not warrant even the smallest step, and is no sign of an overload.
TRACE_LOSS = 4e-4


class Review(Struct, frozen=True):
    """One link's mean figures since its last review. A ratio is a cost over the idle cost."""

    now: float
    # The time that the controller allows for one of its steps.
    step_seconds: float
    settings: CostSettings
    link: LinkEstimate
    rate_bps: float
    utilization: float
    loss: float
    # What all the links of its node carry.
    node_bps: float
    nearby: Nearby
    # The link is overloaded, and that causes delay or loss.
    full: bool
    # The ratio in force.
    ratio: float
    # The highest ratio to go to. An overload is no equilibrium, so its wait sets no limit.
    goal: float
    # The ratio for loss that probes have confirmed, which needs no trial.
    least_ratio: float
    # The ratio at which the cost would add the whole of the recent wait.
    wait_ratio: float

    @property
    def wants_more(self) -> bool:
        return self.goal >= self.ratio * SMALLEST_STEP

    @property
    def heavy(self) -> bool:
        return self.loss >= HEAVY_LOSS

    @property
    def overloaded(self) -> bool:
        """Whether there is more than a wait. A hidden queue is an overload farther on."""
        return self.full or self.loss > TRACE_LOSS or "hidden_delay" in self.link.warnings

    @property
    def load(self) -> float:
        """What is offered, dropped traffic included, as a share of the capacity."""
        return self.utilization / max(1 - self.loss, 0.01)
