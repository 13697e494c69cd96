"""The states of the default policy, each with what it needs. `machine` moves between them.

`name` is what `explain` shows. `until` is when the state next acts, if the traffic stays as it is.
"""

from dataclasses import dataclass
from typing import ClassVar

from estimator.costs.review import Review
from estimator.costs.trial import Trial


@dataclass(frozen=True, slots=True)
class Normal:
    """The cost is the idle cost."""

    name: ClassVar = "normal"
    until: ClassVar = 0.0


@dataclass(frozen=True, slots=True)
class NoDetour:
    """The link is full, and every way round it is known to be no better."""

    name: ClassVar = "no_detour"
    until: ClassVar = 0.0


@dataclass(frozen=True, slots=True)
class Raising:
    """The cost has gone up a step, which has yet to be judged."""

    name: ClassVar = "raising"
    until: float
    trial: Trial


@dataclass(frozen=True, slots=True)
class TakingBack:
    """The last step only moved the congestion, so the cost comes down until the traffic is back."""

    name: ClassVar = "lowering"
    until: float
    trial: Trial


@dataclass(frozen=True, slots=True)
class BackedOff:
    """The link is congested, and waits before it tries a rise again."""

    name: ClassVar = "backed_off"
    until: float
    trial: Trial


@dataclass(slots=True)
class Holding:
    """The cost stays raised."""

    name: ClassVar = "holding"
    until: float
    # The latest time at which the reason for the hold was still seen.
    needed_at: float
    # The first review of the hold. After a restart it has yet to come.
    start: Review | None
    # The last step, if it congested other links. They get some time to shed other traffic.
    unproven: Trial | None = None


@dataclass(frozen=True, slots=True)
class Lowering:
    """The hold is over, and the cost has gone down a step."""

    name: ClassVar = "lowering"
    until: float
    # The review at which it did.
    before: Review


State = Normal | NoDetour | Raising | TakingBack | BackedOff | Holding | Lowering
