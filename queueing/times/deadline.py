"""A limit on the processor time that the copy of a scipy.stats distribution may take.

A count of evaluations cannot bound it, because scipy finds some values by integration, which is
thousands of times slower than a formula. Other threads and processes do not use up the limit.
"""

import time
from collections.abc import Callable

import numpy as np

from queueing.errors import ConvergenceError
from queueing.times.base import Floats

MOST_SECONDS = 1.5
# The clock is read between calls, so a call gets more points only while it stays this short.
_SHORT_CALL = 0.04
_MOST_POINTS = 2048


class Deadline:
    """The time starts to run when this is made."""

    def __init__(self) -> None:
        self._end = time.thread_time() + MOST_SECONDS

    def limit(self, function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        """The same function, which raises ConvergenceError once the time is used up."""
        points = 1

        def in_portions(t: Floats) -> Floats:
            nonlocal points
            values, done = np.empty(t.size), 0
            while done < t.size:
                if (start := time.thread_time()) > self._end:
                    raise ConvergenceError(
                        f"the distribution is too slow to copy in {MOST_SECONDS} s of processor "
                        "time: give a histogram or Empirical(samples) instead"
                    )
                portion = t[done : done + points]
                values[done : done + portion.size] = function(portion)
                done += portion.size
                if time.thread_time() - start < _SHORT_CALL:
                    points = min(max(points, 4 * portion.size), _MOST_POINTS)
            return values

        return in_portions
