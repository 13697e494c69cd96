"""Waits whose tails are sums of exponentials, one for each pole of the transform.

That covers G/M/m, G/G/1 with a service made of stages, and the tail of M/D/1.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from queueing.inversion.inverted import Transformed
from queueing.times import TimeDistribution
from queueing.times.base import Complexes, Floats

# From this many services on, the poles left out add less than 1e-13 of the tail.
_POLES, _SERVICES = 32, 8
_BRANCHES = -np.arange(1, _POLES + 1)
# All poles but the first stand for a conjugate pair.
_COPIES = np.where(_BRANCHES == -1, 1.0, 2.0)
_NEWTON_STEPS = 4


class Exponentials(TimeDistribution):
    """P(T > t) is the sum of weights * exp(-rates * t). Terms may come in complex pairs."""

    def __init__(self, weights: Complexes, rates: Complexes) -> None:
        self.weights, self.rates = weights, rates

    def _sum(self, t: Floats, weights: Complexes) -> Floats:
        return np.asarray((np.exp(-np.minimum(t, 1e100)[:, None] * self.rates) @ weights).real)

    def _pdf(self, t: Floats) -> Floats:
        return self._sum(t, self.weights * self.rates)

    def _sf(self, t: Floats) -> Floats:
        return self._sum(t, self.weights)

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)

    def mean(self) -> float:
        return max(float((self.weights / self.rates).sum().real), 0.0)

    def var(self) -> float:
        return max(2 * float((self.weights / self.rates**2).sum().real) - self.mean() ** 2, 0.0)

    def _typical(self) -> float:
        return 1 / float(self.rates.real.min())

    def tail_quantile(self, above: Floats, earliest: float) -> Floats | None:
        """Quantiles by Newton's method, or None unless all lie after `earliest` and converge."""
        weights, rates = self.weights, self.rates
        t = (math.log(abs(weights[0])) - np.log(above)) / rates[0].real
        for _ in range(_NEWTON_STEPS):
            if not t.min() > earliest:
                break
            terms = np.exp(-t[:, None] * rates) * weights
            tail, density = terms.sum(axis=1).real, terms.dot(rates).real
            if not min(tail.min(), density.min()) > 0:
                break
            step = np.log(tail / above) * tail / density
            if np.abs(step / t).max() < 1e-9:
                return np.asarray(t + step)
            t = t + step
        return None

    def transformed(self) -> Transformed:
        def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
            terms = self.weights / (s[:, None] + self.rates)
            return terms.sum(axis=1), terms @ self.rates

        typical = self._typical()
        positive = float(self.sf(0))
        return Transformed(transforms, positive, self.mean(), self.var(), 1 / typical, typical)


class MD1Wait(TimeDistribution):
    """The wait of M/D/1 as a sum over its poles, which Lambert's W function gives.

    That is quicker than an inversion. The sum converges slowly during the first few service
    times, so the distribution that `early()` makes answers there.
    """

    def __init__(self, load: float, service: float, early: Callable[[], TimeDistribution]) -> None:
        self._load, self._service, self._make_early = load, service, early
        roots = scipy.special.lambertw(-load * math.exp(-load), _BRANCHES, tol=1e-14)
        weights = _COPIES * (load - 1) / (1 + roots)
        self._late = Exponentials(weights, -(roots + load) / service)

    @cached_property
    def _early(self) -> TimeDistribution:
        return self._make_early()

    def mean(self) -> float:
        return self._service * self._load / (2 * (1 - self._load))

    def var(self) -> float:
        return self.mean() ** 2 + 2 * self.mean() * self._service / 3

    def _typical(self) -> float:
        return self.mean() / self._load

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        times = self._late.tail_quantile(above, _SERVICES * self._service)
        return super()._quantile(below, above) if times is None else times

    def _sf(self, t: Floats) -> Floats:
        values = np.where(t > 0, self._late._sf(t), self._load)
        if (early := (t > 0) & (t < _SERVICES * self._service)).any():
            values[early] = self._early.sf(t[early])
        return values

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)

    def _pdf(self, t: Floats) -> Floats:
        values = self._late._pdf(t)
        if (early := t < _SERVICES * self._service).any():
            values[early] = self._early.pdf(t[early])
        return values
