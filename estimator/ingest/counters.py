"""How far the counters delta from one sample to the next, across wraps and resets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Bools, Floats, last_of_each
from estimator.ingest.records import COUNTERS, NO_COUNTER, Records

# The fewest bits on the line per unit of each counter. Drops can far outnumber packets sent.
_LEAST_BITS = np.array([160.0, 8.0, 16.0])
# Token buckets and late polls let a little more through than the rate alone allows.
_SLACK_UNITS = np.array([1e3, 1e5, 1e3])
# Some hardware refreshes its counters far more rarely than they are polled.
_REFRESH_SECONDS = 60.0
# Only bytes come fast enough to take a 32-bit counter most of the way round between two readings.
_MOST_WRAPPED = np.array([2.0**31, np.inf, 2.0**31])
_RATE_JUMP = 1.5


@dataclass(frozen=True)
class CounterDeltas:
    """Per sample and line, since the link's last reading. NaN if absent, first, or reset."""

    seconds: Floats
    packets: Floats
    bytes: Floats
    drops: Floats


class Counters:
    """The last reading of each link on a batch."""

    def __init__(self, rows: int, width: int) -> None:
        self._values = np.full((rows, width, len(COUNTERS)), NO_COUNTER, dtype=np.uint64)
        self._times = np.full(rows, np.nan)
        self._rates = np.zeros((rows, width))
        # The line's last step began and ended at the same rate.
        self._rate_held = np.zeros((rows, width), dtype=bool)

    def clear(self, row: int) -> None:
        self._values[row], self._times[row] = NO_COUNTER, np.nan

    def advance(self, records: Records, longest_gap: float) -> CounterDeltas:
        """`records` are sorted by row, then time."""
        all_values, all_rates = records["lines"]["counters"], records["lines"]["stated_bps"]
        seconds, deltas = np.full(len(records), np.nan), np.full(all_values.shape, np.nan)
        # A link that is down reads as without counters, so that no step spans an outage.
        down = ~all_rates.any(axis=1)
        # Counters accumulate, so leaving out a reading that came late loses nothing.
        read = np.flatnonzero(records["in_order"] & (down | _any(all_values != NO_COUNTER).any(1)))
        rows, values, rates = records["row"][read], all_values[read], all_rates[read]
        first, last = np.flatnonzero(np.diff(rows, prepend=-1)), last_of_each(rows)

        def previous(current: NDArray[Any], kept: NDArray[Any]) -> NDArray[Any]:
            earlier = np.concatenate([current[-1:], current[:-1]])
            earlier[first], kept[rows[last]] = kept[rows[first]], current[last]
            return earlier

        times = np.where(down, np.nan, records["time"])[read]
        gaps, before = times - previous(times, self._times), previous(values, self._values)
        gaps[gaps > longest_gap] = np.nan
        fell = values < before
        delta = values - before
        delta[fell & (before < 2**32)] &= np.uint64(2**32 - 1)
        known = (values != NO_COUNTER) & (before != NO_COUNTER) & ~np.isnan(gaps)[:, None, None]
        steps = np.where(known, delta, np.nan)

        # How long the line would need for each move, at twice its rate.
        needed = (steps - _SLACK_UNITS) * _LEAST_BITS / (2 * np.maximum(rates, 1e-30))[..., None]
        excess = needed - gaps[:, None, None]
        # A fall is a wrap only if the line could have carried that much; else all began anew.
        reset = _any((excess > _REFRESH_SECONDS) | fell & ((excess > 0) | (steps > _MOST_WRAPPED)))
        # It is not known how much of a step had which rate. Where the rate keeps changing, as a
        # radio's does, the errors cancel and there are no better steps to wait for.
        earlier = previous(rates, self._rates)
        jumped = np.maximum(rates, earlier) > _RATE_JUMP * np.minimum(rates, earlier)
        steps[reset | jumped & previous(rates == earlier, self._rate_held)] = np.nan
        seconds[read], deltas[read] = gaps, steps
        return CounterDeltas(seconds, deltas[..., 0], deltas[..., 1], deltas[..., 2])


def _any(per_counter: Bools) -> Bools:
    """Several times faster than numpy's reduction over so short an axis."""
    return per_counter[..., 0] | per_counter[..., 1] | per_counter[..., 2]
