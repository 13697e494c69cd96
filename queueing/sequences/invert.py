"""Laplace inversion by way of sequences."""

from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from queueing import checks
from queueing.errors import ConvergenceError
from queueing.sequences.bilinear import BilinearSequence
from queueing.sequences.poisson import convert_transform
from queueing.sequences.series import MOST_TERMS, Transform, evaluate, first_terms
from queueing.times.base import Floats

_TOLERANCES = {"bilinear": 1e-9, "poisson": 1e-6, "trapezoidal": 1e-6}


def invert_by_sequences(
    transform: Transform,
    t: ArrayLike,
    *,
    method: Literal["bilinear", "poisson", "trapezoidal"] = "bilinear",
    tolerance: float | None = None,
) -> Any:
    """The smooth function with this transform, at the times t >= 0.

    `transform` maps an array of complex s to an array, and is analytic for Re s > 0. `tolerance`
    is relative to the size of the function: by default 1e-9 for "bilinear", otherwise 1e-6.
    """
    if method not in _TOLERANCES:
        raise ValueError(f"method must be one of {', '.join(_TOLERANCES)}, got {method!r}")
    allowed = _TOLERANCES[method] if tolerance is None else checks.positive("tolerance", tolerance)
    times = np.asarray(t, dtype=float)
    if not (np.isfinite(times) & (times >= 0)).all():
        raise ValueError("t must be finite and not negative")
    horizon = float(times.max(initial=0))
    if not horizon:
        return np.full(times.shape, _initial_value(transform))[()]
    if method == "trapezoidal":
        return _refined(transform, times, horizon, allowed)[()]
    # Damping makes a function die out that would not, and costs a factor e at the last time.
    damping = 1 / horizon

    def damped(s: Any) -> Any:
        return transform(s + damping)

    sequence = BilinearSequence.from_transform(damped, tolerance=allowed / 3)
    if method == "poisson":
        sequence = convert_transform(damped, sequence.alpha, allowed / 3)
    return sequence.invert(times) * np.exp(damping * times)


def approximate_inverse(transform: Transform, *, step: float, count: int) -> Floats:
    """Invert a Laplace transform on an even grid, by the trapezoidal rule in one FFT.

    The error falls with the square of the step, and is not checked. `invert_laplace` with
    method="trapezoidal" chooses the step and checks the error.

    Parameters
    ----------
    transform : callable
        Maps an array of complex s to an array. The function must have no atom at time 0.
    step : float
        The time between two points.
    count : int
        The number of points.

    Returns
    -------
    ndarray
        The function at 0, step, ..., (count - 1) * step.

    Examples
    --------
    >>> from queueing import approximate_inverse
    >>> approximate_inverse(lambda s: 1 / (1 + s), step=0.01, count=101)[::50].round(4)
    array([1.    , 0.6065, 0.3679])
    """
    step, count = checks.positive("step", step), checks.whole("count", count, 1)
    values = first_terms(lambda z: transform(2 / step * (1 - z) / (1 + z)), count) / step
    # At the jump the rule gives the middle, not the value.
    values[0] = _initial_value(transform)
    return values


def _initial_value(transform: Transform) -> float:
    s = np.array([1e25, 1e30])
    near, nearer = (s * evaluate(transform, s)).real
    if not abs(near - nearer) <= 1e-9 * (1 + abs(near)):
        raise ConvergenceError("the function has no finite value at t = 0")
    return float(nearer)


def _refined(transform: Transform, times: Floats, horizon: float, tolerance: float) -> Floats:
    before, count = np.full(times.shape, np.inf), 256
    while count <= MOST_TERMS:
        step = horizon / (count - 1)
        samples = approximate_inverse(transform, step=step, count=count)
        now = np.asarray(scipy.interpolate.CubicSpline(step * np.arange(count), samples)(times))
        if np.abs(now - before).max() <= tolerance * np.abs(samples).max():
            return now
        before, count = now, 2 * count
    raise ConvergenceError(f"the trapezoidal rule misses {tolerance:g} with {MOST_TERMS} steps")
