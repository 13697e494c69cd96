"""The Poisson sequence of a function of time (Kanyangarara, 1982), and its inverse."""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.errors import ConvergenceError
from queueing.sequences import filters
from queueing.sequences.bilinear import BilinearSequence
from queueing.sequences.series import (
    MOST_TERMS,
    Transform,
    evaluate,
    first_terms,
    real_sequence,
    trimmed,
)
from queueing.times.base import Floats
from queueing.times.inputs import mixed_poisson

# The conversion multiplies the rounding error of term n by up to 3^n.
_CONVERTIBLE = 64
_MOST_STAGES = 2**14


class PoissonSequence:
    """A function of time, held as the power series of its transform in 1 - s / gamma.

    For a density, term n is the probability of n Poisson events of rate gamma during the time.
    `from_transform` and `from_samples` make a sequence, and `invert` gives the function back.

    Parameters
    ----------
    terms : array_like
        The x[n] for which the Laplace transform is the sum of x[n] (1 - s / gamma)^n.
    gamma : float
        Poisson events per unit of time.

    Attributes
    ----------
    terms, gamma
        As given.

    Examples
    --------
    >>> from queueing import PoissonSequence
    >>> PoissonSequence.from_transform(lambda s: 1 / (1 + s), gamma=1, count=3).terms.round(6)
    array([0.5  , 0.25 , 0.125])
    """

    def __init__(self, terms: ArrayLike, *, gamma: float) -> None:
        self.terms = real_sequence("terms", terms)
        self.gamma = checks.positive("gamma", gamma)

    def __repr__(self) -> str:
        return f"<PoissonSequence: {self.terms.size} terms, gamma {self.gamma:g}>"

    @classmethod
    def from_transform(
        cls, transform: Transform, *, gamma: float, count: int | None = None
    ) -> Self:
        """From a Laplace transform: `count` terms, or all of them until they die out."""
        rate = checks.positive("gamma", gamma)
        if count is not None:
            count = checks.whole("count", count, 1)
            return cls(first_terms(lambda z: transform(rate * (1 - z)), count), gamma=rate)
        near_zero = rate / MOST_TERMS
        total, count = evaluate(transform, near_zero).real, 32
        while count <= MOST_TERMS:
            sequence = cls.from_transform(transform, gamma=rate, count=count)
            size = np.abs(sequence.terms).sum()
            complete = abs(sequence.laplace(near_zero) - total) <= 1e-8 * size
            if complete and np.abs(sequence.terms[count // 2 :]).max() <= 1e-13 * size:
                return cls(trimmed(sequence.terms[: 3 * count // 4], 1e-16 * size), gamma=rate)
            count *= 2
        raise ConvergenceError(f"the sequence outlasts {MOST_TERMS} terms: ask for a count of them")

    @classmethod
    def from_samples(
        cls,
        samples: ArrayLike,
        *,
        step: float,
        gamma: float,
        design: filters.Design = "trapezoidal",
        tolerance: float = 1e-3,
    ) -> Self:
        """From the values at 0, step, 2 step, ..., by a chain of low-pass filters.

        `design` and `tolerance` are as for `BilinearSequence.from_samples`.
        """
        step, tolerance = checks.positive("step", step), checks.positive("tolerance", tolerance)
        rate, values = checks.positive("gamma", gamma), filters.checked_samples(samples, tolerance)
        events = rate * step * values.size
        count = int(events + 8 * math.sqrt(events)) + 16
        if count > _MOST_STAGES:
            raise ValueError(f"gamma {rate:g} would need more than {_MOST_STAGES} terms")

        def filtered(values: Floats, step: float) -> Floats:
            if design == "impulse-invariant":
                times, weights = filters.impulse_weights(values, step)
                return mixed_poisson(rate * times, weights, count)
            taps = filters.taps(values, filters.low_pass, rate, step, design)
            return np.fromiter(taps, float, count)

        terms = filtered(values, step)
        filters.sampling_error(terms, filtered(values[::2], 2 * step), tolerance)
        return cls(terms, gamma=rate)

    @classmethod
    def from_bilinear(cls, sequence: BilinearSequence, *, gamma: float) -> Self:
        return cls.from_transform(sequence.laplace, gamma=gamma)

    def laplace(self, s: ArrayLike) -> Any:
        """The Laplace transform, for |s - gamma| <= gamma."""
        return np.polynomial.polynomial.polyval(1 - np.asarray(s) / self.gamma, self.terms)

    def tail(self) -> "PoissonSequence":
        """The sequence of the integral from t on: of the survivor function, given a density's."""
        later = np.append(np.cumsum(self.terms[:0:-1])[::-1], 0.0)
        return PoissonSequence(later / self.gamma, gamma=self.gamma)

    def to_bilinear(self, *, tolerance: float = 1e-6) -> BilinearSequence:
        """The bilinear sequence with alpha = gamma, whose methods give the other inverses.

        Rounding errors grow quickly along it, so this succeeds only where it is short: where
        gamma is near the rate at which the function changes.
        """
        return best_conversion([self], tolerance)

    def invert(self, t: ArrayLike, *, tolerance: float = 1e-6) -> Any:
        """The function at the times t, by its Laguerre series."""
        return self.to_bilinear(tolerance=tolerance).invert(t)


def convert_transform(transform: Transform, scale: float, tolerance: float) -> BilinearSequence:
    """By way of the Poisson sequence whose gamma, within a factor 256 of `scale`, does best."""
    gammas = scale * 2.0 ** np.arange(-8, 8.1, 0.25)
    sequences = (
        PoissonSequence.from_transform(transform, gamma=gamma, count=_CONVERTIBLE)
        for gamma in gammas
    )
    return best_conversion(sequences, tolerance)


def best_conversion(sequences: Iterable[PoissonSequence], tolerance: float) -> BilinearSequence:
    error, best = min(map(_convert, sequences), key=lambda pair: pair[0])
    if not error <= checks.positive("tolerance", tolerance):
        raise ConvergenceError(
            f"the inverse of the Poisson sequence reaches {error:.1e}, not {tolerance:g}: "
            "rounding errors outgrow it; the bilinear sequence is free of them"
        )
    return best


def _convert(sequence: PoissonSequence) -> tuple[float, BilinearSequence]:
    """The relative error of the function, and the terms up to where rounding takes over."""
    given = sequence.terms[:_CONVERTIBLE]
    work = np.pad(given, (0, _CONVERTIBLE - given.size))
    terms, work = [work[0]], 2 * work[1:]
    while work.size:
        terms.append(work[0])
        work = 2 * work[1:] - work[:-1]
    # Term n adds up to 2 gamma n times itself to the function, as would those left out after it.
    effects = np.abs(terms) * np.arange(_CONVERTIBLE)
    windows = np.convolve(effects, np.ones(4), "valid")
    end = 2 + int(np.argmin(windows[2:]))
    result = BilinearSequence(terms[:end], alpha=sequence.gamma)
    size = np.linalg.norm(result.laguerre_coefficients) / (2 * sequence.gamma)
    # Converting back is stable, and shows whether a run of small terms was mistaken for the end.
    back = PoissonSequence.from_transform(result.laplace, gamma=sequence.gamma, count=given.size)
    error = 2 * windows[end] + np.abs(back.terms - given).max()
    return float(error / size) if size else math.inf, result
