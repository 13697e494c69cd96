"""The load of lines whose counters are polled, and perhaps cached, so that their times are off.

A reading from a cache is older than its timestamp, by less than the time between two polls. Over
one step that can halve or double the load, and over many it hardly matters. So the size of the
timing error is estimated from the steps themselves, and the load is taken over the longest recent
stretch in which one steady load explains all steps to within that error. This is the intersection
of confidence intervals (Lepski's method): it averages a steady load well, and follows a change.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import (
    Bools,
    Floats,
    Ints,
    fill_unknown,
    first_of_each,
    last_of_each,
    or_zero,
    ratio,
)
from estimator.ingest.counters import LOSSY_SHARE, MOST_STEP_RATIO, NEARLY_FULL, CounterDeltas

# Counters that are fresh and read more often than this are used as they are.
POLLED_SECONDS = 1.5
# No device is taken to cache its counters for longer than this. A longer pause is an idle link.
_LONGEST_CACHE_SECONDS = 90.0
# Pauses between changes of fewer packets than this are sparse traffic, and show no cache.
_LEAST_CACHED_PACKETS = 20
# A cache is renewed at a steady pace: this share of the pauses must be like the usual one.
_REGULAR_SHARE = 0.7
# After this many of its usual pauses without a change, a line is idle.
_IDLE_PAUSES = 1.5
# A timing error below this share of a step is ignored. Above the second share of all steps so far,
# the load is unknown.
_NEGLIGIBLE_ERROR, _LARGEST_ERROR = 0.02, 0.2
# Two steps whose loads differ by less than this factor agree.
_ALIKE_STEP_RATIO = 1.3
# The last load stands in for steps that were left out, for the time of this many renewals.
_MOST_BRIDGED = 3.5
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
    """The latest steps between the readings at which each line's counters changed.

    A reading that a cache repeats says nothing about the load, so it is joined to the step that the
    next change ends. Line `c` of row `r` has index `c * rows + r`.
    """

    def __init__(self, rows: int, width: int) -> None:
        self._first_lines = rows * np.arange(width)[:, None]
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
        table = np.empty((5, len(self._first_lines), len(rows)))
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


@dataclass(frozen=True)
class Pace:
    """How often each line's counters are read, and how often they change."""

    poll_seconds: Floats
    renewal_seconds: Floats
    # The device renews its counters less often than they are read.
    cached: Bools
    # The counters have not changed for longer than a cache can explain.
    idle: Bools
    # The latest reading of a busy line repeats the one before.
    waiting: Bools
    # Enough changes have been seen to be sure of a cache.
    settled: Bools
    # Each step's length. One that ends an idle spell carries the traffic of only one renewal.
    step_seconds: Floats

    @property
    def polled(self) -> Bools:
        return self.cached | (self.poll_seconds >= POLLED_SECONDS)


@dataclass(frozen=True)
class Polling:
    """How each line is polled. There is a row for each link and a column for each line."""

    polled: Bools
    counters_slow: Bools
    # Whether the line's own deltas are unreliable, so that the rates below are to replace them.
    replaces: Bools
    renewal_seconds: Floats
    # These are per second. They are NaN where they are unknown, or the line is not polled.
    packets: Floats
    bytes: Floats
    drops: Floats


def read_polling(renewals: Renewals, rate_bps: Floats, interval: float) -> Polling:
    """How each line is polled. Lines whose readings are all frequent and fresh are skipped."""
    flags, numbers = np.zeros((3, rate_bps.size), bool), np.full((4, rate_bps.size), np.nan)
    most_readings, numbers[0] = renewals.longest()
    slow = (most_readings > 1) | (renewals.repeats > 0) | (numbers[0] >= POLLED_SECONDS)
    if (lines := np.flatnonzero(slow)).size:
        steps = renewals.latest(lines)
        pace = _find_pace(steps, renewals.repeats[lines])
        flags[:2, lines] = pace.polled, pace.cached & pace.settled & ~pace.idle
        numbers[0, lines] = pace.renewal_seconds
        if pace.polled.any():
            rates = rate_bps.T.ravel()[lines]
            flags[2, lines], numbers[1:, lines] = _polled_load(steps, pace, rates, interval)
    by_link = (each.reshape(-1, len(rate_bps)).T for each in (*flags, *numbers))
    return Polling(*by_link)


