"""The number of customers in a G/G/1 queue, by the distributional form of Little's law.

At a random instant, at least k customers are waiting if the k-th latest arrival is still waiting.
Its wait W does not depend on the arrivals after it. With T(k) the sum of k interarrival times and
m(k) = E[max(W - T(k), 0)], the number N in the system therefore has

    P(N > 0) = load,    P(N > k) = arrival rate * (m(k - 1) - m(k)).

If the wait is a sum of exponentials, this is a sum of geometric terms. Otherwise the interarrival
time is moved to a grid, and the mean over T(k) is a sum over the powers of its discrete Fourier
transform. That is exact for an interarrival time on a lattice. Other results are compared with
those on a grid half as fine.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy

from queueing.continuous.exponentials import Exponentials
from queueing.continuous.lattice import common_unit, on_grid
from queueing.counts import CountDistribution, Tabulated
from queueing.errors import ConvergenceError
from queueing.times import InputTime, TimeDistribution
from queueing.times.atomic import Atomic
from queueing.times.base import Complexes, Floats
from queueing.times.piecewise import Piecewise

#: Takes ascending times from 0, and gives the integral of the wait's sf between each pair.
Areas = Callable[[Floats], Floats]

_POINTS, _ROUGH_POINTS = 2**16, 2**11
# The transform's period is this many times the grid's length. What wraps round is damped by
# exp(-_DAMPING), and rounding errors grow by exp(_DAMPING / _PERIODS).
_PERIODS, _DAMPING = 4, 28.0
# Counts up to each power of this number share a grid.
_GROUP = 4
# The sum of more gaps than this is taken to be its mean, by the law of large numbers.
_MANY_GAPS = _GROUP**13
_WORST, _RESOLUTION = 2e-5, 1e-12


class Tail(Protocol):
    def __call__(self, k: Floats) -> Floats:
        """P(N > k) for a flat array of k from 1 up."""

    def pairs(self) -> float:
        """E[N (N - 1) / 2], which is the sum of k * P(N > k)."""


class NumberInSystem(CountDistribution):
    """A count from its mean, its probability `load` of being positive, and the rest of its tail."""

    def __init__(self, load: float, mean: float, tail: Tail) -> None:
        self._load, self._mean, self._tail = load, mean, tail

    def mean(self) -> float:
        return self._mean

    def var(self) -> float:
        if math.isinf(self._mean):
            return math.inf
        return max(2 * self._tail.pairs() + self._mean - self._mean**2, 0.0)

    def _sf(self, k: Floats) -> Floats:
        counts, positions = np.unique(np.minimum(k, 1e100), return_inverse=True)
        above = np.full(counts.shape, self._load)
        above[counts > 0] = np.clip(self._tail(counts[counts > 0]), 0, self._load)
        return above[positions].reshape(k.shape)

    def _cdf(self, k: Floats) -> Floats:
        return 1 - self._sf(k)

    def _pmf(self, k: Floats) -> Floats:
        before, after = self._sf(np.stack([np.maximum(k - 1, 0), k]))
        return np.asarray(np.where(k > 0, before, 1.0) - after)

    def _check_quantiles(self, counts: Floats, above: Floats) -> None:
        if isinstance(self._tail, GridTail) and (above < _RESOLUTION).any():
            raise ConvergenceError("so far out, the tail is lost in rounding error")


class GeometricTail:
    """The tail where the wait is a sum of exponentials. Each gives one geometric term."""

    def __init__(self, interarrival: InputTime, wait: Exponentials) -> None:
        self._ratios = interarrival.laplace(wait.rates)
        self._gaps = wait.rates * interarrival.sf_laplace(wait.rates)  # 1 - ratios, with all digits
        self._firsts = wait.weights * self._gaps / (wait.rates * interarrival.mean())

    def __call__(self, k: Floats) -> Floats:
        powers = np.abs(self._ratios) ** (k[:, None] - 1)
        return np.asarray(
            (powers * np.exp(1j * np.angle(self._ratios) * (k[:, None] - 1)) @ self._firsts).real
        )

    def pairs(self) -> float:
        return float((self._firsts / self._gaps**2).sum().real)


class GridTail:
    """The tail for any wait, of which `areas` gives the integrals of the sf."""

    def __init__(self, interarrival: InputTime, wait: TimeDistribution, areas: Areas) -> None:
        self._gap, self._wait, self._areas = interarrival, wait, areas
        self._unit = None
        if isinstance(interarrival, Atomic):
            self._unit = common_unit(interarrival.values, _POINTS)
        self._series: dict[int, list[_Series]] = {}

    def __call__(self, k: Floats) -> Floats:
        groups, above = np.ceil(np.log2(k) / math.log2(_GROUP)).astype(int), np.zeros(k.shape)
        many = k > _MANY_GAPS
        above[many] = self._wait.sf(k[many] * self._gap.mean())
        for group in np.unique(groups[~many]).tolist():
            if group not in self._series:
                self._series[group] = self._series_up_to(float(_GROUP) ** group)
            if results := [series.above(k[groups == group]) for series in self._series[group]]:
                if np.abs(results[0] - results[-1]).max() > _WORST:
                    raise ConvergenceError("the times span too many scales for the queue length")
                above[groups == group] = results[0]
        return above

    def _series_up_to(self, count: float) -> list["_Series"]:
        """The series for counts up to `count`, and one to check it by. Empty if the tail is 0."""
        if not self._wait.sf(0) or (count > _GROUP and self(np.array([count / _GROUP]))[0] < 1e-16):
            return []
        reach = self._reach(count)
        if self._unit and reach <= _POINTS * self._unit:
            grids = [(self._unit, math.ceil(reach / self._unit))]
        else:
            grids = [(reach / points, points) for points in (_POINTS, _POINTS // 2)]
        least = max(count / _GROUP, 1)
        return [
            _Series(self._gap, unit, self._areas(unit * np.arange(points + 1, dtype=float)), least)
            for unit, points in grids
        ]

    def _reach(self, count: float) -> float:
        """A time that the wait and the sum of `count` gaps are unlikely to exceed together."""
        mean = self._gap.mean()
        allowed = max(1e-8 * float(self._wait.sf(count * mean)), 1e-16)
        reach = min(self._wait.mean() / float(self._wait.sf(0)) or mean, mean)
        while (waiting := float(self._wait.sf(reach))) > allowed:
            if reach > count * mean:
                unit = reach / _ROUGH_POINTS
                within = _Series(self._gap, unit, np.full(_ROUGH_POINTS, unit), count)
                if waiting * (1 - within.above(np.array([count]))[0] - 1e-11) <= allowed:
                    break
            reach *= 2
        return reach

    def pairs(self) -> float:
        return self._pairs

    @cached_property
    def _pairs(self) -> float:
        """The sum of all m(k) is the integral of the wait's sf times the renewal function.

        That function is t / mean plus an offset, which soon settles and so needs only a short grid.
        """
        mean, wait = self._gap.mean(), self._wait
        if not wait.sf(0):
            return 0.0
        reach = mean / _POINTS
        while reach < 512 * mean and wait.sf(reach) > 1e-12 * wait.sf(0):
            reach *= 2
        unit = reach / _POINTS
        if self._unit and self._unit > unit:
            unit = self._unit / math.floor(self._unit / unit)
        gaps, damping = _spectrum(on_grid(self._gap, unit, _POINTS + 1), _POINTS)
        renewals = scipy.fft.irfft(1 / (1 - gaps), _period(_POINTS))[:_POINTS] / damping
        offsets = np.cumsum(renewals) - unit * (np.arange(_POINTS) + 0.5) / mean
        areas = self._areas(unit * np.arange(_POINTS + 1, dtype=float))
        settled = (wait.mean() - areas.sum()) * offsets[_POINTS // 2 :].mean()
        linear = (wait.var() + wait.mean() ** 2) / (2 * mean)
        return float(linear + areas @ offsets + settled) / mean


class _Series:
    """P(N > k) for k from `least` up, by Parseval's theorem on a grid of `unit`."""

    def __init__(self, gap: InputTime, unit: float, areas: Floats, least: float) -> None:
        size = areas.size
        table = on_grid(gap, unit, size + 1)
        gaps, damping = _spectrum(table, size)
        longer = _spectrum(np.cumsum(table[:0:-1])[::-1], size)[0]
        terms = longer * scipy.fft.rfft(areas / damping, _period(size)).conj()
        terms[1:-1] *= 2
        # High powers leave few frequencies, so the others are dropped.
        logs = np.log(np.where(gaps == 0, 1e-300, gaps))
        kept = logs.real * (least - 1) > -45
        self._logs, self._terms = logs[kept], terms[kept] / (_period(size) * gap.mean())

    def above(self, k: Floats) -> Floats:
        """For ascending k. The powers for one count lead to those of the next by one product."""
        above, gaps = np.empty(k.shape), np.exp(self._logs)
        powers, previous = self._terms, 1.0
        for i, count in enumerate(k.tolist()):
            following = count == previous + 1
            powers = powers * gaps if following else self._terms * np.exp((count - 1) * self._logs)
            above[i], previous = powers.sum().real, count
        return np.where(above > 1e-14 * np.abs(self._terms).sum(), above, 0.0)


