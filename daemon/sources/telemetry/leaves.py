"""A leaf: one value that a device samples again and again, such as a queue's byte counter."""

import math
from dataclasses import dataclass
from typing import NamedTuple

# Twice the five minutes of the slowest usual polling.
LONGEST_PERIOD_SECONDS = 600.0

# A leaf is given up once it has missed this many samples, and been silent for this long.
_MOST_MISSES = 3
_LONGEST_SILENCE_SECONDS = 30.0


class TimedValue(NamedTuple):
    ts: float
    value: float


@dataclass(slots=True, eq=False)
class Leaf:
    field: str
    # The name of its queue, or "" if it belongs to the line as a whole.
    queue: str
    # A hash of the tags of its latest reading, to notice two series that map to one leaf.
    tags: int
    # When that reading came, on our clock.
    heard: float
    latest: TimedValue
    # The ts of the reading that last went into a sample.
    used: float
    # The last two times between readings, in seconds.
    steps: tuple[float, float] = (math.inf, math.inf)
    misses: int = 0

    @property
    def period(self) -> float:
        """Infinite until it is known. One lost reading does not double it."""
        return min(self.steps)

    def note(self, reading: TimedValue, tags: int, now: float) -> None:
        # Readings may arrive in any order, so a step seen here can only shorten the period.
        if step := abs(reading.ts - self.latest.ts):
            self.steps = (min(self.steps[0], step), self.steps[1])
        self.latest, self.tags, self.heard, self.misses = reading, tags, now, 0

    def use(self, ts: float) -> None:
        if ts > self.used:
            self.steps = (self.steps[1], ts - self.used)
        self.used = ts

    def assume_slow(self) -> None:
        """Expect its second reading only after the longest period."""
        self.steps, self.misses = (LONGEST_PERIOD_SECONDS, math.inf), 0

    def is_due(self, ts: float, since_last_sample: float) -> bool:
        """A leaf that is sampled less often than the others is not missed in between."""
        return self.period == math.inf or abs(ts - self.used) >= self.period - since_last_sample / 2

    def is_gone(self, now: float) -> bool:
        return self.misses >= _MOST_MISSES and now - self.heard > _LONGEST_SILENCE_SECONDS