def _find_pace(steps: CounterSteps, repeats: Floats) -> Pace:
    """`steps` has a row for each line, newest first, and `repeats` says how old the newest is."""
    poll = _median(steps.seconds / steps.readings)
    slow_poll = poll > POLLED_SECONDS / 2
    # Pauses in sparse traffic say nothing of a cache. The first step after them, or of all, began
    # at a reading of unknown age, so it does not show the pace either.
    carried = np.where(steps.packets >= _LEAST_CACHED_PACKETS * slow_poll[:, None], 1, np.nan)
    timed = ~np.isnan(steps.bytes * carried * _neighbours(steps.bytes * carried)[1])
    pause = _median(np.where(timed, steps.readings, np.nan))
    regular = timed & (
        np.abs(steps.readings - pause[:, None]) <= np.maximum(pause / 10, 1)[:, None]
    )
    renewal = fill_unknown(_median(np.where(regular, steps.seconds, np.nan)), steps.seconds[:, 0])
    steady = regular.sum(axis=1) >= _REGULAR_SHARE * timed.sum(axis=1)
    busy = np.fmax(_median(steps.packets), steps.packets[:, 0] * slow_poll) >= _LEAST_CACHED_PACKETS
    # After the very first change, a cache and a link that has begun to send look the same. A cache
    # that lasts less than two polls can hide for two more steps.
    undecided = np.isnan(pause) & (steps.readings[:, 0] + repeats > 1)
    hiding = slow_poll & (timed.sum(axis=1) < 3) & (steps.readings[:, :3] == 2).any(axis=1)
    skipped = (regular & (steps.readings > 1)).any(axis=1) & steady & (renewal > POLLED_SECONDS / 2)
    brief = renewal < _LONGEST_CACHE_SECONDS + poll
    cached = busy & (skipped & brief | undecided & (brief | slow_poll) | hiding)
    idle = repeats > _IDLE_PAUSES * fill_unknown(
        pause, ratio(busy * _LONGEST_CACHE_SECONDS / _IDLE_PAUSES, poll)
    )
    after_idle = ~regular & (steps.readings > pause[:, None])
    seconds = np.where(after_idle, renewal[:, None], steps.seconds)
    return Pace(poll, renewal, cached, idle, busy & (repeats > 0), skipped, seconds)


