"""The workload of an M/G/1 queue at a given time, from a given start.

With a continuous service time, Takács's integro-differential equation is solved by transforms.
With service times on a lattice, his ballot formula gives a finite sum.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy
from numpy.typing import NDArray

from queueing.continuous.lattice import common_unit, multiples_of
from queueing.continuous.work import Work
from queueing.errors import ConvergenceError
from queueing.inversion.fourier import Accuracy, Inverter
from queueing.inversion.inverted import NUMERICAL, InvertedTime, Transformed
from queueing.times import Deterministic, TimeDistribution
from queueing.times.atomic import Atomic
from queueing.times.base import Complexes, Floats
from queueing.times.piecewise import Piecewise
from queueing.times.shifted import Shifted

_MAX_TABLE = 2**23
# The chance of being empty is itself numerical, which leaves no relative accuracy in the tail.
_ABSOLUTE_ONLY = Accuracy(absolute=3e-8, relative=1e100, worst=1e-5, max_terms=2**15, tail=False)


def workload_at(work: Work, time: float, initial: float) -> TimeDistribution | None:
    """The workload at `time`, or None if that is so late that the steady state holds."""
    if time == 0:
        return Deterministic(initial)
    if time * work.branch[1] - initial * work.branch[0] > 60:
        return None
    mean, var = _moments(work, time, initial)
    if work.atoms.size:
        return _LatticeWorkload(work, time, initial, mean, var)
    if time <= initial:
        return Shifted(_arriving_work(work, time), initial - time)
    return _after_emptying(work, time, initial, mean, var)


def _empty(work: Work, initial: float, r: Complexes) -> Complexes:
    """The transform of P(empty at time initial + u) over u."""
    root = work.root(r)
    return np.asarray(np.exp(-initial * root * work.sf_laplace(root)) / root)


def _moments(work: Work, time: float, initial: float) -> tuple[float, float]:
    """The mean and variance. The mean falls at the rate 1 - load - P(empty)."""
    idle, spread = 1 - work.load, work.moment(2)
    if time <= initial:
        return initial - idle * time, spread * time
    unit = work.load / work.rate + initial
    start = work.load * initial

    def first(r: Complexes) -> Complexes:
        return (start + _empty(work, initial, r) - idle / r) / (r * unit)

    def second(r: Complexes) -> Complexes:
        at_start = start**2 + spread * initial
        return (at_start + spread / r - 2 * idle * unit * first(r)) / (r * unit**2)

    since = np.array([time - initial])
    accuracy = replace(work.accuracy(singular_parts_removed=False), worst=1e-5)
    first_moment = Inverter(first, accuracy, noise=lambda r: np.abs(r) ** -2 / unit)
    mean = unit * float(first_moment(since)[0])
    if math.isinf(spread):
        return mean, math.inf
    second_moment = Inverter(second, accuracy, noise=lambda r: np.abs(r) ** -3 / unit**2)
    return mean, unit**2 * float(second_moment(since)[0]) - mean**2


def _arriving_work(work: Work, time: float) -> InvertedTime:
    def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
        exponent = -time * s * work.sf_laplace(s)
        return -np.expm1(exponent) / s, np.asarray(np.exp(exponent) - math.exp(-work.rate * time))

    moments = time * work.load, time * work.moment(2)
    positive, scale = -math.expm1(-work.rate * time), work.load / work.rate
    total = Transformed(
        transforms, positive, *moments, work.branch[0], scale, noise=1.0, fades=False
    )
    return InvertedTime(total, NUMERICAL, bandwidth=work.bandwidth)


def _after_emptying(
    work: Work, time: float, initial: float, mean: float, var: float
) -> TimeDistribution:
    """Takács's equation, solved for the transform in terms of the chance of being empty."""
    since, scale = time - initial, work.load / work.rate
    ((rate, job),) = work.streams
    # A service that cannot be short puts corners in the chance, near which it is less exact.
    aim = 3e-8 if job.time.support()[0] else 1e-10
    accuracy = replace(work.accuracy(singular_parts_removed=False), absolute=aim, relative=10 * aim)
    # After one arrival, the chance holds the service's cdf with all its corners: take that out.
    one = job.counts[1] * rate * initial * math.exp(-rate * initial)

    def smoother(r: Complexes) -> Complexes:
        return np.asarray(_empty(work, initial, r) - one * job.time.laplace(r + rate) / (r + rate))

    empty = Inverter(smoother, accuracy, bandwidth=work.bandwidth)

    def chance(u: Floats) -> Floats:
        u = np.maximum(u, 1e-12 * scale)
        return empty(u, one * np.exp(-rate * u) * job.time.cdf(u))

    fit = partial(Piecewise.fit, rtol=0, atol=aim)
    before = fit(lambda u: chance(since - u), np.array([0, since]))
    after = fit(lambda u: chance(since + u), np.array([0, 15 * since]))
    now = float(after(np.zeros(1))[0])

    def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
        growth = s * (1 - work.sf_laplace(s))
        # The solution forward from time 0 and the one back from infinity are each stable
        # where the other is not.
        ahead = growth.real * since > 2
        whole = np.empty(s.shape, dtype=complex)
        whole[ahead] = s[ahead] * after.laplace(growth[ahead])
        z, g = s[~ahead], growth[~ahead]
        whole[~ahead] = np.exp(g * time - z * initial) - z * before.laplace(-g)
        return (1 - whole) / s, np.asarray(whole - now)

    total = Transformed(transforms, 1 - now, mean, var, 0.0, scale, noise=1.0, fades=False)
    return InvertedTime(total, _ABSOLUTE_ONLY)


