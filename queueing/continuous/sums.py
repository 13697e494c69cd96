"""Transforms and moments of sums of independent times, such as the services of one batch."""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from queueing.inversion.generating import power_series, tail_sums
from queueing.inversion.inverted import Transformed
from queueing.times import InputTime
from queueing.times.atomic import Atomic
from queueing.times.base import Complexes, Floats
from queueing.times.frozen import Frozen


class RandomSum:
    """The sum of k copies of `time` with probability counts[k]: one copy by default."""

    def __init__(self, time: InputTime, counts: Floats | None = None) -> None:
        self.time = time
        self.counts = np.array([0.0, 1.0]) if counts is None else counts
        self.single = self.counts.size == 2 and self.counts[0] == 0

    @cached_property
    def above(self) -> Floats:
        """P(more than k copies)."""
        return tail_sums(self.counts)

    @cached_property
    def twice_above(self) -> Floats:
        return tail_sums(self.above)

    @cached_property
    def common_factor(self) -> int:
        """The largest whole number that divides every possible number of copies."""
        return int(np.gcd.reduce(np.flatnonzero(self.counts)))

    def factorial_moment(self, order: int) -> float:
        """E[K (K - 1) ... (K - order + 1)] for the number K of copies."""
        return math.fsum(p * math.perm(k, order) for k, p in enumerate(self.counts.tolist()))

    def moment(self, order: int) -> float:
        """E[sum ** order], for orders 1 to 3."""
        if self.single or math.isinf(self.time.moment(order)):
            return self.time.moment(order)
        moments = [self.time.moment(k + 1) for k in range(order)]
        total = self.factorial_moment(1) * moments[-1]
        if order > 1:
            total += self.factorial_moment(order) * moments[0] ** order
        if order > 2:
            total += 3 * self.factorial_moment(2) * moments[0] * moments[1]
        return total

    def laplace(self, s: Complexes) -> Complexes:
        one: Complexes = self.time.laplace(s)
        return one if self.single else power_series(self.counts, one)

    def sf_laplace(self, s: Complexes) -> Complexes:
        tail: Complexes = self.time.sf_laplace(s)
        return tail if self.single else tail * power_series(self.above, 1 - s * tail)

    def excess_laplace(self, s: Complexes) -> Complexes:
        excess: Complexes = self.time.excess_laplace(s)
        if self.single:
            return excess
        tail = self.time.sf_laplace(s)
        pairs = tail**2 * power_series(self.twice_above, 1 - s * tail)
        return np.asarray(self.above.sum() * excess + pairs)

    def transformed(self) -> Transformed:
        zero = float(self.time.cdf(0)) if isinstance(self.time, Atomic) else 0.0
        some = self.counts.copy()
        some[0] = 0.0
        zeros = float(polynomial.polyval(zero, some)) if zero else 0.0

        def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
            one = self.time.laplace(s)
            return self.sf_laplace(s), (one if self.single else power_series(some, one)) - zeros

        mean, noisy = self.moment(1), isinstance(self.time, Frozen) or zero > 0
        return Transformed(
            transforms,
            positive=1 - float(self.counts[0]) - zeros,
            mean=mean,
            var=self.time.var() if self.single else self.moment(2) - mean**2,
            decay=self.time.decay,
            scale=self.time.mean(),
            noise=float(noisy),
            fades=not noisy,
        )


def add(first: Transformed, second: Transformed) -> Transformed:
    """The sum of two independent times."""

    def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
        (tail, body), (other_tail, other_body) = first.transforms(s), second.transforms(s)
        other = 1 - second.positive + other_body
        return tail * other + other_tail, body * other + (1 - first.positive) * other_body

    return Transformed(
        transforms,
        positive=1.0
        if second.positive == 1
        else first.positive + second.positive * (1 - first.positive),
        mean=first.mean + second.mean,
        var=first.var + second.var,
        decay=min(first.decay, second.decay),
        scale=second.scale,
        noise=max(first.noise, second.noise),
        fades=first.fades and second.fades,
    )
