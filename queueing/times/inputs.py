"""The base class of service and interarrival times.

Besides its distribution, a solver needs a time's moments, its Laplace transforms, and the number
of Poisson arrivals during it.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from queueing import checks
from queueing.errors import ConvergenceError
from queueing.times.base import Complexes, Floats, TimeDistribution
from queueing.times.piecewise import Piecewise


def require_same(what: str, copied: float, original: float, noise: float = 0.0) -> None:
    """Raises unless an internal copy of a distribution has kept this figure of the original."""
    if not math.isclose(copied, original, rel_tol=1e-7, abs_tol=noise):
        raise ConvergenceError(
            f"the distribution could not be copied: its {what} is {original:.9g}, "
            f"but that of the copy is {copied:.9g}"
        )


class InputTime(TimeDistribution):
    """A time whose moments and transforms are known, so that a model can take it."""

    #: The transforms can be evaluated wherever Re s > -decay.
    decay: float

    @abstractmethod
    def _moment(self, order: int) -> float: ...

    @abstractmethod
    def _laplace(self, s: Complexes, order: int) -> Complexes: ...

    @abstractmethod
    def _poisson_sequence(self, rate: float, terms: int) -> Floats: ...

    @abstractmethod
    def _poisson_tail(self, rate: float, terms: int) -> Floats: ...

    @abstractmethod
    def _copy_survival(self) -> Piecewise: ...

    @cached_property
    def survival(self) -> Piecewise:
        """`sf` as a piecewise polynomial, from 0 to where the tail is negligible."""
        with np.errstate(all="ignore"):
            copy = self._copy_survival()
        require_same("mean", copy.moment(1), self.mean())
        return copy

    @abstractmethod
    def excess(self, t: Floats) -> Floats:
        """E[max(T - t, 0)] for an array of t >= 0: the integral of `sf` from t on."""

    def moment(self, order: int) -> float:
        """E[T ** order], or inf."""
        return self._moment(checks.whole("order", order))

    def mean(self) -> float:
        return self._moment(1)

    def laplace(self, s: ArrayLike) -> Any:
        """E[exp(-s T)], complex, for real or complex s."""
        return self._transform(s, 0)

    def sf_laplace(self, s: ArrayLike) -> Any:
        """The transform of `sf`: (1 - laplace(s)) / s, without its cancellation near 0."""
        return self._transform(s, 1)

    def excess_laplace(self, s: ArrayLike) -> Any:
        """The transform of `excess`: (mean - sf_laplace(s)) / s, without its cancellation."""
        return self._transform(s, 2)

    def poisson_sequence(self, rate: float, terms: int) -> Floats:
        """P(exactly k Poisson arrivals during the time), for k = 0 .. terms - 1."""
        return self._poisson_sequence(
            checks.positive("rate", rate), checks.whole("terms", terms, 1)
        )

    def poisson_tail(self, rate: float, terms: int) -> Floats:
        """P(more than k Poisson arrivals during the time), for k = 0 .. terms - 1."""
        return self._poisson_tail(checks.positive("rate", rate), checks.whole("terms", terms, 1))

    def residual_life(self) -> TimeDistribution:
        """What is left of the time in progress, seen at a random instant."""
        checks.positive("the mean of a time with a residual life", self.mean())
        return _ResidualLife(self)

    def _transform(self, s: ArrayLike, order: int) -> Any:
        points = np.asarray(s, dtype=complex)
        return self._laplace(points.ravel(), order).reshape(points.shape)[()]


class _ResidualLife(TimeDistribution):
    def __init__(self, whole: InputTime) -> None:
        self._whole = whole

    def support(self) -> tuple[float, float]:
        return 0.0, self._whole.support()[1]

    def _pdf(self, t: Floats) -> Floats:
        return np.asarray(self._whole.sf(t) / self._whole.mean())

    def _sf(self, t: Floats) -> Floats:
        return self._whole.excess(t) / self._whole.mean()

    def _cdf(self, t: Floats) -> Floats:
        below = 1 - self._sf(t)
        # So close to 0 the difference is mostly rounding, and the density is all but flat.
        return np.where(below < 1e-8, t * self._pdf(t / 2), below)

    def mean(self) -> float:
        return self._whole.moment(2) / (2 * self._whole.mean())

    def var(self) -> float:
        second = self._whole.moment(3) / (3 * self._whole.mean())
        return second - self.mean() ** 2 if math.isfinite(second) else math.inf


def mixed_poisson(means: Floats, weights: Floats, terms: int) -> Floats:
    """The weighted sum of Poisson probabilities of 0 .. terms - 1, for ascending means."""
    total = np.zeros(terms)
    log_factorials = scipy.special.gammaln(np.arange(1, terms + 1))
    for start in range(0, means.size, 64):
        block = means[start : start + 64, None]
        least, most = block[0, 0], block[-1, 0]
        first = int(min(max(least - 20 * math.sqrt(least), 0), terms))
        k = np.arange(first, int(min(most + 20 * math.sqrt(most) + 200, terms)))
        # One logarithm for each mean. That of 0 is finite, so that k = 0 can cancel it.
        logs = np.log(block, out=np.full(block.shape, -1e300), where=block > 0) * k.astype(float)
        logs -= block
        logs -= log_factorials[k]
        total[k] += weights[start : start + 64] @ np.exp(logs)
    return total
