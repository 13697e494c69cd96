"""The leaves of one line, and their sums over its queues."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from estimator import COUNTERS

# A leaf is given up once it has missed this many samples, and been silent for this long.
_MOST_MISSES = 3
_LONGEST_SILENCE_SECONDS = 30.0
# No line carries this much between two samples, so the engine takes such a jump for a reset.
_RESET_JUMP = 2**58


class Reading(NamedTuple):
    ts: float
    value: float


@dataclass(slots=True, eq=False)
class Leaf:
    """One value of one queue, sampled again and again."""

    field: str
    tags: int
    # On our clock.
    heard: float
    latest: Reading
    # The ts of the reading that last went into a sample.
    used: float
    steps: tuple[float, float] = (math.inf, math.inf)
    misses: int = 0

    @property
    def period(self) -> float:
        """Infinite until it is known. One lost reading does not double it."""
        return min(self.steps)

    def note(self, reading: Reading, tags: int, now: float) -> None:
        # Readings may arrive in any order, so a step seen here can only shorten the period.
        if step := abs(reading.ts - self.latest.ts):
            self.steps = (min(self.steps[0], step), self.steps[1])
        self.latest, self.tags, self.heard, self.misses = reading, tags, now, 0

    def use(self, ts: float) -> None:
        if ts > self.used:
            self.steps = (self.steps[1], ts - self.used)
        self.used = ts

    def is_due(self, ts: float, since_last_sample: float) -> bool:
        """A leaf that is sampled less often than the others is not missed in between."""
        return self.period == math.inf or abs(ts - self.used) >= self.period - since_last_sample / 2

    def is_gone(self, now: float) -> bool:
        return self.misses >= _MOST_MISSES and now - self.heard > _LONGEST_SILENCE_SECONDS


@dataclass(slots=True)
class Line:
    # By the mapping's leaf and the queue.
    leaves: dict[tuple[str, str], Leaf] = field(default_factory=dict)
    # The rate, the limits and the state, by field and queue. They hold until they change.
    facts: dict[tuple[str, str], Reading] = field(default_factory=dict)
    _counted: dict[str, tuple[dict[Leaf, float], int]] = field(default_factory=dict)

    @property
    def up(self) -> bool:
        return ("up", "") not in self.facts or bool(self.facts["up", ""].value)

    def standing(self) -> dict[str, float]:
        totals: dict[str, float] = {}
        for (name, _), reading in self.facts.items():
            if name != "up":
                totals[name] = totals.get(name, 0) + reading.value
        return totals

    def totals(self, readings: Mapping[Leaf, Reading], *, counters: bool) -> dict[str, float]:
        """Of the fields that have a reading from every queue."""
        fields: dict[str, list[Leaf]] = {}
        for leaf in self.leaves.values():
            fields.setdefault(leaf.field, []).append(leaf)
        totals: dict[str, float] = {}
        for name, leaves in fields.items():
            if all(leaf in readings for leaf in leaves):
                values = {leaf: readings[leaf].value for leaf in leaves}
                if name not in COUNTERS:
                    totals[name] = sum(values.values())
                elif counters:
                    totals[name] = self._count(name, values)
        return totals

    def _count(self, name: str, values: dict[Leaf, float]) -> int:
        """A queue that comes, goes, wraps or resets moves the sum, and that is not traffic."""
        before, offset = self._counted.get(name, (values, 0))
        if before.keys() != values.keys() or (
            len(values) > 1 and any(values[leaf] < before[leaf] for leaf in values)
        ):
            offset += _RESET_JUMP
        self._counted[name] = (values, offset)
        return (int(sum(values.values())) + offset) % 2**64
