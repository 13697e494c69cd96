"""The steps between the readings at which each line's counters changed.

A device that answers from a cache gives the same reading until it renews it. A repeated reading
says nothing about the load, so it is joined to the step that the next change ends.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats, Ints, last_of_each, sum_by
from estimator.ingest.counters import CounterDeltas

# With this many steps, a timing error of one poll changes the load by 5% at most.
KEPT_STEPS = 20


@dataclass(frozen=True)
class CounterSteps:
    """The amounts are NaN for a step that was left out, and all is NaN where there is no step."""

    readings: Floats
    seconds: Floats
    packets: Floats
    bytes: Floats
    drops: Floats


class Renewals:
    """The latest steps of each line in a batch. Line `c` of row `r` has index `c * rows + r`."""

    def __init__(self, rows: int, width: int) -> None:
        self._rows, self._width = rows, width
        self._ring = np.full((5, KEPT_STEPS, rows * width), np.nan, dtype=np.float32)
        self._count = np.zeros(rows * width, dtype=int)
        # The sums over the repeated readings since the last change.
        self._unfinished = np.zeros((5, rows * width))

    def clear(self, rows: list[int]) -> None:
        lines = np.add.outer(self._rows * np.arange(self._width), np.array(rows, int)).ravel()
        self._ring[..., lines], self._unfinished[:, lines] = np.nan, 0

    @property
    def repeats(self) -> Floats:
        """How many readings of each line have repeated its last change."""
        return np.asarray(self._unfinished[0])

    def longest(self) -> Floats:
        """The most readings, and the most seconds, in any kept step of each line."""
        return np.asarray(np.fmax.reduce(self._ring[:2], axis=1))

    def latest(self, lines: Ints) -> CounterSteps:
        """A row for each of `lines`, with its newest step first."""
        places = (self._count[lines, None] - 1 - np.arange(KEPT_STEPS)) % KEPT_STEPS
        places = places * len(self._count) + lines[:, None]
        return CounterSteps(*self._ring.reshape(5, -1).take(places, axis=1).astype(float))

    def add(self, rows: Ints, deltas: CounterDeltas) -> tuple[Ints, CounterSteps]:
        """Take deltas that are sorted by row. Returns the steps that they end, and their lines."""
        read = np.flatnonzero(~np.isnan(deltas.seconds))
        lines = np.add.outer(self._rows * np.arange(self._width), rows[read]).ravel()
        seconds = np.tile(deltas.seconds[read], self._width)
        amounts = (each[read].T.ravel() for each in (deltas.packets, deltas.bytes, deltas.drops))
        table = np.array([np.ones(len(lines)), seconds, *amounts])
        first = np.diff(lines, prepend=-1) != 0
        changed = table[3] != 0
        table[:, first] += self._unfinished[:, lines[first]]

        starts = np.flatnonzero(first | np.roll(changed, 1))
        sums, lines = np.add.reduceat(table, starts, axis=1), lines[starts]
        ended = sums[3] != 0
        last = last_of_each(lines)
        self._unfinished[:, lines[last]] = np.where(ended[last], 0, sums[:, last])

        sums, lines = sums[:, ended], lines[ended]
        ranks = np.arange(len(lines)) - np.searchsorted(lines, lines)
        self._ring[:, (self._count[lines] + ranks) % KEPT_STEPS, lines] = sums
        self._count += sum_by(lines, ended[ended], len(self._count)).astype(int)
        return lines, CounterSteps(*sums)
