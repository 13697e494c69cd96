"""Random draws from a time distribution, by inverting its survival function.

A root search for every draw would be slow. Instead, the intervals that hold draws are split until
the survival function is a straight line on each, or the interval has closed in on an atom. The
draws are then interpolated, so the number of evaluations hardly grows with their number.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The straight line may miss by this probability, and by this share of the interval's probability.
_ABSOLUTE, _RELATIVE = 1e-6, 1e-3
# Splitting off the centre keeps equal, evenly spaced atoms from passing as a straight line.
_SPLIT = 2**-0.5 - 0.25


def invert_survival(
    sf: Callable[[Floats], Floats], levels: Floats, first: float, last: float
) -> Floats:
    """The times from `first` to `last` at which `sf` falls to each of the `levels`."""
    times = np.array([first, last])
    tails, straight = sf(times), np.zeros(2, dtype=bool)
    ascending = np.sort(levels)
    while True:
        holds_draws = np.diff(np.searchsorted(ascending, tails)) < 0
        wide = np.diff(times) > 1e-14 * times[1:] + 1e-100 * last
        if not (split := np.flatnonzero(holds_draws & wide & ~straight[:-1])).size:
            break
        left, right, high, low = times[split], times[split + 1], tails[split], tails[split + 1]
        middle = left + _SPLIT * (right - left)
        found = np.clip(sf(middle), low, high)
        miss = np.abs(high - _SPLIT * (high - low) - found)
        straight[split] = miss <= np.minimum(_ABSOLUTE, _RELATIVE * (high - low))
        times, tails = np.insert(times, split + 1, middle), np.insert(tails, split + 1, found)
        straight = np.insert(straight, split + 1, straight[split])
    return np.asarray(np.interp(-levels, -tails, times))
