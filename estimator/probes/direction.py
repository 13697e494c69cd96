"""How much of a round trip's excess over the floor lies in the forward direction.

A one-way time is the delay plus an unknown offset between two clocks, so only its changes count.
The baseline is the one-way time of a probe that meets no queue. No probe can be quicker than that,
and none can be slower by more than its round trip's excess. So each probe confines the baseline to
a range, and a probe that meets no queue at all fixes it.

While a queue never empties, the clocks can move apart unseen, and doubt about the baseline grows.
A queue makes successive one-way times differ. So if one direction is as steady as ever and the
other is not, the steady one has no queue, and the baseline moves that way as far as doubt allows.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.probes.results import Answers
from estimator.probes.rows import means, quantiles

# This is how fast ntpd slews a clock, and quartz drifts less. A faster slew is seen in the probes.
_DRIFT = 500e-6
_STEADIER, _NEWEST = 4, 8


class Recent(NamedTuple):
    """A sample of each row's last few seconds of answers, newest first, and NaN after those."""

    age: Floats
    round_trip: Floats
    forward: Floats
    # What the two ends' queues may have added.
    worst_explained: Floats


@dataclass
class Baseline:
    seconds: Floats = field(default_factory=lambda: np.full(1, np.nan))
    # How far it may be from the truth.
    doubt: Floats = field(default_factory=lambda: np.zeros(1))
    # The mean one-way times forward and back at the last tick.
    levels: Floats = field(default_factory=lambda: np.full((1, 2), np.nan))

    def forward_part(self, rows: Ints, forward: Floats, excess: Floats) -> Floats:
        """The part of each probe's excess that it met on the way there, or all if not known."""
        return np.asarray(np.fmin(np.maximum(forward - self.seconds[rows], 0), excess))

    def follow(
        self, answers: Answers, recent: Recent, floor: Floats, noise: Floats, elapsed: Floats
    ) -> None:
        """`noise` is the usual spread of the round trips."""
        excess = np.maximum(answers.round_trip - floor[answers.groups.row], 0)
        bounds = np.array([excess - answers.forward, answers.forward, excess])
        lowest, highest, standing = answers.groups.reduce(np.fmin, bounds)
        # If no baseline suits all the probes, a clock has moved, and the newest probe decides.
        moved, newest = -lowest > highest, recent.forward[:, 0]
        lowest = np.where(moved, newest - np.maximum(recent.round_trip[:, 0] - floor, 0), -lowest)
        self.seconds = np.fmin(np.fmax(self.seconds, lowest), np.where(moved, newest, highest))

        # A clock that moves adds to one direction what it takes from the other. The factor 2 allows
        # for a queue that changes meanwhile and hides a part of that.
        ways = np.array([recent.forward, recent.round_trip - recent.forward])
        levels = means(ways)
        there, back = levels - self.levels.T
        opposite = np.where(there * back < 0, np.minimum(abs(there), abs(back)), 0)
        self.levels = levels.T
        self.doubt = np.fmin(self.doubt + _DRIFT * elapsed + 2 * opposite, standing)
        if len(rows := ((self.doubt > noise) & (newest == newest)).nonzero()[0]):
            self._clear_steady_direction(rows, ways[:, rows], recent.age[rows], floor[rows], noise)

    def _clear_steady_direction(
        self, rows: Ints, ways: Floats, age: Floats, floor: Floats, noise: Floats
    ) -> None:
        changes = np.maximum(abs(np.diff(ways)) - 2 * _DRIFT * np.diff(age), 0)
        (rough,) = quantiles(changes, 0.75)
        steady = rough <= 2 * noise[rows]
        there, back = steady & ~steady[::-1] & (_STEADIER * rough < rough[::-1])
        excess = np.maximum(ways.sum(axis=0) - floor[:, None], 0)[:, :_NEWEST]
        parts = self.forward_part(rows[:, None], ways[0, :, :_NEWEST], excess)
        least = np.minimum(np.array([parts, excess - parts]).min(axis=2), self.doubt[rows])
        decided = (there | back) & (least[0] == least[0])
        self.seconds[rows] += np.where(decided, np.where(there, least[0], -least[1]), 0)
        self.doubt[rows[decided]] = 0
