"""The counts of M/G/1: the number in the system, and the number served in a busy period.

Both are found by inverting their generating functions. Arrivals are Poisson, singly or in
batches.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from queueing.continuous.lattice import lattice_bandwidth
from queueing.continuous.search import contraction_root, decay_rate, peak
from queueing.continuous.sums import RandomSum
from queueing.continuous.work import FEW_ATOMS, Work
from queueing.counts import CountDistribution
from queueing.inversion.generating import power_series
from queueing.inversion.inverted import InvertedCounts
from queueing.times.base import Complexes, Floats
from queueing.times.stages import Staged

_MAX_PHASES = 8
_TABLE = 255


def queue_length(work: Work) -> CountDistribution:
    """Pollaczek and Khinchine's generating function, rearranged so that nothing cancels."""
    ((rate, job),) = work.streams
    service, idle = job.time, 1 - work.load
    moments = partial(_queue_moments, rate, job, work.load)
    if isinstance(service, Staged) and job.single and service.size <= _MAX_PHASES:
        return _ByPhases(rate, service, moments)

    def tail(s: Complexes) -> Complexes:
        gap = -np.expm1(-s)
        flow = rate if job.single else rate * power_series(job.above, 1 - gap)
        during = flow * service.sf_laplace(flow * gap)
        above = flow**2 * service.excess_laplace(flow * gap) + idle * during
        if not job.single:
            above += rate * service.mean() * power_series(job.twice_above, 1 - gap)
        return np.asarray(above / (1 - during))

    def arrivals(log_z: Floats) -> Floats:
        return np.asarray(rate * job.counts @ np.expm1(np.outer(np.arange(job.counts.size), log_z)))

    decay = float(np.log1p(work.pole / rate))
    if not job.single:
        decay = decay_rate(lambda log_z: arrivals(log_z) / work.pole, decay)
    mean, var = moments()
    return InvertedCounts(
        tail,
        mean=mean,
        var=var,
        decay=decay,
        accuracy=work.accuracy(singular_parts_removed=True),
        bandwidth=_bandwidth(job),
    )


def _queue_moments(rate: float, job: RandomSum, load: float) -> tuple[float, float]:
    """The mean and variance of the number in the system.

    That number is the arrivals during a service, plus a geometric sum of those during residual
    services together with the rest of their batch.
    """
    size, pairs, triples = (job.factorial_moment(k) for k in (1, 2, 3))
    flow, (first, second, third) = rate * size, map(job.time.moment, (1, 2, 3))
    queued = (rate * pairs * first + flow**2 * second) / (2 * (1 - load))
    spread = rate * triples * first + flow**3 * third
    spread += 3 * rate * pairs * flow * second if pairs else 0.0
    in_service = flow**2 * job.time.var() + rate * (pairs + size) * first
    return load + queued, in_service + queued + queued**2 + spread / (3 * (1 - load))


class _ByPhases(CountDistribution):
    """Neuts's matrix-geometric form: by phase of service, level k is empty @ step ** k."""

    def __init__(self, rate: float, service: Staged, moments: Callable[[], tuple[float, float]]):
        entry, leaving = service.phases()
        self._moments, self._identity = moments, np.eye(service.size)
        self._empty = (1 - rate * service.mean()) * entry
        self._step = np.linalg.inv(self._identity - entry + leaving / rate)

    def mean(self) -> float:
        return self._moments()[0]

    def var(self) -> float:
        return self._moments()[1]

    def _levels(self, k: Floats) -> Floats:
        """Low levels come from a table, and the rest of each power by repeated squaring."""
        table, leap, highest = self._empty[None], self._step, float(k.max())
        while len(table) <= min(highest, _TABLE):
            table, leap = np.concatenate([table, table.dot(leap)]), leap.dot(leap)
        leaps, rest = np.divmod(k, len(table))
        levels = table[rest.astype(np.intp)]
        for _ in range(int(highest // len(table)).bit_length()):
            leaps, odd = np.divmod(leaps, 2)
            levels, leap = np.where(odd[..., None], levels @ leap, levels), leap @ leap
        return levels

    def _pmf(self, k: Floats) -> Floats:
        return np.asarray(self._levels(k).sum(axis=-1))

    @cached_property
    def _later(self) -> Floats:
        return np.asarray(np.linalg.solve(self._identity - self._step, self._step.sum(axis=1)))

    def _sf(self, k: Floats) -> Floats:
        return self._levels(k) @ self._later

    def _cdf(self, k: Floats) -> Floats:
        return 1 - self._sf(k)


def served_in_busy_period(work: Work) -> CountDistribution:
    """Solves the functional equation for x = rate * (1 - generating function), and inverts.

    If all batch sizes share a factor, so does the result, and it is inverted in steps of that.
    """
    ((rate, job),) = work.streams
    service, step = job.time, job.common_factor

    def arrivals(log_z: Floats) -> Floats:
        z = np.exp(log_z).astype(complex)
        return rate * np.expm1(log_z) * power_series(job.above, z).real

    def decay_at(log_z: Floats) -> Floats:
        x = arrivals(log_z)
        allowed = x < service.decay
        growth = x * service.sf_laplace(-np.where(allowed, x, 0)).real
        return np.where(allowed, log_z - np.log1p(growth), -np.inf)

    log_z, decay = peak(decay_at, math.log1p(work.pole / rate))
    leftmost = -float(arrivals(np.array([log_z]))[0])

    def residual(x: Complexes, gap: Complexes) -> Complexes:
        short = gap + (1 - gap) * x * service.sf_laplace(x)
        return np.asarray(x - rate * short * power_series(job.above, 1 - short))

    def tail(s: Complexes) -> Complexes:
        gap = -np.expm1(-s / step)
        start = np.full(s.shape, rate, dtype=complex)
        whole = work.atoms.size > FEW_ATOMS
        root = contraction_root(residual, gap, start, leftmost=leftmost, scale=rate, whole=whole)
        return np.asarray(root / (rate * -np.expm1(-s)))

    # Each customer's service brings `load` more on average: a branching process.
    size, pairs = job.factorial_moment(1), job.factorial_moment(2)
    idle, load = 1 - work.load, work.load
    offspring = (rate * size) ** 2 * service.var() + load * (1 + pairs / size)
    bandwidth = _bandwidth(RandomSum(service, job.counts[::step]))
    return InvertedCounts(
        tail,
        mean=size / idle,
        var=size * offspring / idle**3 + (pairs + size - size**2) / idle**2,
        decay=decay * step,
        accuracy=work.accuracy(singular_parts_removed=True),
        bandwidth=bandwidth,
        least=int(np.flatnonzero(job.counts)[0]) // step,
        step=step,
        # What is left at n of an oscillation that has died out by 4 n is below 1e-4.
        oscillates=None if job.counts.size == step + 1 else lambda n: bandwidth(4 * n),
    )


def _bandwidth(job: RandomSum) -> Callable[[float], float]:
    """The highest frequency in the probabilities near n. Only batches make them oscillate."""
    if job.single:
        return lambda n: 0.0
    typical = 1 + job.factorial_moment(2) / job.factorial_moment(1)
    return lattice_bandwidth(
        lambda s: power_series(job.counts, np.exp(-s)), 0.5 / typical, job.counts.size
    )
