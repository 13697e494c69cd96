"""A continuous scipy.stats distribution as an input time.

Its moments and transforms are those of a piecewise polynomial copy, which `copying` makes.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from queueing.model import describe
from queueing.times.base import Complexes, Floats
from queueing.times.copying import copy_survival, moment_beyond
from queueing.times.inputs import InputTime, mixed_poisson
from queueing.times.piecewise import Piecewise, quadrature
from queueing.times.sources import is_random_variable, source_of


class Frozen(InputTime):
    """Adapts a frozen continuous distribution on [0, inf), or a random variable of scipy's."""

    def __init__(self, frozen: Any) -> None:
        self._frozen, self._source = frozen, source_of(frozen)
        # The copy is checked as it is made, and the moments here are its own.
        self.survival = self._copy_survival()
        # Only overflow limits the transform of the copy.
        self.decay = 600 / float(self.survival.edges[-1])
        self._moments = {0: 1.0}

    def __repr__(self) -> str:
        return describe(self._frozen)

    def _copy_survival(self) -> Piecewise:
        return copy_survival(self._source)

    def support(self) -> tuple[float, float]:
        return self._source.low, self._source.high

    def _pdf(self, t: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(self._frozen.pdf(t))

    def _cdf(self, t: Floats) -> Floats:
        return np.asarray(self._frozen.cdf(t)) if self._source.sf else 1 - self.survival(t)

    def _sf(self, t: Floats) -> Floats:
        return np.asarray((self._source.sf or self.survival)(t))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        if not self._source.sf:
            return super()._quantile(below, above)
        frozen = self._frozen
        newer = is_random_variable(frozen)
        ppf, isf = (frozen.icdf, frozen.iccdf) if newer else (frozen.ppf, frozen.isf)
        return np.asarray(np.where(below < above, ppf(below), isf(above)))

    def _moment(self, order: int) -> float:
        # scipy's own moments can be finite, or NaN, where the integral diverges.
        if order not in self._moments:
            total = self._beyond_copy(order)
            if math.isfinite(total):
                total += self.survival.moment(order)
            self._moments[order] = total
        return self._moments[order]

    def _beyond_copy(self, order: int) -> float:
        return moment_beyond(self._source, float(self.survival.edges[-1]), order)

    def var(self) -> float:
        if math.isinf(self._moment(2)):
            return math.inf
        return self._moment(2) - self.mean() ** 2

    @cached_property
    def _excess(self) -> Piecewise:
        return self.survival.tail_integral(self._beyond_copy(1))

    def excess(self, t: Floats) -> Floats:
        return self._excess(t)

    def _laplace(self, s: Complexes, order: int) -> Complexes:
        if order == 2:
            return self._excess.laplace(s)
        tail = self.survival.laplace(s)
        return tail if order else 1 - s * tail

    def _poisson_nodes(self, rate: float, terms: int) -> tuple[Floats, Floats]:
        """Quadrature that resolves both the distribution and each Poisson term."""
        reach = np.arange(0, math.sqrt(terms) + 12, 0.5) ** 2 / rate
        edges = np.union1d(self.survival.edges, reach)
        edges = edges[edges <= min(reach[-1], self.survival.edges[-1])]
        t, weights = quadrature(edges[:-1], edges[1:], 16)
        return t.ravel(), weights.ravel()

    def _poisson_sequence(self, rate: float, terms: int) -> Floats:
        t, weights = self._poisson_nodes(rate, terms)
        tail = self._poisson_tail(rate, terms)
        # Each probability is a difference of whichever side is the smaller, and so the exacter.
        head = mixed_poisson(rate * t, rate * weights * self._cdf(t), terms)
        head += _poisson_below(rate * self.survival.edges[-1], terms)
        differences = np.where(head < tail, np.diff(head, prepend=0), -np.diff(tail, prepend=1))
        return np.maximum(differences, 0.0)

    def _poisson_tail(self, rate: float, terms: int) -> Floats:
        t, weights = self._poisson_nodes(rate, terms)
        return mixed_poisson(rate * t, rate * weights * self.survival(t), terms)


def _poisson_below(mean: float, terms: int) -> Floats:
    return np.cumsum(mixed_poisson(np.array([mean]), np.ones(1), terms))