def _polled_load(
    steps: CounterSteps, pace: Pace, rate_bps: Floats, interval: float
) -> tuple[Bools, Floats]:
    """Which lines' deltas are to be replaced, and the packets, bytes and drops per second."""
    loads = ratio(8 * steps.bytes, pace.step_seconds * rate_bps[:, None])
    newer, older = _neighbours(loads)
    spread = ratio(np.maximum(loads, older), np.minimum(loads, older))
    lossy = steps.drops > LOSSY_SHARE * steps.packets
    lossless = ~lossy[:, 0]
    # More than the line can send, and more than a cache can explain, is a jump of the counter.
    usable = ~np.isnan(loads) & ~((loads > 1) & (loads > MOST_STEP_RATIO * np.fmax(newer, older)))
    proven_error = pace.cached | (usable & (loads > 1 + _NEGLIGIBLE_ERROR)).any(axis=1)
    # A step that follows no usable one began at a reading of unknown age.
    usable &= ~proven_error[:, None] | np.pad(usable[:, 1:], ((0, 0), (0, 1)))
    poll = pace.poll_seconds
    shown_error = _timing_error(np.where(usable, loads, np.nan)) * pace.renewal_seconds
    error = np.where(proven_error, poll, np.minimum(shown_error, poll))
    # A line that has only just filled, and loses nothing, waits for the next step to confirm it.
    usable[:, 0] &= ~((loads[:, 0] >= NEARLY_FULL) & (older[:, 0] < NEARLY_FULL) & lossless)
    loads, seconds = np.where(usable, loads, np.nan), np.where(usable, pace.step_seconds, 0)

    # Loss that begins or ends marks a change of load more sharply than the counts do.
    alike = np.logical_and.accumulate((lossy == lossy[:, :1]) | ~usable | ~usable[:, :1], axis=1)
    load, latest = _steady_load(loads, seconds * alike, error, interval)
    # Among a line's first few steps, a cache and a change of load cannot be told apart.
    unexplained = ((spread > _ALIKE_STEP_RATIO) & (spread < MOST_STEP_RATIO)).any(axis=1)
    too_early = (
        (proven_error | unexplained) & lossless & (poll > _LARGEST_ERROR * seconds.sum(axis=1))
    )
    left_out = np.logical_and.accumulate(~usable, axis=1)
    too_old = np.nansum(pace.step_seconds * left_out, axis=1) > _MOST_BRIDGED * pace.renewal_seconds
    load[too_early | too_old | lossless & (load > 1 + _LARGEST_ERROR / 2)] = np.nan

    # Ratios of two counters have no timing error, so they come from the latest steps alone.
    packets, octets, drops = (
        np.where(latest, each, 0).sum(axis=1) for each in (steps.packets, steps.bytes, steps.drops)
    )
    scale = np.where(pace.idle, 0, ratio(load * rate_bps / 8, octets))
    uncertain = error > _NEGLIGIBLE_ERROR * np.maximum(pace.renewal_seconds, interval)
    unreliable = uncertain | too_early | ~usable[:, 0] | pace.cached | pace.waiting
    replaces = pace.polled & ~pace.idle & unreliable
    return replaces, np.array([packets, octets, drops]) * scale


def _timing_error(loads: Floats) -> Floats:
    """The largest error, as a share of a step, that the steps show by standing out alone.

    A late reading changes one step and leaves its neighbours, where a change of load lasts. So the
    error is what a median filter of three steps removes.
    """
    newer, older = _neighbours(loads)
    filtered = np.clip(loads, np.minimum(newer, older), np.maximum(newer, older))
    low, high = np.minimum(loads, filtered), np.maximum(loads, filtered)
    errors = np.where(high < MOST_STEP_RATIO * low, ratio(high - low, low), 0)
    return np.asarray(errors.max(axis=1))


def _steady_load(
    loads: Floats, seconds: Floats, error: Floats, interval: float
) -> tuple[Floats, Bools]:
    """The load over the longest steady stretch, and the fewest steps that cover the interval."""
    time, work = seconds.cumsum(axis=1), (or_zero(loads) * seconds).cumsum(axis=1)
    shortest = (time - seconds < 0.9 * interval) & (seconds > 0)
    # Only stretches that cover the interval bound the load.
    bounding = time >= np.minimum(0.9 * interval, time[:, -1:])
    least = np.where(bounding, or_zero(ratio(work, time + error[:, None])), 0)
    most = np.where(bounding, fill_unknown(ratio(work, time - error[:, None]), np.inf), np.inf)
    steady = np.maximum.accumulate(least, axis=1) <= np.minimum.accumulate(most, axis=1)
    # The least-squares slope of work over time, in which the errors of all readings average out.
    span = np.where(steady, time, 0).max(axis=1, keepdims=True)
    middle = time - seconds / 2
    weights = steady * seconds * middle * (span - middle)
    return ratio((weights * or_zero(loads)).sum(axis=1), weights.sum(axis=1)), shortest


def _neighbours(values: Floats) -> tuple[Floats, Floats]:
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
    return padded[:, :KEPT_STEPS], padded[:, 2:]


def _median(values: Floats) -> Floats:
    """The median of each row's known values, or the lower of the two in the middle."""
    count = np.count_nonzero(~np.isnan(values), axis=1)
    return np.asarray(
        np.sort(values, axis=1)[np.arange(len(values)), np.maximum(count - 1, 0) // 2]
    )
