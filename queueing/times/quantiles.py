"""The root search behind quantiles: the secant method, with bisection as a safeguard.

The function must not rise. It may have jumps and flat stretches.
"""

import math
from collections.abc import Generator

from queueing.errors import ConvergenceError

_MAX_STEPS = 400


def crossing(at_zero: float, guess: float) -> Generator[float, float, float]:
    """Finds the least x at which a falling function is at most 0.

    The generator yields each x to try, is sent the function's value there, and returns the
    result. In this way the caller can evaluate the points of many searches in one array.
    """
    left, at_left, right, at_right = 0.0, at_zero, math.inf, -math.inf
    previous, at_previous, x = 0.0, at_zero, guess
    steps = [math.inf, math.inf]
    for attempt in range(_MAX_STEPS):
        value = yield x
        if value > 0:
            left, at_left = x, value
        else:
            right, at_right = x, value
        if at_left - at_right < 1e-6 and right - left < 1e-5 * right:
            return left + (right - left) * at_left / (at_left - at_right)
        if right < 1e-290 or left >= right * (1 - 1e-13):
            return right
        step = value * (x - previous) / (at_previous - value) if value != at_previous else math.nan
        # Going a little too far closes the bracket.
        step += math.copysign(1e-9 * x, value)
        stride = 2.0 ** min(attempt + 1, 30)
        if math.isinf(right):
            step = min(step, x * stride) if step > 0 else x * stride
            step = max(step, x * (stride / 16 - 1))
        elif not (left < x + step < right and abs(step) < steps[0] / 2):
            middle = math.sqrt(left) * math.sqrt(right) if left else right / stride
            step = middle - x
        previous, at_previous, x, steps = x, value, x + step, [steps[1], abs(step)]
        if x > 1e290:
            break
    raise ConvergenceError("the quantile lies beyond the range of floating-point numbers")
