"""The bulk-service queue when the time between services has a heavy tail."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from queueing.bulk.arrivals import folded_table
from queueing.bulk.convolution import convolve
from queueing.counts import CountDistribution, Tabulated
from queueing.errors import ConvergenceError
from queueing.inversion.generating import power_series, tail_sums
from queueing.inversion.inverted import NUMERICAL, InvertedCounts
from queueing.times import InputTime
from queueing.times.base import Complexes, Floats

_LONGEST = 2**18


class HeavyTailedLength(CountDistribution):
    """A queue length that comes from a table for short queues, and from inversion for long ones.

    The probability of a short queue depends on the far tail of the arrivals only through the mass
    and the mean of that tail. So the tail is replaced by two points with the same mass and mean
    ("folded"), and the solution is used up to half of the count where the tail was cut. That
    solution also fixes the generating function, which is inverted for longer queues.
    """

    def __init__(
        self,
        service: InputTime,
        rate: float,
        capacity: CountDistribution,
        solve: Callable[[Floats], CountDistribution],
    ) -> None:
        self._service, self._rate, self._capacity, self._solve = service, rate, capacity, solve
        self._spare_capacity = capacity.mean() - rate * service.mean()
        self._reach = 2 ** math.ceil(math.log2(max(128, 4 * capacity.isf(0.01))))
        self._fold()
        while True:
            k = np.arange(self._reach)
            before = self._body.sf(k)
            self._grow()
            if np.allclose(before, self._body.sf(k), rtol=1e-8, atol=1e-14):
                break

    def _fold(self) -> None:
        self._arrivals = folded_table(self._service, self._rate, 2 * self._reach)
        self._body = self._solve(self._arrivals)

    def _grow(self) -> None:
        if self._arrivals.size > _LONGEST:
            raise ConvergenceError("the capacity is too large for a service time with this tail")
        self._reach *= 2
        self._fold()

    @cached_property
    def _far(self) -> CountDistribution:
        """From the generating function, whose one unknown is the capacity that goes unused."""
        service, rate, capacity = self._service, self._rate, self._capacity.table()
        unused = convolve(capacity, self._body.pmf(np.arange(capacity.size))[::-1])
        unused_excess = tail_sums(tail_sums(unused[capacity.size - 1 :]))
        capacity_above = tail_sums(capacity)
        capacity_excess = tail_sums(capacity_above)

        def tail(s: Complexes) -> Complexes:
            """Every factor 1 - z is divided out by hand, so that nothing cancels near z = 1."""
            gap, inverse = -np.expm1(-s), np.exp(s)
            during = rate * service.sf_laplace(rate * gap)
            spread = rate**2 * service.excess_laplace(rate * gap)
            spread += inverse * power_series(capacity_excess, inverse)
            spread -= during * (power_series(capacity_above, inverse) - 1)
            left = spread - inverse * power_series(unused_excess, inverse)
            return np.asarray(
                during + (1 - gap * during) * left / (self._spare_capacity + gap * spread)
            )

        return InvertedCounts(
            tail,
            mean=self.mean(),
            var=self.var(),
            decay=0.0,
            accuracy=NUMERICAL,
            bandwidth=lambda n: 0.0,
        )

    def _joined(self, name: str, k: Floats) -> Floats:
        values: Floats = getattr(self._body, name)(k)
        if (far := k > self._reach).any():
            values[far] = getattr(self._far, name)(k[far])
        return values

    def _sf(self, k: Floats) -> Floats:
        return self._joined("sf", k)

    def _pmf(self, k: Floats) -> Floats:
        return self._joined("pmf", k)

    def _cdf(self, k: Floats) -> Floats:
        return 1 - self._sf(k)

    def _check_quantiles(self, counts: Floats, above: Floats) -> None:
        if (far := counts > self._reach).any():
            self._far._check_quantiles(counts[far], above[far])

    def _folded_away(self) -> tuple[float, float]:
        """What the fold took from E[v^2] and E[v^3], v being the arrivals."""
        first, second, third = (self._rate**n * self._service.moment(n) for n in (1, 2, 3))
        k = np.arange(float(self._arrivals.size))
        return (
            float(second + first - self._arrivals @ k**2),
            float(third + 3 * second + first - self._arrivals @ k**3),
        )

    def mean(self) -> float:
        return float(self._body.mean() + self._folded_away()[0] / (2 * self._spare_capacity))

    def var(self) -> float:
        """The fold leaves the idle capacity as it is, so Lindley's moment equations correct it."""
        square, cube = self._folded_away()
        if math.isinf(cube):
            return math.inf
        arrivals, spare = Tabulated(self._arrivals), self._spare_capacity
        left, rise = self._body.mean() - arrivals.mean(), square / (2 * spare)
        step_square = arrivals.var() + self._capacity.var() + spare**2 + square
        more = (cube / 3 + square * (left - self._capacity.mean()) + rise * step_square) / spare
        return float(self._body.var() + square + more - rise * (2 * left + rise))
