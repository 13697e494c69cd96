"""The steady state of w' = max(w + x, 0) from the roots of 1 - C(z) outside the unit circle."""

import math

import numpy as np
import scipy

from queueing.bulk.cepstrum import LARGEST_BLOCK, logarithm, restore_root, step_tails, tilted
from queueing.counts.base import Floats
from queueing.errors import ConvergenceError
from queueing.times.base import Complexes

_HIGHEST_DEGREE = 1600
_CHEAP_DEGREE = 400


def left_by_roots(steps: Floats, down: int, decay: float, poles: Floats) -> Floats:
    """steps[j] = P(x = j - down). `poles` are those of a rational C(z), or empty.

    The variable is scaled by sqrt(R), which leaves a gap around the unit circle.
    """
    half = decay / 2
    rises, falls = step_tails(steps[None], down)
    sizes = np.append(falls[0, ::-1], rises[0])
    powers = np.arange(float(sizes.size)) - down + 1
    terms = np.where(powers > 0, -1, 1) * tilted(logarithm(sizes), np.array(half), powers)
    cleared: Floats = np.zeros(0)
    if poles.size and _significant(terms).size > _CHEAP_DEGREE:
        # Clearing the denominator leaves one root outside the circle for each pole.
        cleared = math.exp(half) / poles
        terms = np.convolve(terms, np.poly(cleared).astype(float))[: down + poles.size]
    terms = _significant(terms)
    if terms.size > _HIGHEST_DEGREE:
        raise ConvergenceError(
            f"a polynomial of degree {terms.size} is too much for the roots; use the cepstrum"
        )
    reciprocals = _reciprocal_roots(terms)
    table = _expand(cleared, reciprocals[np.abs(reciprocals) < 1], decay)
    # In the steady state the capacity left idle makes up for the drift.
    idle = np.cumsum(falls[0, ::-1])[::-1]
    drift, k = idle[0] - rises.sum(), np.arange(down)
    start = table[np.minimum(k, table.size - 1)] * np.exp(
        -decay * np.maximum(k - table.size + 1, 0)
    )
    if not abs(start @ idle - drift) <= 3e-10 * drift:
        raise ConvergenceError("the roots are too ill-conditioned here; use the cepstrum")
    return table


def _expand(zeros: Floats, reciprocals: Complexes, decay: float) -> Floats:
    """The probabilities whose generating function has zeros and poles with these reciprocals.

    Both stay as factors: multiplied out, they would cancel near z = 1.
    """
    dominant = math.exp(-decay / 2)
    at_root = np.abs(reciprocals - dominant) <= 1e-9 * (1 - dominant)
    # At a light load, the terms that place R can be too small to have been kept.
    if at_root.any():
        reciprocals, reach = reciprocals[~at_root], 0
    else:
        # A root very close to R leaves terms that are each negligible, but add up along the tail.
        zeros, reach = np.append(zeros, dominant), int(min(8 / decay, 2**13))
    groups = np.array_split(reciprocals, reciprocals.size // 32 + 1)
    block = 8 * 2 ** max(reciprocals.size + zeros.size + 1, reach).bit_length()
    while block <= min(LARGEST_BLOCK // len(groups), 2**18):
        z = np.exp(-2j * np.pi / block * np.arange(block // 2 + 1))
        logs = sum(np.log(np.prod(1 - np.outer(group, z), axis=0)) for group in groups)
        series = scipy.fft.irfft(np.prod(1 - np.outer(zeros, z), axis=0) * np.exp(-logs))
        if np.abs(series[block // 2 :]).max() < 1e-14:
            return np.asarray(restore_root(series[None, : block // 2], np.array([decay]))[0])
        block *= 2
    raise ConvergenceError("the roots lie too close to the unit circle; use the cepstrum")


def _significant(terms: Floats) -> Floats:
    """Drop negligible terms at both ends, but keep the first upward step however small it is."""
    kept = np.flatnonzero(np.abs(terms) > 1e-17 * np.abs(terms).max())
    return terms[kept[0] : max(kept[-1], np.argmax(terms < 0)) + 1]


def _reciprocal_roots(terms: Floats) -> Complexes:
    """1 / z for each root, as an eigenvalue of the companion pencil shifted to z = -1.

    A companion matrix would divide by an end coefficient, and both of those can be tiny.
    """
    degree = terms.size - 1
    companion, leading = np.eye(degree, k=1), np.eye(degree)
    companion[-1], leading[-1, -1] = -terms[:-1], terms[-1]
    shifted = np.linalg.eigvals(np.linalg.solve(companion + leading, leading)).astype(complex)
    with np.errstate(all="ignore"):
        return np.asarray(shifted / (1 - shifted))
