"""Lengths made of geometric stages: the slotted form of Cox's distributions (Kobayashi, 1975)."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from queueing import checks
from queueing.counts import Tabulated
from queueing.counts.base import Floats
from queueing.markov import matrices
from queueing.markov.tails import renewal, tabulate
from queueing.model import Model


class GeometricCascade(Model, Tabulated):
    """The number of slots spent in a row of geometric stages, any of which may be the last.

    It is a `CountDistribution`, so any model takes it as a count.

    Parameters
    ----------
    repeat : array_like
        For each stage, the probability that it goes on for one more slot.
    enter : array_like
        For each stage, the probability that it is entered once the stages before it have ended.
        Otherwise the cascade ends.
    shortest : int, optional
        The slots that every stage lasts at the least.

    Examples
    --------
    >>> from queueing import GeometricCascade
    >>> round(GeometricCascade(repeat=[0.5, 0.8], enter=[1, 0.4]).mean(), 6)
    4.0
    """

    def __init__(self, *, repeat: ArrayLike, enter: ArrayLike, shortest: int = 1) -> None:
        repeats = matrices.probabilities("repeat", repeat)
        entries = matrices.probabilities("enter", enter)
        matrices.same_length(repeat=repeats, enter=entries)
        if repeats.max() == 1:
            raise ValueError("repeat must be below 1, or a stage never ends")
        shortest = checks.whole("shortest", shortest)

        def first_terms(size: int) -> Floats:
            ended, going = np.zeros(size), np.eye(1, size)[0]
            for again, entry in zip(repeats, entries, strict=True):
                ended += (1 - entry) * going
                entering = np.append(np.zeros(shortest), entry * (1 - again) * going)
                going = renewal(entering, np.array([again]), size)
            return np.asarray(ended + going)

        lengths = tabulate(first_terms, len(repeats) * max(shortest, 1))
        super().__init__(lengths.probabilities, lengths.tail_ratio)


def cascade_stages(
    *, numerator: ArrayLike, denominator: ArrayLike
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The stages of the cascade, with `shortest=0`, that has a rational generating function.

    Parameters
    ----------
    numerator, denominator : array_like
        The coefficients of the two polynomials, from the constant term up.

    Returns
    -------
    repeat, enter : ndarray
        The stages are formal: they can be negative, above 1 or complex. Only probabilities make a
        `GeometricCascade`.

    Examples
    --------
    >>> from queueing import cascade_stages
    >>> cascade_stages(numerator=[0.5], denominator=[1, -0.5])
    (array([0.5]), array([1.]))
    """
    top, bottom = (np.trim_zeros(np.asarray(c, dtype=float), "b") for c in (numerator, denominator))
    if not (0 < len(top) <= len(bottom) > 1 and bottom[0]):
        raise ValueError(
            "denominator must have a constant term, and a degree of at least 1 and at least "
            "the numerator's"
        )
    if not abs(top.sum() - bottom.sum()) <= 1e-9 * np.abs(bottom).sum():
        raise ValueError("a generating function must be 1 at z = 1")
    repeats = np.roots(bottom)
    repeats = repeats[np.argsort(np.abs(repeats))]
    if np.abs(repeats[-1]) >= 1:
        raise ValueError("denominator must have no root with |z| <= 1")
    # The way that ends after r stages has the factors of the later ones in its numerator.
    ways = np.zeros((len(bottom), len(bottom)), dtype=repeats.dtype)
    for stages in range(len(bottom)):
        later = reduce(np.convolve, ([1, -again] for again in repeats[stages:]), np.ones(1))
        ways[: len(later), stages] = later * np.prod(1 - repeats[:stages])
    ends = np.linalg.solve(ways, np.pad(top / bottom[0], (0, len(bottom) - len(top))))
    reached = np.cumsum(ends[::-1])[::-1]
    if np.abs(reached).min() < 1e-12:
        raise ValueError("a stage is never reached: cancel the common factors of the fraction")
    entries = reached[1:] / reached[:-1]
    return repeats, np.where(np.abs(entries - 1) < 1e-12, 1, entries)
