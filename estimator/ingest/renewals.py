"""The steps between the readings at which each line's counters changed.

A device that answers from a cache gives the same reading until it renews it. A repeated reading
says nothing about the load, so it is joined to the step that the next change ends.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats, Ints, first_of_each, last_of_each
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
        self._width, self._first_lines = width, rows * np.arange(width)[:, None]
        self._ring = np.full((5, KEPT_STEPS, rows * width), np.nan, dtype=np.float32)
        self._count = np.zeros(rows * width, dtype=int)
        # The sums over the repeated readings since the last change.
        self._unfinished = np.zeros((5, rows * width))

    def clear(self, rows: list[int]) -> None:
        lines = (self._first_lines + np.array(rows, int)).ravel()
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
        table = np.empty((5, self._width, len(rows)))
        table[0], table[1] = 1, deltas.seconds
        table[2], table[3], table[4] = deltas.packets.T, deltas.bytes.T, deltas.drops.T
        if (unread := np.isnan(deltas.seconds)).any():
            table, rows = table.compress(~unread, axis=2), rows[~unread]
        sums: Floats = table.reshape(5, -1)
        lines: Ints = (self._first_lines + rows).ravel()
        if not sums[3].all() or self._unfinished.any():
            sums, lines = self._join_repeats(sums, lines)

        counts = np.bincount(lines, minlength=len(self._count))
        turns = np.arange(len(lines)) + (self._count + counts - counts.cumsum())[lines]
        places = turns % KEPT_STEPS * len(self._count) + lines
        for ring, amounts in zip(self._ring.reshape(5, -1), sums.astype(np.float32), strict=True):
            ring[places] = amounts
        self._count += counts
        return lines, CounterSteps(*sums)

    def _join_repeats(self, table: Floats, lines: Ints) -> tuple[Floats, Ints]:
        """The steps that these readings end, and their lines. What is left over is kept."""
        first, starts = first_of_each(last_of_each(lines)), np.roll(table[3] != 0, 1)
        table[:, first] += self._unfinished[:, lines[first]]
        starts[first] = True
        sums, lines = np.add.reduceat(table, starts.nonzero()[0], axis=1), lines[starts]
        ended, last = sums[3] != 0, last_of_each(lines)
        self._unfinished[:, lines[last]] = np.where(ended[last], 0, sums[:, last])
        return sums.compress(ended, axis=1), lines[ended]
