"""The bilinear sequence of a function of time (Kanyangarara, 1982), and its Laguerre inverse."""

import itertools
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.errors import ConvergenceError
from queueing.sequences import filters, laguerre
from queueing.sequences.series import MOST_TERMS, Transform, evaluate, real_sequence
from queueing.times.base import Floats

_MOST_STAGES = 2048


class BilinearSequence:
    """A function of time, held as the power series of its transform in (alpha - s) / (alpha + s).

    Convolving two functions convolves their sequences. `from_transform` and `from_samples` make a
    sequence, and `invert` gives the function back.

    Parameters
    ----------
    terms : array_like
        The x[n] for which the Laplace transform is the sum of x[n] ((alpha - s) / (alpha + s))^n.
    alpha : float
        The scale of the mapping, per unit of time.

    Attributes
    ----------
    terms, alpha
        As given.
    atom : float
        The weight of an impulse at time 0.

    Examples
    --------
    >>> from queueing import BilinearSequence
    >>> BilinearSequence.from_transform(lambda s: 1 / (1 + s)).invert([0, 1]).round(6)
    array([1.      , 0.367879])
    """

    def __init__(self, terms: ArrayLike, *, alpha: float) -> None:
        self.terms = real_sequence("terms", terms)
        self.alpha = checks.positive("alpha", alpha)

    def __repr__(self) -> str:
        return f"<BilinearSequence: {self.terms.size} terms, alpha {self.alpha:g}>"

    @classmethod
    def from_transform(
        cls, transform: Transform, *, alpha: float | None = None, tolerance: float = 1e-9
    ) -> Self:
        """From a Laplace transform, rational or not, of a smooth function that dies out.

        There may be an atom at 0. `tolerance` bounds the error of the function that the terms
        stand for, relative to its size.
        """
        alphas = 4.0 ** np.arange(-20, 21) if alpha is None else [checks.positive("alpha", alpha)]
        atom = float(np.nan_to_num(evaluate(transform, 1e30).real, posinf=0, neginf=0))
        series = laguerre.fit(
            lambda s, _: evaluate(transform, s) - atom,
            np.array(alphas),
            checks.positive("tolerance", tolerance),
        )
        return cls._from_laguerre(series, atom)

    @classmethod
    def from_samples(
        cls,
        samples: ArrayLike,
        *,
        step: float,
        alpha: float | None = None,
        design: filters.Design = "trapezoidal",
        tolerance: float = 1e-3,
    ) -> Self:
        """From the values at 0, step, 2 step, ..., by a chain of all-pass filters.

        The error falls with the square of the step, or with the step for "rectangular".
        `tolerance` bounds it, relative to the largest term.
        """
        step, tolerance = checks.positive("step", step), checks.positive("tolerance", tolerance)
        values = filters.checked_samples(samples, tolerance)
        if alpha is None:
            # This ratio minimises the mean index of the Laguerre series' energy.
            k = np.arange(values.size)
            alpha = math.sqrt(k @ np.gradient(values, step) ** 2 / ((k + 0.5) @ values**2))
        rate = checks.positive("alpha", alpha)
        energy = np.trapezoid(values**2, dx=step)
        count = 16
        while count <= _MOST_STAGES:
            terms = _projections(values, step, rate, design, count)
            coarse = _projections(values[::2], 2 * step, rate, design, count)
            noise = filters.sampling_error(terms, coarse, tolerance) + 1e-12 * np.abs(terms).max()
            complete = abs(2 * rate * (terms @ terms) - energy) <= 4 * tolerance * energy
            if complete and np.abs(terms[-count // 4 :]).max() <= noise:
                return cls._from_laguerre(laguerre.Laguerre(2 * rate * terms, rate))
            count *= 2
        raise ConvergenceError(f"the function is too rough for {_MOST_STAGES} bilinear terms")

    @classmethod
    def _from_laguerre(cls, series: laguerre.Laguerre, atom: float = 0.0) -> Self:
        terms = np.convolve(series.coefficients, [1, 1]) / (2 * series.alpha)
        terms[0] += atom
        return cls(terms, alpha=series.alpha)

    @property
    def atom(self) -> float:
        """The weight of the impulse at t = 0, which the inverses leave out."""
        return float(self.terms[::2].sum() - self.terms[1::2].sum())

    @property
    def laguerre_coefficients(self) -> Floats:
        """The c[n] in f(t) = sum of c[n] (-1)^n exp(-alpha t) L_n(2 alpha t)."""
        signs = (-1.0) ** np.arange(self.terms.size - 1)
        later: Floats = np.cumsum((signs * self.terms[1:])[::-1])[::-1]
        return np.asarray(2 * self.alpha * signs * later)

    def laplace(self, s: ArrayLike) -> Any:
        """The Laplace transform, for Re s >= 0."""
        s = np.asarray(s)
        return np.polynomial.polynomial.polyval((self.alpha - s) / (self.alpha + s), self.terms)

    def tail(self) -> "BilinearSequence":
        """The sequence of the integral from t on: of the survivor function, given a density's."""
        later = np.append(np.cumsum(self.terms[:0:-1])[::-1], 0.0)
        return BilinearSequence(np.convolve(later, [1, 1])[:-1] / self.alpha, alpha=self.alpha)

    def invert(self, t: ArrayLike) -> Any:
        """The function at the times t, by its Laguerre series."""
        times = np.asarray(t, dtype=float)
        series = laguerre.Laguerre(self.laguerre_coefficients, self.alpha)
        return np.where(times < 0, 0.0, series(np.maximum(times, 0)))[()]

    def invert_by_filter(
        self,
        *,
        step: float,
        count: int,
        design: filters.Rule = "trapezoidal",
        tolerance: float = 1e-3,
    ) -> Floats:
        """The function at 0, step, ..., (count - 1) step, as a filter chain's impulse response.

        `tolerance` bounds the error, relative to the size of the function.
        """
        step, count = checks.positive("step", step), checks.whole("count", count, 1)
        if count > MOST_TERMS:
            raise ValueError(f"count must be at most {MOST_TERMS}, got {count}")
        coefficients, signal = self.laguerre_coefficients, np.zeros(count)
        for coefficient in coefficients[::-1]:
            signal = filters.all_pass(signal, self.alpha, step, design)
            signal[0] += coefficient / step
        signal = filters.low_pass(signal, self.alpha, step, design) / self.alpha
        # At the jump a filter gives the middle, not the value.
        signal[0] = self.invert(0)
        probes = np.geomspace(1, count, 200).astype(int) - 1
        error = np.abs(signal[probes] - self.invert(step * probes)).max()
        if error > checks.positive("tolerance", tolerance) * np.linalg.norm(coefficients):
            raise ConvergenceError(f"step {step:g} is too coarse: the error is {error:.1e}")
        return signal


def _projections(samples: Floats, step: float, alpha: float, design: str, count: int) -> Floats:
    """The integral of the function times each Laguerre function."""
    if design == "impulse-invariant":
        times, weights = filters.impulse_weights(samples, step)
        responses = itertools.islice(laguerre.functions(alpha, times), count)
        return np.array([weights @ response for response in responses])
    return np.fromiter(filters.taps(samples, filters.all_pass, alpha, step, design), float, count)
