"""The load of links that give their backlog and no counters: the share of samples that are busy.

One sample is either busy or empty, so an interval that has only a few borrows earlier ones.
"""

import numpy as np

from estimator.arrays import Ints, ratio
from estimator.delay.interval import Interval
from estimator.delay.lines import read_lines
from estimator.ingest.window import Facts, History

# An interval with this many samples needs no others.
_ENOUGH_SAMPLES = 8
# One with fewer uses up to this many of the window's newest.
_BORROWED_SAMPLES = 32
# With fewer than this in all, the load is unknown.
_LEAST_SAMPLES = 4


def borrow_samples(interval: Interval, live: Ints, history: History, facts: Facts) -> None:
    """Replace, in place, the loads that were inferred from too few backlogs."""
    few = ~facts.has_counters & (interval.samples > 0) & (interval.samples < _ENOUGH_SAMPLES)
    for rows in history.groups(live[few[live]]):
        lines = read_lines(history.window(rows, facts, newest=_BORROWED_SAMPLES))
        busy = np.where(
            lines.samples < _LEAST_SAMPLES, np.nan, ratio(lines.busy_samples, lines.samples)
        )
        rates = facts.rate_bps[rows]
        # A line that gives its average depth has no busy samples to count.
        loads = np.where((lines.samples > 0) & (rates > 0), busy, interval.line_utilization[rows])
        interval.line_utilization[rows] = loads
        interval.utilization[rows] = ratio(
            (loads * rates).sum(axis=1, where=rates > 0), rates.sum(axis=1)
        )
