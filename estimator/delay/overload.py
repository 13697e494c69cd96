"""Whether a link is offered more than it can carry.

The evidence is a line that is busy all the time, lasting loss at a high load, or a backlog that
never empties and that overflows or grows.
"""

import numpy as np

from estimator.arrays import Bools, Floats, Ints, ratio
from estimator.delay.interval import Interval
from estimator.ingest.counters import LOSSY_SHARE
from estimator.ingest.window import Facts, History

SATURATED_UTILIZATION = 0.98
# A trend needs this many samples, so a short interval borrows from the ones before it.
_TREND_SAMPLES = 8
# The backlog's correlation with time must exceed the 0.87 that one jump between levels can reach.
_TREND_CORRELATION = 0.9
_TREND_PACKETS = 5


def overloaded(interval: Interval, live: Ints, history: History, facts: Facts) -> Bools:
    """Whether each row is overloaded, by its counters and, if it is `live`, by its backlog."""
    over = _by_counters(interval, facts)
    has_counters = np.asarray(~np.isnan(interval.counted_utilization).all(axis=1))
    # Full line buffers only hint at loss: the controller may be holding the rest.
    loss = interval.loss
    overflowing = np.where(np.isnan(loss), interval.full > 0.5, loss > LOSSY_SHARE)
    for rows in history.groups(live[(over | overflowing | ~has_counters)[live]]):
        wanted = np.maximum(interval.samples[rows], _TREND_SAMPLES)
        window = history.window(rows, facts, newest=int(wanted.max()))
        backlog = window.samples.backlog_packets.astype(float)
        age = np.arange(backlog.shape[1], 0, -1)
        backlog[age > wanted[:, None]] = np.nan
        seen = ~np.isnan(backlog)
        empty = ratio((backlog == 0).sum(axis=1), seen.sum(axis=1))
        growing = ~has_counters[rows] & _rises_steadily(backlog, seen, age)
        standing = (empty == 0) & (seen.sum(axis=1) >= _TREND_SAMPLES)
        over[rows] = over[rows] & ~(empty > 0.5) | standing & (overflowing[rows] | growing)
    return over


def _by_counters(interval: Interval, facts: Facts) -> Bools:
    counted = interval.counted_utilization
    has_counters = ~np.isnan(counted).all(axis=1)
    # A hash cannot move flows off a full line, however idle the others are.
    one_line_full = facts.hashed & (counted >= SATURATED_UTILIZATION).any(axis=1)
    saturated = has_counters & (interval.utilization >= SATURATED_UTILIZATION) | one_line_full
    lasting = (interval.overflowing > 0) & (interval.earlier_loss > LOSSY_SHARE)
    return np.asarray(saturated | lasting)


def _rises_steadily(backlog: Floats, seen: Bools, age: Ints) -> Bools:
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    level = np.where(seen, backlog - np.nansum(backlog, axis=1, keepdims=True) / count, 0)
    time = np.where(seen, (seen * age).sum(axis=1, keepdims=True) / count - age, 0)
    spread = np.sqrt((level**2).sum(axis=1) * (time**2).sum(axis=1))
    correlation = ratio((level * time).sum(axis=1), spread)
    return np.asarray(
        (correlation > _TREND_CORRELATION) & (np.ptp(level, axis=1) >= _TREND_PACKETS)
    )
