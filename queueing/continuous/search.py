"""Numerical searches that the transform solvers share.

They find the maximum of a function, the decay rate of a tail, and the root of a contraction.
"""

from collections.abc import Callable

import numpy as np

from queueing.errors import ConvergenceError
from queueing.inversion.fourier import EPSILON
from queueing.times.base import Complexes, Floats

_GRID = np.arange(1, 128) / 128
_MAX_STEPS = 200
_TOLERANCE = 1e-11


@np.errstate(all="ignore")
def peak(function: Callable[[Floats], Floats], upper: float) -> tuple[float, float]:
    """Where in (0, upper) a function with one maximum has it, and its value, to four digits.

    Overflow counts as minus infinity. The functions cost the same for one point as for many,
    so grids beat scalar optimizers.
    """
    low, high = 0.0, upper
    for _ in range(40):
        x = low + (high - low) * _GRID
        values = function(x)
        best = int(np.where(np.isfinite(values), values, -np.inf).argmax())
        step = (high - low) / 128
        if step < 1e-3 * x[best]:
            return float(x[best]), float(values[best])
        low, high = x[best] - step, x[best] + step
    return 0.0, 0.0


def decay_rate(growth: Callable[[Floats], Floats], upper: float) -> float:
    """Just under the first x at which a convex growth reaches 1, or just under `upper`.

    Far past that x, a computed growth can be magnified rounding error of either sign.
    """
    return peak(lambda x: np.where(np.logical_and.accumulate(growth(x) < 1), x, -np.inf), upper)[0]


@np.errstate(all="ignore")
def contraction_root(
    residual: Callable[[Complexes, Complexes], Complexes],
    given: Complexes,
    start: Complexes,
    *,
    leftmost: float,
    scale: float,
    whole: bool,
) -> Complexes:
    """Solve residual(x, given) = 0 for each element, by secant steps.

    x - residual must map the half-plane Re x >= leftmost into itself. It then has one root there,
    and a step that would leave is replaced by that map, so no other branch can be reached.
    With `whole`, a full contour is faster to evaluate than a part of it, so the elements that
    have converged are dropped later.
    """
    roots, rows = start.copy(), np.arange(start.size)
    value = residual(start, given)
    step, ahead, done = -value, start - value, np.zeros(start.size, dtype=bool)
    for _ in range(_MAX_STEPS):
        x, previous = ahead, value
        size = np.abs(x)
        done |= np.abs(step) <= _TOLERANCE * np.minimum(
            size, scale + 8 * EPSILON / _TOLERANCE * size
        )
        if np.count_nonzero(done) >= (0.875 if whole else 0.5) * done.size:
            roots[rows] = x
            if not (left := (~done).nonzero()[0]).size:
                return roots
            rows, x, given = rows[left], x[left], given[left]
            step, previous, done = step[left], previous[left], done[left]
        value = residual(x, given)
        step *= value / (previous - value)
        step[done] = 0
        ahead = x + step
        if not (ahead.real.min() >= leftmost and np.isfinite(ahead.sum())):
            inside = (ahead.real >= leftmost) & np.isfinite(ahead)
            step = np.where(inside | done, step, -value)
            ahead = x + step
    raise ConvergenceError("the busy period's functional equation did not converge")
