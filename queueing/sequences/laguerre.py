"""Laguerre series: f(t) = sum of c[n] (-1)^n exp(-alpha t) L_n(2 alpha t).

With w = (alpha - s) / (alpha + s), the c[n] are the power series in w of (alpha + s) F(s).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from queueing.errors import ConvergenceError
from queueing.sequences.series import half_circle, terms_of, trimmed
from queueing.times.base import Complexes, Floats

_LARGEST_BLOCK = 2**16
_GOAL = 1e-13


def functions(alpha: float, t: Floats) -> Iterator[Floats]:
    """(-1)^n exp(-alpha t) L_n(2 alpha t) for n = 0, 1, ..., none larger than 1 in size."""
    x = 2 * np.minimum(alpha * t, 1e9)
    before, now, log_scale = np.zeros(x.shape), np.ones(x.shape), -x / 2
    for n in itertools.count():
        # Rescale often: alone, the polynomial would overflow and the exponential underflow.
        if n % 16 == 0:
            size = np.abs(before) + np.abs(now)
            before, now, log_scale = before / size, now / size, log_scale + np.log(size)
            scale = np.exp(log_scale)
        yield now * scale
        before, now = now, ((x - (2 * n + 1)) * now - n * before) / (n + 1)


class Laguerre(NamedTuple):
    coefficients: Floats
    alpha: float

    def __call__(self, t: Floats) -> Floats:
        total = np.zeros(t.shape)
        for coefficient, function in zip(self.coefficients, functions(self.alpha, t), strict=False):
            total += coefficient * function
        return total


def fit(
    transform: Callable[[Complexes, Floats], Complexes],
    alphas: Floats,
    tolerance: float,
    size: float = 0.0,
) -> Laguerre:
    """Double the block, moving alpha to where the series ends soonest, until it has ended.

    `transform(s, alpha)` gets a row of s on the imaginary axis for each alpha in a column. A single
    alpha stays as it is. `tolerance` is relative to the size of the series, or to `size` if larger.
    """
    best, least, block = Laguerre(np.zeros(1), 1.0), math.inf, 128
    while block <= _LARGEST_BLOCK:
        column = alphas[:, None]
        s = 1j * column * np.tan(half_circle(block) / 2)
        with np.errstate(all="ignore"):
            terms = terms_of((column + s) * transform(s, column))
            norms = np.linalg.norm(terms, axis=1)
            left_over = np.abs(terms[:, 3 * block // 8 :]).sum(axis=1)
            row = np.argmin(np.nan_to_num(left_over / norms, nan=np.inf))
            error = left_over[row] / max(norms[row], size)
        stalled = least <= tolerance and not error < least / 4
        if error < least:
            noise = max(np.abs(terms[row, block // 2 :]).max(), 1e-17 * norms[row])
            best, least = Laguerre(trimmed(terms[row, : block // 2], noise), alphas[row]), error
        if stalled or least <= min(_GOAL, tolerance):
            break
        if alphas.size > 1:
            alphas = alphas[row] * np.array([0.5, 1, 2, 4] if block < 4096 else [1, 2])
        block *= 2
    if not least <= tolerance:
        raise ConvergenceError(
            f"the Laguerre series reaches {least:.1e}, not {tolerance:g}: it needs a smooth "
            "function, without jumps, corners, a heavy tail or widely separated time scales"
        )
    return best
