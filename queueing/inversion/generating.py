"""Generating functions of finite tables of probabilities."""

import numpy as np

from queueing.times.base import Complexes, Floats


def tail_sums(terms: Floats) -> Floats:
    """Element k is the sum of the terms after k."""
    return np.append(np.cumsum(terms[:0:-1])[::-1], 0.0)[: max(terms.size - 1, 1)]


def power_series(terms: Floats, z: Complexes) -> Complexes:
    """The sum of terms[k] * z ** k, by Horner's rule."""
    *lower, total = terms.tolist()
    for term in reversed(lower):
        total = total * z + term
    return np.asarray(total if lower else total + 0 * z)
