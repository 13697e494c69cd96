"""What belongs to the path itself: the floor of its round trip, and its usual delay and jitter.

The floor falls as soon as probes are quicker. Slower probes mean either a longer path or a queue
that never empties. A path changes in one step, and then keeps the jitter that it had. A queue grows
and shrinks, lies in one direction, and comes with more traffic or more loss.
"""

from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats, fill_unknown, or_zero
from estimator.probes.direction import Baseline
from estimator.probes.results import Answers, Recent
from estimator.probes.rows import Ring, means, quantiles, start

# A delay below this may be jitter, whatever the traffic. Queue managers allow about as much.
SMALL_SECONDS = 0.015
ENOUGH_PROBES = 10
# The usual delay is the median of this many probes. After the first ones, one a second is kept.
_USUAL_PROBES, _FIRST_PROBES = 192, 24
# For this long after the start or a change, small steps are taken as a part of the path's jitter.
_LEARNING_SECONDS = 60.0
# A longer path spreads probes as much as before, which is taken as at least this time.
_STEADY_SECONDS = 0.0005
# As a share of the rise, it may spread them this much if both directions rose on a busy or an
# idle link, and at most this much if only one did.
_BUSY_SPREAD, _IDLE_SPREAD, _ONE_WAY_SPREAD = 0.05, 0.25, 0.125
# A queue may be steady for a while, so how far slow probes have ranged fades only in this time.
_FADING_SECONDS = 100.0
# A rise in one direction is a queue if the traffic has grown by this factor, or if the loss has
# doubled and grown by this share.
_SURGE, _OVERFLOW = 1.5, 0.01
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


