"""Power series from the values of a transform."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from queueing import checks
from queueing.times.base import Complexes, Floats

Transform = Callable[[Complexes], Any]

MOST_TERMS = 2**19


def evaluate(transform: Transform, s: ArrayLike) -> Complexes:
    """Call a user's transform with a flat, complex array, and restore the shape of `s`."""
    points = np.asarray(s, dtype=complex)
    with np.errstate(all="ignore"):
        values = np.asarray(transform(points.ravel()), dtype=complex)
    if values.shape != (points.size,):
        raise TypeError("transform must take an array of complex s and return one of its shape")
    return values.reshape(points.shape)


def half_circle(block: int) -> Floats:
    """The angles a of the points exp(-i a) that fix a real series. They avoid both 1 and -1."""
    return np.pi * np.arange(1.0, block, 2) / block


def terms_of(values: Complexes) -> Floats:
    """The series that takes these values on the half circle, along the last axis."""
    block = 2 * values.shape[-1]
    turn = np.exp(1j * np.pi / block * np.arange(block))
    return np.asarray(2 * (turn * scipy.fft.ifft(values, block)).real)


def values_of(terms: Floats) -> Complexes:
    """The inverse of `terms_of`."""
    block = terms.shape[-1]
    turn = np.exp(-1j * np.pi / block * np.arange(block))
    return np.asarray(scipy.fft.fft(terms * turn)[..., : block // 2])


def first_terms(function: Transform, count: int) -> Floats:
    """The start of a series that need not die out, from a circle on which it does."""
    if count > MOST_TERMS:
        raise ValueError(f"at most {MOST_TERMS} terms can be asked for, got {count}")
    block = 2 ** int(np.ceil(np.log2(8 * max(count, 8))))
    damping = 34 / block
    values = evaluate(function, np.exp(-damping - 1j * half_circle(block)))
    if not np.isfinite(values).all():
        raise ValueError("the transform must be finite wherever Re s > 0")
    return np.asarray(terms_of(values)[:count] * np.exp(damping * np.arange(count)))


def trimmed(terms: Floats, level: float) -> Floats:
    """Without the trailing terms that are no larger than `level`."""
    return terms[: np.flatnonzero(np.abs(terms) > level).max(initial=0) + 1]


def real_sequence(name: str, values: ArrayLike) -> Floats:
    checks.unmasked(name, values)
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a flat, non-empty sequence of real numbers")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array.astype(float)