def _period(size: int) -> int:
    return 2 * int(scipy.fft.next_fast_len(_PERIODS * size // 2, real=True))


def _spectrum(table: Floats, size: int) -> tuple[Complexes, Floats]:
    """The Fourier transform of the first `size` terms after damping, and the damping factors."""
    damping = np.exp(-_DAMPING / _period(size) * np.arange(size))
    terms = table[:size]
    return scipy.fft.rfft(terms * damping[: terms.size], _period(size)), damping


def areas_on_lattice(steps: Tabulated, unit: float) -> Areas:
    """For a wait of `steps` times `unit`."""
    above, ratio = steps.sf(np.arange(steps.probabilities.size)), steps.tail_ratio
    from_here = np.cumsum(np.append(above[-1] / (1 - ratio), above[-2::-1]))[::-1]

    def areas(edges: Floats) -> Floats:
        whole, part = np.divmod(edges / unit, 1)
        index = np.minimum(whole, above.size - 1).astype(np.intp)
        excess = (from_here[index] - part * above[index]) * ratio ** (whole - index)
        return np.asarray(-unit * np.diff(excess))

    return areas


class FittedAreas:
    """For a wait with a density. Its sf is copied to polynomials, as far as it is needed."""

    def __init__(self, wait: TimeDistribution, scale: float) -> None:
        self._wait = wait
        self._copy = self._fit(np.array([0.0, scale]))

    def _fit(self, edges: Floats) -> Piecewise:
        return Piecewise.fit(self._wait.sf, edges, rtol=1e-6, atol=1e-13, budget=3000)

    def __call__(self, edges: Floats) -> Floats:
        while (end := float(self._copy.edges[-1])) <= edges[-1]:
            self._copy = self._copy.followed_by(self._fit(np.array([end, 2 * end])))
        # Leaving out the later panels keeps a heavy tail from swamping the differences.
        panels = int(np.searchsorted(self._copy.edges, edges[-1], side="right"))
        needed = Piecewise(self._copy.edges[: panels + 1], self._copy.series[:panels])
        return np.asarray(-np.diff(needed.tail_integral()(edges)))