class Path:
    def __init__(self) -> None:
        # The two least round trips. The floor is the second, so that one wrong time cannot set it.
        self.quickest, self.floor = start(np.inf, 2), start(np.nan)
        # Half the floor. It ignores small changes, which would move routes between equal paths.
        self.propagation = start(np.nan)
        # One-way delays that met no queue, their least and their median, and how far above the
        # median jitter may take a probe.
        self.delays = Ring(1, _USUAL_PROBES, credit=_FIRST_PROBES)
        self.least, self.usual, self.tolerance = start(np.nan), start(np.nan), start(np.nan)
        # The usual spread of the round trips. The traffic and the loss when the delay was usual.
        self.noise, self.packets_per_second, self.loss = start(np.nan), start(np.nan), start(0)
        # For as long as probes have been slow: minus their lowest median, and their highest.
        self.extent = start(np.nan, 2)
        # The time since the path last changed, and since it last grew longer.
        self.settled_seconds, self.longer_seconds = start(0), start(np.inf)

    @property
    def learning(self) -> Bools:
        return self.settled_seconds < _LEARNING_SECONDS

    def lower(self, answers: Answers, elapsed: Floats) -> None:
        """Let time pass, and take the floor down to the new probes."""
        self.settled_seconds += elapsed * (self.floor >= 0)
        self.longer_seconds += elapsed
        # A floor far below every usual delay is that of an earlier path.
        outdated = self.least - self.floor / 2 > np.maximum(self.tolerance, harmless(self.least))
        self.quickest[outdated] = 2 * self.least[outdated, None]
        row = answers.groups.row
        quicker = answers.round_trip < self.quickest[row, 1]
        if quicker.any() or outdated.any():
            quicker &= (answers.show_floor | (self.floor >= 0))[row]
            each = np.arange(len(elapsed))
            rows = np.concatenate([each.repeat(2), row[quicker]])
            values = np.concatenate([self.quickest.ravel(), answers.round_trip[quicker]])
            order = np.lexsort((values, rows))
            first = np.searchsorted(rows[order], each)
            self.quickest = values[order][np.column_stack([first, first + 1])]
            self._move_floor(np.minimum(self.quickest[:, 1] - self.floor, 0) / 2)

    def rise(
        self, recent: Recent, baseline: Baseline, traffic: Traffic, elapsed: Floats
    ) -> tuple[Bools, Bools]:
        """Follow longer paths. The results are the rows that did, and those that may soon do so."""
        floor, timed = self.floor[:, None], ~np.isnan(recent.forward)
        excess = np.maximum(recent.round_trip - floor, 0)
        forward = baseline.forward_part(np.arange(len(floor))[:, None], recent.forward, excess)
        usual = np.maximum(self.usual[:, None] - floor / 2, 0)
        above = (forward - recent.worst_explained) * np.where(timed, 1, 0.5) - usual
        # Only the latest run of slow probes is judged, so that a step is known for one at once.
        slow = above > (self.tolerance + _least_change(self.propagation))[:, None]
        slow = np.logical_and.accumulate(slow, axis=1)
        self.extent[~slow[:, 0]] = np.nan
        if not slow.any():
            return slow[:, 0], slow[:, 0]
        # The first of the run may have been slow by chance, just before the step.
        times = np.where(slow & np.roll(slow, -1, axis=1), recent.round_trip, np.nan)
        low, median = quantiles(times, 0.1, 0.5)
        now, fading = np.array([-median, median]).T, np.exp(elapsed / -_FADING_SECONDS)[:, None]
        extent = np.fmax(now + (self.extent - now) * fading, now)
        self.extent = np.where(slow[:, [ENOUGH_PROBES // 2]], extent, self.extent)

        rise, there = means(np.where(slow, [excess - 2 * usual, above], np.nan))
        sure = timed[:, 0] & (baseline.doubt < np.maximum(there / 2, SMALL_SECONDS))
        both_ways, busy = sure & (abs(there / rise - 0.5) <= 0.25), traffic.may_queue(there)
        surged = busy & (traffic.packets_per_second > _SURGE * self.packets_per_second)
        spread = extent.sum(axis=1) + median - low
        as_before = np.fmax(4 * self.noise, _STEADY_SECONDS)
        rising = np.where(
            both_ways,
            spread
            <= np.maximum(as_before, rise * np.where(busy, _BUSY_SPREAD * ~surged, _IDLE_SPREAD)),
            (spread <= np.minimum(as_before, rise * _ONE_WAY_SPREAD))
            & ~(surged | (traffic.loss > 2 * self.loss + _OVERFLOW)),
        )
        longer = rising & slow[:, ENOUGH_PROBES - 1] & (slow | np.isnan(excess)).all(axis=1)
        if longer.any():
            self.quickest[longer], self.extent[longer] = np.sort(times[longer])[:, :2], np.nan
            self._move_floor(np.where(longer, median / 2 - self.usual, 0))
        return longer, rising & ~longer

    def learn(
        self, answers: Answers, one_way: Floats, recent: Recent, seconds: Floats, traffic: Traffic
    ) -> None:
        """Take these delays above the floor as usual. Each row's stand for so many seconds."""
        row, taken = answers.groups.row, seconds > 0
        delays = (one_way + self.floor[row] / 2)[taken[row]]
        self.delays.sample(answers.groups.where(taken[row]), seconds, delays)
        self.least, self.usual, high = quantiles(self.delays.table[:, 0], 0, 0.5, 0.9).astype(float)
        self.tolerance = 2 * (high - self.usual)
        self.packets_per_second[taken] = traffic.packets_per_second[taken]
        self.loss[taken] = or_zero(traffic.loss)[taken]

        # A queue on the way back must not pass for noise, so that is learned only near the floor.
        low, median = quantiles(recent.round_trip, 0.1, 0.5)
        near = low - self.floor <= np.maximum(2 * self.noise, median - low)
        spread = np.where(recent.age[:, ENOUGH_PROBES - 1] >= 0, median - low, np.nan)
        change = or_zero(np.minimum(spread, 2 * self.noise + _RESTATE_SECONDS) - self.noise)
        change *= (
            near * seconds / (np.minimum(self.settled_seconds, _LEARNING_SECONDS) + seconds + 1)
        )
        self.noise = fill_unknown(self.noise + change, spread)

    def forget(self, rows: Bools) -> None:
        """Learn the usual delay of these rows anew."""
        self.delays.table[rows] = self.usual[rows] = self.tolerance[rows] = np.nan
        self.delays.credit[rows], self.settled_seconds[rows] = _FIRST_PROBES, 0

    def _move_floor(self, step: Floats) -> None:
        """A one-way step that is beyond the path's jitter moves the usual delay too."""
        self.floor = np.where(self.quickest[:, 1] < np.inf, self.quickest[:, 1], np.nan)
        half = self.floor / 2
        same = abs(half - self.propagation) <= _least_change(half)
        self.propagation = np.where(same, self.propagation, half)
        jitter = np.maximum(self.tolerance, _least_change(half))
        rows = abs(step) > np.maximum(jitter, self.learning * SMALL_SECONDS)
        self.delays.table[rows] += step[rows, None, None]
        self.usual[rows] += step[rows]
        self.settled_seconds[rows] = 0
        self.longer_seconds[rows] = np.where(step[rows] > harmless(half[rows]), 0, np.inf)


def harmless(propagation: Floats) -> Floats:
    """The added delay that is too small for a warning."""
    return np.asarray(np.maximum(0.1 * propagation, 0.002))


def _least_change(seconds: Floats) -> Floats:
    return np.asarray(np.maximum(_RESTATE_SHARE * seconds, _RESTATE_SECONDS))
