"""What a cost policy is given at each tick, and what it must answer.

A policy is a rule for a link's cost ratio: how many times its idle delay the link costs. Each link
has its own instance, which keeps whatever the rule has to remember.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from estimator.costs.reading import Reading
from estimator.costs.surroundings import Surroundings
from estimator.settings import CostSettings


class Context(NamedTuple):
    """What all links of one tick share."""

    now: float
    settings: CostSettings
    surroundings: Surroundings


class Measurement(Struct, frozen=True, gc=False):
    """New figures of a link that is up."""

    reading: Reading
    # The time since the link's previous figures, which is 0 for its first.
    elapsed_seconds: float
    idle_seconds: float
    # What queues, local or hidden, add to the idle delay. None is unknown.
    wait_seconds: float | None


class Status(Struct, frozen=True, gc=False):
    """What a policy has to say of one link. Each policy adds its own variables as fields."""

    def variables(self) -> Mapping[str, float | None]:
        """The entries for `Explanation.damping`."""
        return {name: getattr(self, name) for name in self.__struct_fields__}

    def state(self) -> tuple[str | None, float | None]:
        """The state of a state machine, and the time until it next changes the cost."""
        return None, None


class Policy(ABC):
    """The rule for one link."""

    __slots__ = ()

    @abstractmethod
    def next_ratio(self, ratio: float, measured: Measurement, context: Context) -> float:
        """The new cost ratio. The present one may come from a restart or from another policy."""

    def ignores(self, wait_seconds: float, reading: Reading, settings: CostSettings) -> bool:
        """Whether this wait, on a sound link at its idle cost, would change nothing in the policy.

        Most links are like that at most ticks, and they keep their last price with little work.
        """
        return False

    def status(self, ratio: float, context: Context) -> Status:
        """A copy of the policy's variables, which later ticks do not change."""
        return Status()
