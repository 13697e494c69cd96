"""The busy period of M/G/1, and the wait under last come, first served.

Both come from inverting the solution of Takács's functional equation. Where service times take
few values, the busy period has atoms, and the largest come from the ballot theorem.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from queueing.continuous.lattice import LatticeTime, common_unit, lattice_bandwidth
from queueing.continuous.measures import resample
from queueing.continuous.singular_parts import sums_of
from queueing.continuous.sums import RandomSum
from queueing.continuous.work import FEW_ATOMS, MAX_LATTICE, Work
from queueing.counts import CountDistribution
from queueing.inversion.inverted import (
    EXACT,
    MANY_ATOMS,
    InvertedAtoms,
    InvertedCounts,
    InvertedTime,
    Transformed,
)
from queueing.inversion.parts import Part, residual_of, staged_atoms
from queueing.times import TimeDistribution
from queueing.times.atomic import Atomic
from queueing.times.base import Complexes, Floats
from queueing.times.frozen import Frozen
from queueing.times.harmonics import exponential_sum

_MAX_ATOMS = 2**15
_MAX_SERVICES = 200


def busy_transforms(work: Work) -> Transformed:
    ((rate, job),) = work.streams
    first = job.transformed()

    def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
        tail, body = first.transforms(work.root(s))
        return tail / (1 - rate * tail), body

    mean, var = work.clearing_moments(first.mean, first.var)
    return replace(first, transforms=transforms, mean=mean, var=var, decay=work.branch[1])


def busy_period(work: Work) -> TimeDistribution:
    ((rate, job),) = work.streams
    time, service = busy_transforms(work), job.time
    fewest = int(np.flatnonzero(job.counts)[0])
    least = fewest * service.support()[0]
    if isinstance(service, Atomic):
        if unit := common_unit(service.values, MAX_LATTICE):
            # Batches whose sizes share a factor can put the busy period on a coarser lattice.
            units = np.round(service.values / unit).astype(int)
            unit *= math.gcd(job.common_factor * units[0], *np.diff(units))
            return LatticeTime(_in_units(work, time, service, unit, round(least / unit)), unit)
        values, weights = _largest_atoms(rate, job, service, _MAX_ATOMS)
        laplace = partial(exponential_sum, values, weights)
        atoms = staged_atoms(values, weights, laplace, np.ones(1), rate)
        start = (least, atoms.mass - atoms.sf(np.array([least]))[0]) if least else None
        return InvertedAtoms(
            time, MANY_ATOMS, parts=lambda: [atoms], bandwidth=work.bandwidth, start=start
        )
    return InvertedTime(
        time,
        work.accuracy(singular_parts_removed=False),
        parts=lambda: (
            [_served_alone(rate, job.counts[1], service)] if isinstance(service, Frozen) else []
        ),
        bandwidth=work.bandwidth,
        start=(least, 0.0) if least else None,
    )


def lcfs_wait(work: Work) -> TimeDistribution:
    """The wait under last come, first served: a busy period begun by a residual service."""
    ((rate, job),) = work.streams

    def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
        root = work.root(s)
        tail = work.sf_laplace(root)
        return work.excess_laplace(root) / (1 - tail), tail

    def jumps() -> list[Part]:
        """The density falls by `rate` times each atom of the busy period."""
        if not isinstance(job.time, Atomic):
            return []
        values, weights = _largest_atoms(rate, job, job.time, _MAX_ATOMS // 16)
        likely = weights > 1e-30
        return [residual_of(Atomic(values[likely], weights[likely]), rate * weights.sum())]

    mean, second = work.moment(2) / 2, work.moment(3) / 3
    moments = work.clearing_moments(mean, second - mean**2 if second < math.inf else math.inf)
    time = Transformed(transforms, work.load, *moments, work.branch[1], job.time.mean())
    accuracy = work.accuracy(singular_parts_removed=False)
    reach = _MAX_SERVICES * job.time.support()[1]
    return InvertedTime(time, accuracy, parts=jumps, reach=reach, bandwidth=work.bandwidth)


def _in_units(
    work: Work, time: Transformed, service: Atomic, unit: float, least: int
) -> CountDistribution:
    """The busy period as a count of `unit`, of which every service time is a multiple."""

    def tail(s: Complexes) -> Complexes:
        return time.transforms(s / unit)[0] * (s / unit) / -np.expm1(-s)

    ((_, job),) = work.streams
    shift = -work.branch[0]
    bandwidth = lattice_bandwidth(
        lambda s: work.laplace(shift + s / unit),
        pace=float(work.laplace(np.array([shift + 0j])).real[0]) * unit,
        longest=round(service.values[-1] * (job.counts.size - 1) / unit),
    )
    terms = 2**18 if service.values.size <= FEW_ATOMS else 2**15
    return InvertedCounts(
        tail,
        mean=time.mean / unit,
        var=time.var / unit**2,
        decay=time.decay * unit,
        accuracy=replace(EXACT, worst=1e-5, max_terms=terms),
        bandwidth=bandwidth,
        least=least,
    )


def _largest_atoms(
    rate: float, job: RandomSum, service: Atomic, budget: int
) -> tuple[Floats, Floats]:
    """Busy periods of few services. By the ballot theorem, n services that take a time t in all
    are one busy period with probability P(n customers arrive in t) / (rate * t).
    """
    batches = [np.pad(job.counts, (0, _MAX_SERVICES))[: _MAX_SERVICES + 1]]
    times: list[Floats] = []
    masses: list[Floats] = []
    for n, (t, weights) in enumerate(sums_of(service, 4 * budget), start=1):
        if n > _MAX_SERVICES or (n > 1 and sum(x.size for x in times) + t.size > budget):
            break
        chance = np.zeros(t.shape)
        for j, sizes in enumerate(batches):
            if sizes[n]:
                logs = scipy.special.xlogy(j, rate * t) - rate * t - math.lgamma(j + 2)
                chance += sizes[n] * np.exp(logs)
        batches.append(np.convolve(batches[-1], job.counts)[: _MAX_SERVICES + 1])
        times.append(t[t > 0])
        masses.append((weights * chance)[t > 0])
    order = np.argsort(np.concatenate(times))
    return np.concatenate(times)[order], np.concatenate(masses)[order]


def _served_alone(rate: float, weight: float, service: Frozen) -> Part:
    """Busy periods of one service, during which nobody arrives."""
    # The copy's panels follow the service time already, and these cuts follow the exponential.
    edges = np.union1d(service.survival.edges, np.arange(160) / rate)
    edges = edges[edges <= min(service.survival.edges[-1], 160 / rate)]

    def alone(t: Floats) -> Floats:
        return np.exp(-rate * t) * service.survival(t)

    later = resample(alone, edges).tail_integral()
    return Part(
        weight * float(service.laplace(rate).real),
        lambda t: weight * (np.exp(-rate * t) * service.sf(t) - rate * later(t)),
        lambda t: weight * np.exp(-rate * t) * service.pdf(t),
        lambda s: weight * service.laplace(s + rate),
    )
