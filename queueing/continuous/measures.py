"""Distributions on the whole real line, held as a piecewise polynomial survival function.

Their sums and differences are evaluated by Gauss quadrature, which is exact for polynomials.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from queueing.times import InputTime, TimeDistribution
from queueing.times.base import Floats
from queueing.times.piecewise import Piecewise, quadrature, to_series

# Enough for the product of two of the polynomials to integrate exactly.
NODES = 17


def resample(function: Callable[[Floats], Floats], edges: Floats, count: int = NODES) -> Piecewise:
    """Exact for a function that is a polynomial of degree below `count` between the edges."""
    nodes = quadrature(edges[:-1], edges[1:], count)[0]
    return Piecewise(edges, function(nodes.ravel()).reshape(nodes.shape) @ to_series(count))


class Measure:
    """The sf is 1 before the first edge and 0 after the last. Its steps at edges are atoms."""

    def __init__(self, survival: Piecewise) -> None:
        self.survival, self.edges = survival, survival.edges
        series = survival.series
        self.continuous = series.shape[1] > 1
        self._slope = survival.derivative()
        at_left = series @ (-1.0) ** np.arange(series.shape[1])
        self.steps = np.append(1.0, series.sum(axis=1)) - np.append(at_left, 0.0)

    def sf(self, x: Floats) -> Floats:
        return np.where(x < self.edges[0], 1.0, self.survival(x))

    def density(self, x: Floats) -> Floats:
        return -self._slope(x)

    def mirrored(self) -> "Measure":
        """The distribution of minus the variable."""
        series = -self.survival.series[::-1] * (-1.0) ** np.arange(self.survival.series.shape[1])
        series[:, 0] += 1
        return Measure(Piecewise(-self.edges[::-1], series))

    def points(self, cuts: Floats) -> tuple[Floats, Floats]:
        """Points and weights that integrate any polynomial between the cuts."""
        if not self.continuous:
            return self.edges, self.steps
        edges = np.union1d(self.edges, np.clip(cuts, self.edges[0], self.edges[-1]))
        x, weights = (array.ravel() for array in quadrature(edges[:-1], edges[1:], NODES))
        return np.append(x, self.edges), np.append(weights * self.density(x), self.steps)


class Sum:
    """first + sign * second, for independent variables."""

    def __init__(self, first: Measure, second: Measure, sign: int) -> None:
        self.first, self.second, self.sign = first, second, sign

    def _average(self, function: Callable[[Floats], Floats], t: float) -> float:
        x, weights = self.second.points(self.sign * (t - self.first.edges))
        return float(weights @ function(t - self.sign * x))

    def sf(self, t: Floats) -> Floats:
        return np.array([self._average(self.first.sf, x) for x in t])

    def pdf(self, t: Floats) -> Floats:
        total = np.zeros(t.shape)
        for i, x in enumerate(t):
            # Just after x, so that a density is continuous from the right whatever the sign.
            at_steps = self.second.density(self.sign * (x * (1 + 1e-13) - self.first.edges))
            total[i] = self._average(self.first.density, x) + self.first.steps @ at_steps
        return total

    def positive_square(self) -> float:
        """E[max(first - second, 0) ** 2], where `second` never lies before `first`'s edges."""
        x, weights = self.second.points(self.first.edges)
        return 2 * float(weights @ self.first.survival.tail_integral().tail_integral()(x))


class Signed(Protocol):
    """A variable that may be negative. It is evaluated only at times from 0 up."""

    def sf(self, t: Floats) -> Floats: ...

    def pdf(self, t: Floats) -> Floats: ...


class PositivePart(TimeDistribution):
    """max(sum, 0), with its probabilities divided by `given` to condition on it being positive."""

    def __init__(
        self,
        total: Signed,
        *,
        mean: float,
        var: float,
        given: float = 1.0,
        support: tuple[float, float] = (0.0, math.inf),
        resolution: float = 1e-16,
    ) -> None:
        self._total, self._mean, self._var = total, mean, var
        self._given, self._support, self._resolution = given, support, resolution

    def mean(self) -> float:
        return self._mean

    def var(self) -> float:
        return self._var

    def support(self) -> tuple[float, float]:
        return self._support

    def _pdf(self, t: Floats) -> Floats:
        return self._total.pdf(t) / self._given

    def _sf(self, t: Floats) -> Floats:
        return self._total.sf(t) / self._given

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)


def idle_time(interarrival: InputTime, service: InputTime, difference: Sum) -> TimeDistribution:
    """The `difference` of interarrival time and response time, given that it is positive."""
    given = float(difference.sf(np.zeros(1))[0])
    mean = (interarrival.mean() - service.mean()) / given
    var = math.inf
    if math.isfinite(interarrival.moment(2)):
        # A tail that goes on as a power has some of its moment beyond the copy.
        copied = 2 * interarrival.survival.tail_integral().tail_integral()(np.zeros(1))[0]
        beyond = interarrival.moment(2) - float(copied)
        var = (difference.positive_square() + beyond) / given - mean**2
    longest = interarrival.support()[1] - service.support()[0]
    return PositivePart(difference, mean=mean, var=var, given=given, support=(0.0, longest))
