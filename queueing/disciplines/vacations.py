"""M/G/1 with vacations, by the Fuhrmann-Cooper decomposition.

The wait is that of the plain M/G/1 queue, plus an independent time: what remains of the vacation,
if any, at a random instant at which the server is not serving.
"""

import math
from functools import cached_property
from typing import Literal, cast

import numpy as np

from queueing import checks
from queueing.continuous.mg1 import MG1, service_time
from queueing.continuous.sums import RandomSum, add
from queueing.continuous.work import Work
from queueing.counts import CountDistribution
from queueing.customer_times import inverted_response, inverted_wait
from queueing.inversion.inverted import InvertedCounts, Transformed
from queueing.lossless import Lossless
from queueing.series import in_series
from queueing.times import InputTime, TimeDistribution
from queueing.times.base import Complexes, Floats

# A bounded vacation of more than this many mean services is added by convolution.
_LONG_VACATION = 10


class MG1Vacations(Lossless):
    """Poisson arrivals at one server that goes away whenever its queue becomes empty.

    This models a line that sleeps to save energy, or that serves other traffic when it is free.

    Parameters
    ----------
    arrival_rate : float
        Arrivals per unit of time.
    service, vacation : time distribution
        The time that one service takes, and the time that the server is away.
    policy : {"multiple", "single"}, optional
        What the server does if the queue is still empty after a vacation. With "multiple" it takes
        another vacation, and with "single" it waits for the next arrival.

    Attributes
    ----------
    queue_length : CountDistribution
        The number in the system at a random time.
    wait, response : TimeDistribution
        The time before service starts, and the wait plus the service, first come first served.
    residual_vacation : TimeDistribution
        What is left of the vacation, for an arrival that finds the server not serving.
    load, utilization, blocking : float
        The offered load, the share of time spent serving, and the share of arrivals lost (0).

    Examples
    --------
    >>> from queueing import Deterministic, MG1Vacations
    >>> line = MG1Vacations(arrival_rate=0.5, service=Deterministic(1), vacation=Deterministic(4))
    >>> print(f"{line.wait.mean():.4f} {line.wait.ppf(0.99):.4f}")
    2.5000 6.0460
    """

    def __init__(
        self,
        *,
        arrival_rate: float,
        service: object,
        vacation: object,
        policy: Literal["multiple", "single"] = "multiple",
    ) -> None:
        if policy not in ("multiple", "single"):
            raise ValueError(f"policy must be 'multiple' or 'single', got {policy!r}")
        self.policy = policy
        self.arrival_rate = checks.positive("arrival_rate", arrival_rate)
        self.service, self.vacation = service_time(service), service_time(vacation, "vacation")
        checks.finite("the mean of vacation", self.vacation.mean())
        self._work = Work([(self.arrival_rate, RandomSum(self.service))])
        self.load = checks.stable(self._work.load)

    @cached_property
    def residual_vacation(self) -> "_Remaining":
        """What is left of the vacation, for an arrival that finds the server not serving."""
        # The mean time without serving in one cycle: a vacation, and perhaps an idle period.
        cycle, rate = self.vacation.mean(), self.arrival_rate
        if self.policy == "single":
            cycle += max(float(self.vacation.laplace(rate).real), 0.0) / rate
        return _Remaining(self.vacation, cycle)

    @cached_property
    def _wait(self) -> Transformed:
        return add(self._work.workload(), self.residual_vacation.transformed())

    @cached_property
    def _plain(self) -> MG1 | None:
        """The queue without vacations, if these end too sharply for the sum to be inverted."""
        if _LONG_VACATION * self.service.mean() < self.vacation.support()[1] < math.inf:
            return MG1(arrival_rate=self.arrival_rate, service=self.service)
        return None

    @cached_property
    def wait(self) -> TimeDistribution:
        """A customer's time in the queue, before its service starts."""
        if self._plain:
            return cast(TimeDistribution, in_series([self._plain.wait, self.residual_vacation]))
        return inverted_wait(self._wait, self.service, self.vacation)

    @cached_property
    def response(self) -> TimeDistribution:
        """A customer's time in the system: wait plus service."""
        if self._plain:
            return cast(TimeDistribution, in_series([self._plain.response, self.residual_vacation]))
        return inverted_response(self._wait, self.service, self.vacation)

    @cached_property
    def queue_length(self) -> CountDistribution:
        """The number in the system at a random time: the arrivals during a response time."""
        rate, time = self.arrival_rate, add(self._wait, RandomSum(self.service).transformed())

        def tail(s: Complexes) -> Complexes:
            return rate * time.transforms(np.asarray(-rate * np.expm1(-s), dtype=complex))[0]

        both = Work([(rate, RandomSum(self.service)), (rate, RandomSum(self.vacation))])
        return InvertedCounts(
            tail,
            mean=rate * time.mean,
            var=rate * time.mean + rate**2 * time.var,
            decay=math.log1p(time.decay / rate),
            accuracy=both.accuracy(singular_parts_removed=True),
            bandwidth=lambda n: 0.0,
        )


class _Remaining(TimeDistribution):
    """What is left of the vacation at a random instant of the time `cycle` without serving."""

    def __init__(self, vacation: InputTime, cycle: float) -> None:
        self._vacation, self._cycle = vacation, cycle

    def support(self) -> tuple[float, float]:
        return 0.0, self._vacation.support()[1]

    def mean(self) -> float:
        return self._vacation.moment(2) / (2 * self._cycle)

    def var(self) -> float:
        square = self._vacation.moment(3) / (3 * self._cycle)
        return square - self.mean() ** 2 if math.isfinite(square) else math.inf

    def _pdf(self, t: Floats) -> Floats:
        return np.asarray(self._vacation.sf(t) / self._cycle)

    def _sf(self, t: Floats) -> Floats:
        return self._vacation.excess(t) / self._cycle

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)

    def transformed(self) -> Transformed:
        vacation, cycle = self._vacation, self._cycle
        return Transformed(
            lambda s: (vacation.excess_laplace(s) / cycle, vacation.sf_laplace(s) / cycle),
            positive=vacation.mean() / cycle,
            mean=self.mean(),
            var=self.var(),
            decay=0.999 * vacation.decay,
            scale=vacation.mean(),
        )
