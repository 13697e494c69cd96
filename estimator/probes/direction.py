"""How much of a round trip's excess over the floor lies in the forward direction.

A one-way time is the delay plus an unknown offset between two clocks, so only its changes count.
The baseline is the one-way time of a probe that meets no queue. No probe can be quicker than that,
and none can be slower by more than its round trip's excess. So each probe confines the baseline to
a range, and a probe that meets no queue at all fixes it.

While a queue never empties, the clocks can move apart unseen, and doubt about the baseline grows.
A queue makes successive one-way times differ. So if one direction is as steady as ever and the
other is not, the steady one has no queue, and the baseline moves that way as far as doubt allows.
"""

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.probes.results import Answers, Recent
from estimator.probes.rows import means, quantiles, start

# This is how fast ntpd slews a clock, and quartz drifts less. A faster slew is seen in the probes.
_DRIFT = 500e-6
# A queue can be steady for a while, as near the top of TCP's window, but not for this long.
_STEADY_SECONDS = 30.0
_STEADIER, _NEWEST = 4, 8


class Baseline:
    def __init__(self) -> None:
        # The baseline, and how far it may be from the truth.
        self.seconds, self.doubt = start(np.nan), start(0)
        # Forward and back: the mean time at the last tick, and the time since a queue varied it.
        self.levels, self.varied_seconds = start(np.nan, 2), start(np.inf, 2)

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

        low, high = quantiles(np.array([*ways, recent.round_trip]), 0.1, 0.9)
        varies = (high - low)[:2] - _DRIFT * np.fmax.reduce(recent.age - recent.age[:, :1], axis=1)
        steady = varies <= 3 * noise
        # A change that the round trip does not share was made by a clock.
        queued = (varies > 3 * noise) & (varies < 1.5 * (high - low)[2])
        self.varied_seconds = np.where(queued, 0, self.varied_seconds.T + elapsed).T
        clear = steady & (self.varied_seconds.T >= _STEADY_SECONDS)
        there, back = clear & ~steady[::-1] & (_STEADIER * varies < varies[::-1])
        if len(rows := (there | back).nonzero()[0]):
            excess = np.maximum(recent.round_trip[rows, :_NEWEST] - floor[rows, None], 0)
            parts = self.forward_part(rows[:, None], recent.forward[rows, :_NEWEST], excess)
            least = np.fmin.reduce(np.where(there[rows, None], parts, excess - parts), axis=1)
            self.seconds[rows] += np.where(there[rows], 1, -1) * np.fmin(least, self.doubt[rows])
            self.doubt[rows] = 0
