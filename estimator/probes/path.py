"""What belongs to the path itself: the floor of its round trip, and its usual delay and jitter.

The floor falls as soon as probes are quicker. Slower probes mean either a longer path or a queue
that never empties, and their spread tells which. A path keeps the jitter that it had. A queue that
this link's traffic keeps up gains and loses a packet between any two of the link's packets, so
probes at random times spread over at least that gap.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.probes.direction import Baseline, Recent
from estimator.probes.results import Answers
from estimator.probes.rows import Ring, means, quantiles

# A delay below this may be jitter, whatever the traffic. Queue managers allow about as much.
SMALL_SECONDS = 0.015
ENOUGH_PROBES = 10
# The usual delay is the median of this many probes, of which one a second is kept.
_USUAL_PROBES, _FIRST_PROBES = 192, 24
# For this long after the start or a change, small steps are taken as a part of the path's jitter.
_LEARNING_SECONDS = 60.0
# A longer path's spread is below this share of the gap between packets, and of the rise itself.
_PATH_SPREAD = 0.1
# Under traffic, a path's spread is taken as at most this share of the floor.
_MOST_NOISE = 0.15
# A rise that is not known to be in both directions is more likely a queue, perhaps of other traffic
# whose gap is not known. These stricter bounds then hold for that share, the gap and the loss.
_MOST_ONE_WAY_NOISE, _MOST_ONE_WAY_GAP_SECONDS, _MOST_ONE_WAY_LOSS = 0.017, 0.005, 0.01
# A floor that no probe has come near for this long is given up, if the delay is the usual one.
_LIFETIME_SECONDS = 3600.0
# The propagation delay is restated only when it changes by more than both of these.
_RESTATE_SHARE, _RESTATE_SECONDS = 0.02, 20e-6


class Traffic(NamedTuple):
    """For each row, the rates of the link's packets and of its probes, and its hidden loss."""

    packets_per_second: Floats
    probe_hz: Floats
    loss: Floats

    def may_queue(self, delay: Floats) -> Bools:
        """Whether a queue of this delay would hold two of the link's own packets (Little's law)."""
        # The link's counters include its probes, and its answers to those of the far end.
        return ~((self.packets_per_second - 2 * self.probe_hz) * delay < 2)


