"""Laplace inversion for a transform that the caller supplies."""

from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.errors import ConvergenceError
from queueing.inversion.fourier import Accuracy, Inverter
from queueing.sequences.invert import invert_by_sequences
from queueing.times.base import Complexes, Floats

Method = Literal["fourier", "bilinear", "poisson", "trapezoidal"]

# Oscillations are seen up to this many radians by time t.
_PHASE = 700
_MAX_TERMS = 2**18


def invert_laplace(
    transform: Callable[[Any], Any],
    t: ArrayLike,
    *,
    abscissa: float = 0.0,
    tolerance: float | None = None,
    method: Method = "fourier",
) -> Any:
    """Evaluates the real function that has a given Laplace transform.

    Parameters
    ----------
    transform : callable
        Takes an array of complex s, or one s at a time. It is called only with Re s > `abscissa`
        and must be analytic there, so branch cuts further left do no harm.
    t : float or array_like
        The times, all positive, in the unit of 1 / s.
    abscissa : float, optional
        A bound on the real parts of the singularities. With a negative value, a tail that decays
        at that rate is accurate relative to its size.
    tolerance : float, optional
        The error allowed, as a share of the larger of the function and exp(abscissa * t). The
        default is 1e-9 for the Fourier method.
    method : {"fourier", "bilinear", "poisson", "trapezoidal"}, optional
        The last three are the methods of `queueing.sequences`, for smooth functions only.

    Returns
    -------
    float or ndarray
        The function at `t`. Exactly at a jump, it is the middle of the jump.

    Raises
    ------
    ConvergenceError
        If the tolerance is not reached. An oscillation of more than a hundred periods by time t
        can go unnoticed.

    Examples
    --------
    >>> from queueing import invert_laplace
    >>> invert_laplace(lambda s: 1 / (s + 1), [1, 2]).round(6)
    array([0.367879, 0.135335])
    """
    if not callable(transform):
        raise TypeError(f"transform must be a function of s, got {transform!r:.80}")
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {', '.join(get_args(Method))}, got {method!r}")
    shift, times = checks.finite("abscissa", abscissa), np.asarray(t, dtype=float)
    if not (np.isfinite(times) & (times > 0)).all():
        raise ValueError("t must be positive and finite")

    def shifted(s: Complexes) -> Complexes:
        with np.errstate(all="ignore"):
            try:
                values = transform(s + shift)
            except (TypeError, ValueError):
                values = [complex(transform(point)) for point in (s + shift).tolist()]
        return np.broadcast_to(np.asarray(values, dtype=complex), s.shape)

    if method != "fourier":
        values = invert_by_sequences(shifted, times, method=method, tolerance=tolerance)
    else:
        allowed = 1e-9 if tolerance is None else checks.positive("tolerance", tolerance)
        values = _by_fourier(shifted, times.ravel(), allowed).reshape(times.shape)
    return (values * np.exp(shift * times))[()]


def _by_fourier(transform: Callable[[Complexes], Complexes], t: Floats, allowed: float) -> Floats:
    accuracy = Accuracy(allowed / 10, 1e100, allowed, _MAX_TERMS, tail=False)
    inverter = Inverter(transform, accuracy, bandwidth=lambda start: _PHASE / start)
    values, errors, rounding = inverter.estimate(t)
    failed = ~(errors + rounding / 4 <= allowed * np.maximum(np.abs(values), 1))
    if failed.any():
        raise ConvergenceError(
            f"the inversion did not reach {allowed:g} at t = {t[failed][0]:g}: "
            "the function may have a jump or corner close to that time"
        )
    # The inverse of a true transform is zero before time 0. A singularity far to the right of a
    # contour shows only on those of earlier times.
    if t.size and any(inverter.before_zero(t.max() / 64**k) > allowed for k in range(3)):
        raise ConvergenceError(
            "the transform is not analytic to the right of the abscissa: "
            "raise the abscissa, or check the branches of its roots and logarithms"
        )
    return values
