"""Single servers whose service or interarrival times are Erlang, by the method of stages."""

import math
from functools import cached_property

import numpy as np
import scipy

from queueing import checks
from queueing.classic.bulk_arrivals import BulkArrivals
from queueing.classic.stage_time import StageTime, response_behind, wait_behind
from queueing.counts import Tabulated
from queueing.lossless import Lossless
from queueing.markov.birth_death import size_limit
from queueing.markov.tails import normalized
from queueing.times import TimeDistribution


class MEr1(Lossless):
    """M/Er/1: Poisson arrivals at one server whose service time is Erlang.

    Parameters
    ----------
    arrival_rate : float
        Poisson arrivals per unit of time.
    service_rate : float
        Services per unit of time of a busy server.
    stages : int
        The exponential stages of one service.

    Attributes
    ----------
    queue_length, stages_in_system : CountDistribution
        The customers present at a random time, and the stages of service that they still need.
        Arrivals see the same distributions.
    wait, response : TimeDistribution
        The time before service starts, and the wait plus the service, first come first served.
    load, utilization, blocking : float
        The offered load, the busy share of a server, and the share of arrivals that is lost.

    Examples
    --------
    >>> from queueing import MEr1
    >>> round(MEr1(arrival_rate=0.5, service_rate=1, stages=2).wait.mean(), 6)
    0.75
    """

    def __init__(self, *, arrival_rate: float, service_rate: float, stages: int) -> None:
        self.stages = size_limit("stages", stages)
        self._stage_rate = checks.positive("service_rate", service_rate) * self.stages
        self._work = BulkArrivals(
            arrival_rate=arrival_rate, batch=self.stages, service_rate=self._stage_rate
        )
        self.load = self._work.load

    @property
    def stages_in_system(self) -> Tabulated:
        return self._work.queue_length

    @cached_property
    def queue_length(self) -> Tabulated:
        work = self.stages_in_system
        customers = len(work.probabilities) // self.stages + 2
        busy = work.pmf(np.arange(customers * self.stages) + 1).reshape(customers, -1).sum(axis=1)
        return normalized(np.append(work.pmf(0), busy), work.tail_ratio**self.stages)

    @cached_property
    def wait(self) -> TimeDistribution:
        return StageTime(self.stages_in_system, self._stage_rate)

    @cached_property
    def response(self) -> TimeDistribution:
        work = self.stages_in_system
        with_own = np.append(np.zeros(self.stages), work.probabilities)
        return StageTime(normalized(with_own, work.tail_ratio), self._stage_rate)


class ErM1(Lossless):
    """Er/M/1: Erlang times between arrivals, at one exponential server.

    Parameters
    ----------
    arrival_rate : float
        Arrivals per unit of time.
    service_rate : float
        Services per unit of time of a busy server.
    stages : int
        The exponential stages of the time between two arrivals.

    Attributes
    ----------
    queue_length, seen_by_arrivals : CountDistribution
        The customers present at a random time, and those that an arrival finds.
    stages_in_system : CountDistribution
        `stages` for each customer present, plus the stages that the next arrival has passed.
    wait, response : TimeDistribution
        The time before service starts, and the wait plus the service, first come first served.
    load, utilization, blocking : float
        The offered load, the busy share of a server, and the share of arrivals that is lost.

    Examples
    --------
    >>> from queueing import ErM1
    >>> round(ErM1(arrival_rate=0.5, service_rate=1, stages=2).wait.mean(), 6)
    0.618034
    """

    def __init__(self, *, arrival_rate: float, service_rate: float, stages: int) -> None:
        self.stages = size_limit("stages", stages)
        self._service_rate = checks.positive("service_rate", service_rate)
        rate = checks.positive("arrival_rate", arrival_rate)
        self.load = checks.stable(rate / self._service_rate)

    @cached_property
    def _decay(self) -> float:
        """Minus the logarithm of the ratio between successive terms of `stages_in_system`."""

        def excess(y: float) -> float:
            exprel = scipy.special.exprel
            return float(exprel(-self.stages * y) / exprel(y) - self.load)

        beyond = math.log1p(2 / (self.stages * self.load))
        return float(scipy.optimize.brentq(excess, 0, beyond, xtol=1e-300))

    @cached_property
    def stages_in_system(self) -> Tabulated:
        when_empty = -np.expm1(-self._decay * np.arange(1, self.stages + 1)) / self.stages
        first_busy = -self.load * math.expm1(-self._decay)
        return normalized(np.append(when_empty, first_busy), math.exp(-self._decay))

    @cached_property
    def seen_by_arrivals(self) -> Tabulated:
        return normalized(np.ones(1), math.exp(-self.stages * self._decay))

    @cached_property
    def queue_length(self) -> Tabulated:
        seen = self.seen_by_arrivals
        return normalized(np.array([1 - self.load, self.load * seen.pmf(0)]), seen.tail_ratio)

    @cached_property
    def wait(self) -> TimeDistribution:
        return wait_behind(self.seen_by_arrivals, 1, self._service_rate)

    @cached_property
    def response(self) -> TimeDistribution:
        return response_behind(self.seen_by_arrivals, 1, self._service_rate)