@dataclass
class Path:
    # The two least round trips. The floor is the second, so that one wrong time cannot set it.
    quickest: Floats = field(default_factory=lambda: np.full((1, 2), np.inf))
    # Half the floor. It ignores small changes, which would move routes between equal paths.
    propagation: Floats = field(default_factory=lambda: np.full(1, np.nan))
    # The usual spread of the round trips over a few seconds.
    noise: Floats = field(default_factory=lambda: np.full(1, np.nan))
    # One-way delays that met no unusual queue, with their median and their 90th percentile.
    delays: Ring = field(default_factory=lambda: Ring.empty(1, _USUAL_PROBES, credit=_FIRST_PROBES))
    usual: Floats = field(default_factory=lambda: np.full(1, np.nan))
    high: Floats = field(default_factory=lambda: np.full(1, np.nan))
    # The time since a probe was near the floor, the path last changed, and it last grew longer.
    unreached_seconds: Floats = field(default_factory=lambda: np.zeros(1))
    settled_seconds: Floats = field(default_factory=lambda: np.zeros(1))
    longer_seconds: Floats = field(default_factory=lambda: np.full(1, np.inf))

    @property
    def floor(self) -> Floats:
        return np.where(self.quickest[:, 1] < np.inf, self.quickest[:, 1], np.nan)

    @property
    def tolerance(self) -> Floats:
        """How far above its usual delay the path's jitter may take a probe."""
        return 2 * (self.high - self.usual)

    @property
    def learning(self) -> Bools:
        return self.settled_seconds < _LEARNING_SECONDS

    def lower(self, answers: Answers, recent: Recent, elapsed: Floats) -> None:
        """Let time pass, and take the floor down to the new probes."""
        row, before = answers.groups.row, self.floor
        quicker = answers.round_trip < self.quickest[row, 1]
        if quicker.any():
            quicker &= (answers.show_floor | (before == before))[row]
            each = np.arange(len(before))
            rows = np.concatenate([each.repeat(2), row[quicker]])
            values = np.concatenate([self.quickest.ravel(), answers.round_trip[quicker]])
            order = np.lexsort((values, rows))
            self.quickest = values[order[rows[order].searchsorted(each)[:, None] + [0, 1]]]
            self._change_by((self.floor - before) / 2)
        low, median = quantiles(recent.round_trip, 0.1, 0.5)
        floor, spread = self.floor, median - low
        near = ~(low - floor > np.maximum(2 * self.noise, _least_change(floor)))
        # One interval of a queue must not pass for jitter, so the noise grows only slowly.
        change = np.minimum(spread, 2 * self.noise + _RESTATE_SECONDS) - self.noise
        noise = self.noise + near * change * np.minimum(elapsed / _LEARNING_SECONDS, 1)
        enough = recent.age[:, ENOUGH_PROBES - 1] >= 0
        self.noise = np.where(noise == noise, noise, np.where(enough, spread, np.nan))
        self.unreached_seconds = ~near * (self.unreached_seconds + elapsed)
        self.settled_seconds += elapsed * (floor == floor)
        self.longer_seconds += elapsed

    def rise(
        self, recent: Recent, baseline: Baseline, traffic: Traffic, show_floor: Bools
    ) -> tuple[Bools, Bools]:
        """Follow longer paths. The results are the rows that did, and those that may soon do so."""
        floor, timed = self.floor, recent.forward == recent.forward
        excess = np.maximum(recent.round_trip - floor[:, None], 0)
        forward = baseline.forward_part(np.arange(len(floor))[:, None], recent.forward, excess)
        one_way = (forward - recent.worst_explained) * np.where(timed, 1, 0.5)
        top = self.usual + self.tolerance + _least_change(floor / 2) - floor / 2
        slow = one_way > top[:, None]
        expired = self.unreached_seconds > _LIFETIME_SECONDS
        if not (rising := slow[:, 0] & show_floor).any() and not expired.any():
            return rising, rising

        # Only the slow probes are judged, so that a step is known for one before they are many.
        known = (excess == excess).sum(axis=1)
        slow |= (expired & ~rising)[:, None]
        times = np.where(slow, recent.round_trip, np.nan)
        low, median = quantiles(times, 0.1, 0.5)
        rise, there, step = means(np.where(slow, [excess, forward, one_way], np.nan))
        # A new path usually lengthens both directions, and a queue only one. A rise on the way back
        # alone may be a queue of the far end's traffic, and is no part of this direction's delay.
        sure = baseline.doubt < np.maximum(there / 2, SMALL_SECONDS)
        both = (abs(there / rise - 0.5) <= 0.25) & sure
        busy, gap = traffic.may_queue(there), 1 / traffic.packets_per_second
        most_noise = np.where(
            busy, np.where(both, _MOST_NOISE, _MOST_ONE_WAY_NOISE) * floor, np.inf
        )
        gap = np.where(both, gap, np.fmin(gap, _MOST_ONE_WAY_GAP_SECONDS))
        # What the link's traffic cannot have caused, in both directions, may have any jitter.
        allowed = np.where(both & ~busy, rise / 2, _PATH_SPREAD * np.fmin(gap, rise))
        steady = median - low <= np.fmax(3 * np.minimum(self.noise, most_noise), allowed)
        rising &= steady & (both | ~(traffic.loss > _MOST_ONE_WAY_LOSS))
        longer = rising & (slow.sum(axis=1) >= 0.9 * known) & (known >= ENOUGH_PROBES)
        expired &= (step <= top) & (there >= rise / 4) & show_floor & (known >= ENOUGH_PROBES)
        if (risen := longer | expired).any():
            self.quickest[risen] = np.sort(times[risen])[:, :2]
            self.unreached_seconds[risen] = 0
            self.noise[risen] = (median - low)[risen]
            self._change_by(np.where(longer, median / 2 - self.usual, 0))
        return risen, rising & ~longer

    def learn(self, answers: Answers, one_way: Floats, seconds: Floats) -> None:
        """Take these delays above the floor as usual ones, each row's for so many seconds."""
        delays = one_way + self.floor[answers.groups.row] / 2
        self.delays.credit *= (seconds > 0) | (self.delays.written == 0)
        groups = answers.groups.where(kept := (seconds > 0)[answers.groups.row])
        self.delays.sample(groups, seconds, delays[kept])
        self.usual, self.high = quantiles(self.delays.table[:, 0], 0.5, 0.9).astype(float)

    def _change_by(self, step: Floats) -> None:
        """The floor has moved. A step beyond the path's jitter moves the usual delay with it."""
        half = self.floor / 2
        same = abs(half - self.propagation) <= _least_change(half)
        self.propagation = np.where(same, self.propagation, half)
        least = np.maximum(self.tolerance, _least_change(half))
        rows: Ints = (abs(step) > np.maximum(least, self.learning * SMALL_SECONDS)).nonzero()[0]
        self.delays.table[rows] += step[rows, None, None]
        self.usual[rows] += step[rows]
        self.high[rows] += step[rows]
        self.settled_seconds[rows] = 0
        self.longer_seconds[rows] = np.where(step[rows] > harmless(half[rows]), 0, np.inf)


def harmless(propagation: Floats) -> Floats:
    """The added delay that is too small for a warning."""
    return np.maximum(0.1 * propagation, 0.002)


def _least_change(seconds: Floats) -> Floats:
    return np.maximum(_RESTATE_SHARE * seconds, _RESTATE_SECONDS)
