"""Piecewise polynomials, held as a Legendre series on each interval (panel).

A function is fitted by halving panels until its series converges on each. The integrals and the
Laplace transform of the result are then exact, at any frequency.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from queueing.errors import ConvergenceError
from queueing.times.base import Complexes, Floats

_FIT_NODES = 16
#: A fit evaluates at most this many panels in all, which bounds its work.
MAX_PANELS = 50_000
# Noise makes every panel split again and again. This many splits in one round give it away.
_MAX_SPLITS = 2500
_TAYLOR_TERMS = 34


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [-1, 1]."""
    return legendre.leggauss(count)


@cache
def to_series(count: int) -> Floats:
    """The matrix that turns a row of values at the Gauss nodes into Legendre coefficients."""
    return np.asarray(np.linalg.inv(legendre.legvander(gauss(count)[0], count - 1)).T, dtype=float)


def quadrature(left: Floats, right: Floats, count: int) -> tuple[Floats, Floats]:
    """Gauss nodes and weights, one row for each interval."""
    nodes, weights = gauss(count)
    half = (right - left)[..., None] / 2
    return left[..., None] + half * (1 + nodes), half * weights


class Piecewise:
    """A polynomial between each pair of `edges`, and zero outside them."""

    def __init__(self, edges: Floats, series: Floats) -> None:
        self.edges, self.series = edges, series
        self.halves = np.diff(edges) / 2

    @classmethod
    def fit(
        cls,
        function: Callable[[Floats], Floats],
        edges: Floats,
        *,
        rtol: float,
        atol: float,
        budget: int = MAX_PANELS,
        integral: tuple[Callable[[Floats], Floats], float] | None = None,
    ) -> "Piecewise":
        """Halve the panels between `edges` until each follows `function` to the tolerance.

        `integral` is the function's integral from t to infinity, and an absolute tolerance. Each
        panel's area must then match it, which finds peaks that lie between the sampled points.
        """
        left, right = edges[:-1], edges[1:]
        starts: list[Floats] = []
        rows: list[Floats] = []
        while left.size:
            budget -= left.size
            if budget < 0 or (rows and left.size > 2 * _MAX_SPLITS):
                raise ConvergenceError(
                    "the distribution has too many jumps or too much noise to integrate: "
                    "give a coarser histogram or Empirical(samples, weights=) instead"
                )
            nodes = quadrature(left, right, _FIT_NODES)[0]
            # A corner can hide between an edge and the first node, so look there as well.
            rims = np.column_stack([left, right]) + np.outer(right - left, [1e-9, -1e-9])
            points = np.hstack([nodes, rims])
            values = function(points.ravel()).reshape(points.shape)
            if not np.isfinite(values).all():
                raise ConvergenceError("the distribution is not finite on all of its support")
            series = values[:, :-2] @ to_series(_FIT_NODES)
            at_rims = legendre.legval(np.array([2e-9 - 1, 1 - 2e-9]), series.T)
            misfit = np.hstack([series[:, -2:], (at_rims - values[:, -2:]) / 30])
            # Rounding of the times themselves bounds what a narrow panel can reach.
            rounding = 1e-15 * np.ptp(values, axis=1) * right / (right - left)
            done = np.abs(misfit).max(axis=1) <= atol + rtol * np.abs(series[:, 0]) + rounding
            if integral:
                above, allowed = integral[0](np.append(left, right)).reshape(2, -1), integral[1]
                missed = np.abs(above[0] - above[1] - (right - left) * series[:, 0])
                done &= ~(missed > allowed + 1e-15 * np.abs(values).max(axis=1) * right)
            done |= right - left <= 1e-14 * right + 1e-30 * edges[1]
            starts.append(left[done])
            rows.append(series[done])
            left, right = left[~done], right[~done]
            middle = np.where(left > 0, (left + right) / 2, right / 4)
            left, right = np.append(left, middle), np.append(middle, right)
        order = np.argsort(np.concatenate(starts))
        return cls(np.append(np.concatenate(starts)[order], edges[-1]), np.vstack(rows)[order])

    def __call__(self, t: Floats) -> Floats:
        panel = np.clip(np.searchsorted(self.edges, t, side="right") - 1, 0, self.halves.size - 1)
        x = np.clip((t - self.edges[panel]) / self.halves[panel] - 1, -1, 1)
        values = legendre.legval(x, self.series.T[:, panel], tensor=False)
        return np.where((t < self.edges[0]) | (t >= self.edges[-1]), 0.0, values)

    def followed_by(self, later: "Piecewise") -> "Piecewise":
        """This function, and from its last edge on `later`, which must start there."""
        terms = max(self.series.shape[1], later.series.shape[1])
        rows = [np.pad(p.series, ((0, 0), (0, terms - p.series.shape[1]))) for p in (self, later)]
        return Piecewise(np.append(self.edges[:-1], later.edges), np.vstack(rows))

    def moment(self, order: int) -> float:
        """The integral of order * t ** (order - 1) times the function: a moment, if it is an sf."""
        t, weights = quadrature(self.edges[:-1], self.edges[1:], _FIT_NODES)
        values = self.series @ legendre.legvander(gauss(_FIT_NODES)[0], self.series.shape[1] - 1).T
        return order * float(np.sum(weights * values * t ** (order - 1)))

    def derivative(self) -> "Piecewise":
        return Piecewise(self.edges, legendre.legder(self.series, axis=1) / self.halves[:, None])

    def tail_integral(self, beyond: float = 0.0) -> "Piecewise":
        """The integral from t to the last edge, plus `beyond`."""
        series = -legendre.legint(self.series, lbnd=1, axis=1) * self.halves[:, None]
        areas = 2 * self.halves * self.series[:, 0]
        series[:, 0] += np.cumsum(np.append(beyond, areas[:0:-1]))[::-1]
        return Piecewise(self.edges, series)

    def laplace(self, s: Complexes) -> Complexes:
        """The integral of exp(-s t) times the function, however fast that oscillates."""
        result = np.empty(s.shape, dtype=complex)
        octaves = np.frexp(np.maximum(np.abs(s), 1e-9 / self.edges[-1]))[1]
        for octave in np.unique(octaves):
            members = np.flatnonzero(octaves == octave)
            for block in np.array_split(members, members.size * self.halves.size // 2**17 + 1):
                result[block] = self._laplace_of_octave(s[block], 2.0**octave)
        return result

    def _laplace_of_octave(self, s: Complexes, size: float) -> Complexes:
        """Narrow panels by Taylor series in s; wide ones by parts, which is a series in 1 / s."""
        moments, at_left, at_right = self._expansions
        live = self.edges[:-1] * s.real.min() < 80
        narrow = np.flatnonzero(live & (self.halves * size <= 4))
        wide = np.flatnonzero(live & (self.halves * size > 4))

        scaled = np.vander(self.halves[narrow] * size, _TAYLOR_TERMS, increasing=True)
        terms = np.exp(-s[:, None] * (self.edges[narrow] + self.halves[narrow]))
        powers = np.vander(-s / size, _TAYLOR_TERMS, increasing=True)
        total = (terms @ (moments[narrow] * scaled) * powers).sum(axis=1)
        if wide.size:
            count = self.series.shape[1]
            scaled = np.vander(1 / (self.halves[wide] * size), count, increasing=True)
            terms = np.exp(-s[:, None] * self.edges[wide]) @ (at_left[wide] * scaled)
            terms -= np.exp(-s[:, None] * self.edges[wide + 1]) @ (at_right[wide] * scaled)
            total += (terms * np.vander(size / s, count, increasing=True)).sum(axis=1) / s
        return np.asarray(total)

    @cached_property
    def _expansions(self) -> tuple[Floats, Floats, Floats]:
        """For each panel: its moments over factorials, and its derivatives at either end."""
        count = self.series.shape[1]
        moments, derivatives = _legendre_tables(count)
        signs = (-1.0) ** np.add.outer(np.arange(count), np.arange(count))
        return (
            self.series @ moments * self.halves[:, None],
            self.series @ (signs * derivatives),
            self.series @ derivatives,
        )


@cache
def _legendre_tables(count: int) -> tuple[Floats, Floats]:
    """At [n, k]: the integral of P_n(x) x^k / k!, and the k-th derivative of P_n at 1."""
    moments, derivatives = np.zeros((count, _TAYLOR_TERMS)), np.zeros((count, count))
    for n in range(count):
        for k in range(n, _TAYLOR_TERMS, 2):
            moments[n, k] = 2 / math.prod([*range(k - n, 0, -2), *range(k + n + 1, 0, -2)])
        for k in range(n + 1):
            derivatives[n, k] = math.comb(n + k, k) * math.perm(n, k) / 2**k
    return moments, derivatives