class _LatticeWorkload(TimeDistribution):
    """Takács's ballot formula, a finite sum of positive terms when services are on a lattice.

    The workload exceeds x either because it would have without ever emptying, or because the net
    input, read backwards in time, last falls through x and then stays below it.
    """

    def __init__(self, work: Work, time: float, initial: float, mean: float, var: float) -> None:
        ((self._rate, job),) = work.streams
        self._time, self._initial, self._mean, self._var = time, initial, mean, var
        assert isinstance(job.time, Atomic)
        expected = self._rate * time
        self._jobs = np.arange(int(expected + 12 * math.sqrt(expected) + 30))[:, None]
        longest = self._jobs.size**2 * (job.counts.size - 1)
        unit = common_unit(job.time.values, _MAX_TABLE // longest)
        if unit is None:
            raise ConvergenceError(
                "the transient workload needs service times that are multiples of one unit, and "
                "fewer of them the later the time: round the samples more coarsely"
            )
        self._unit = unit
        service, one_job = multiples_of(job.time, unit), np.zeros(1)
        for chance in job.counts[::-1]:
            one_job = np.convolve(one_job, service)
            one_job[0] += chance
        one_job = np.trim_zeros(one_job, "b")
        self._sums = np.zeros((self._jobs.size, self._jobs.size * (one_job.size - 1) + 1))
        self._sums[0, 0] = 1.0
        for n in range(1, self._jobs.size):
            total = np.convolve(self._sums[n - 1, : n * (one_job.size - 1)], one_job)
            self._sums[n, : total.size] = total
        self._net = self._poisson(np.array([time]))[:, 0] @ self._sums
        self._below = np.cumsum(self._sums, axis=1)
        self._partial_means = np.cumsum(self._sums * np.arange(self._net.size) * unit, axis=1)

    def mean(self) -> float:
        return self._mean

    def var(self) -> float:
        return self._var

    def support(self) -> tuple[float, float]:
        return max(self._initial - self._time, 0.0), math.inf

    def _poisson(self, durations: Floats) -> Floats:
        means, n = self._rate * durations, self._jobs
        logs = scipy.special.xlogy(n, means) - means - scipy.special.gammaln(n + 1)
        return np.asarray(np.exp(logs))

    def _empty(self, durations: Floats) -> Floats:
        """P(empty after each duration), by the ballot theorem."""
        last = self._count_to(durations - self._initial) - 1
        spare = self._below[:, last] - self._partial_means[:, last] / np.maximum(durations, 1e-300)
        return np.where(last < 0, 0.0, (self._poisson(durations) * spare).sum(axis=0))

    def _count_to(self, work: Floats) -> NDArray[np.intp]:
        """How many lattice points are at most this much work."""
        return np.clip(work / self._unit + 1 + 1e-10, 0, self._net.size).astype(np.intp)

    def _above(self, x: float) -> float:
        levels = np.array([x, x + self._time, x + self._time - self._initial])
        first, last, beyond = self._count_to(levels)
        crossings = np.clip(np.arange(first, last) * self._unit - x, 0, self._time)
        crossed = (self._poisson(crossings) * self._sums[:, first:last]).sum(axis=0)
        return float(self._net[beyond:].sum() + crossed @ self._empty(self._time - crossings))

    def _sf(self, t: Floats) -> Floats:
        return np.array([self._above(x) for x in t])

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)

    def _pdf(self, t: Floats) -> Floats:
        step = 1e-6 * self._unit
        return (3 * self._sf(t) - 4 * self._sf(t + step) + self._sf(t + 2 * step)) / (2 * step)
