"""Poisson arrivals at exponential servers: M/M/m/K/M and its relatives."""

from functools import cached_property

import numpy as np

from queueing import checks
from queueing.classic.birth_death import BirthDeath
from queueing.classic.stage_time import StageTime, response_behind, wait_behind
from queueing.counts import Tabulated
from queueing.markov.birth_death import ByStateLike, size_limit
from queueing.markov.poisson import PoissonCount
from queueing.markov.tails import fewer
from queueing.markov.weights import likely_range
from queueing.model import Model
from queueing.times import Exponential, TimeDistribution


class _Servers(BirthDeath):
    """A birth-death queue with identical exponential servers, first come first served."""

    def __init__(
        self, birth_rates: ByStateLike, service_rate: float, servers: int, capacity: int | None
    ) -> None:
        self.service_rate = checks.positive("service_rate", service_rate)
        self.servers = size_limit("servers", servers)
        deaths = self.service_rate * np.arange(self.servers + 1)
        super().__init__(birth_rates=birth_rates, death_rates=deaths, capacity=capacity)

    @cached_property
    def load(self) -> float:
        """The work offered per unit of time and server, lost arrivals included."""
        return self._births.average(self.queue_length) / (self.servers * self.service_rate)

    @cached_property
    def utilization(self) -> float:
        """The share of its time that a server is busy."""
        return min(self.throughput / (self.servers * self.service_rate), 1.0)

    @cached_property
    def number_waiting(self) -> Tabulated:
        """The customers not yet in service, at a random time."""
        return fewer(self.queue_length, self.servers)

    @cached_property
    def wait(self) -> TimeDistribution:
        """The time until service starts, for those who get in."""
        return wait_behind(self._seen_by_admitted, self.servers, self.service_rate)

    @cached_property
    def response(self) -> TimeDistribution:
        """The wait plus the service, for those who get in."""
        return response_behind(self._seen_by_admitted, self.servers, self.service_rate)


class MMm(_Servers):
    """M/M/m/K/M: Poisson arrivals at exponential servers. The defaults give M/M/1.

    Parameters
    ----------
    arrival_rate : float
        Poisson arrivals per unit of time.
    service_rate : float
        Services per unit of time of a busy server.
    servers : int, optional
        The number of servers.
    capacity : int, optional
        The most customers in the system, those in service included. It is unlimited by default.
    population : int, optional
        The number of customers that exist. `arrival_rate` is then the rate of each customer who is
        not in the system.

    Attributes
    ----------
    queue_length, number_waiting, seen_by_arrivals : CountDistribution
        The number in the system at a random time, those of them not yet in service, and the number
        that an arrival finds.
    wait, response : TimeDistribution
        The time before service starts, and the wait plus the service, first come first served.
    load, utilization, blocking : float
        The offered load, the busy share of a server, and the share of arrivals that is lost.
    throughput : float
        Customers served per unit of time.

    Examples
    --------
    >>> from queueing import MMm
    >>> queue = MMm(arrival_rate=1, service_rate=1, capacity=4)
    >>> round(queue.blocking, 6), round(queue.response.mean(), 6)
    (0.2, 2.5)
    """

    def __init__(
        self,
        *,
        arrival_rate: float,
        service_rate: float,
        servers: int = 1,
        capacity: int | None = None,
        population: int | None = None,
    ) -> None:
        self.arrival_rate = checks.non_negative("arrival_rate", arrival_rate)
        births: ByStateLike = self.arrival_rate
        if population is not None:
            births = self.arrival_rate * np.arange(size_limit("population", population), -1, -1)
        elif capacity is None:
            most = size_limit("servers", servers) * checks.positive("service_rate", service_rate)
            checks.stable(self.arrival_rate / most)
        super().__init__(births, service_rate, servers, capacity)


class DiscouragedArrivals(_Servers):
    """One exponential server, whose arrivals slow down as the queue grows. Every load is stable.

    Parameters
    ----------
    arrival_rate : float
        With n present, `arrival_rate` / (n + 1) customers arrive per unit of time.
    service_rate : float
        Services per unit of time of the busy server.

    Attributes
    ----------
    queue_length, wait, response, load, utilization, blocking
        As in `MMm`. A discouraged customer does not count as offered or as lost.

    Examples
    --------
    >>> from queueing import DiscouragedArrivals
    >>> round(DiscouragedArrivals(arrival_rate=3, service_rate=1).queue_length.mean(), 6)
    3.0
    """

    def __init__(self, *, arrival_rate: float, service_rate: float) -> None:
        self.arrival_rate = checks.non_negative("arrival_rate", arrival_rate)
        mean = self.arrival_rate / checks.positive("service_rate", service_rate)
        longest = size_limit(
            "the longest queue", likely_range(checks.finite("the mean queue", mean))[1]
        )
        births = np.append(self.arrival_rate / np.arange(1, longest + 1), 0)
        super().__init__(births, service_rate, 1, None)


class MMInf(Model):
    """M/M/inf: Poisson arrivals that are all served at once, for an exponential time.

    Parameters
    ----------
    arrival_rate : float
        Poisson arrivals per unit of time.
    service_rate : float
        Services per unit of time of a busy server.

    Attributes
    ----------
    queue_length : CountDistribution
        The number in service at a random time, which is also what arrivals see.
    wait, response : TimeDistribution
        The wait, which is 0, and the service time.
    load, utilization, blocking : float
        The offered work, which is the mean number of busy servers. The other two are 0.

    Examples
    --------
    >>> from queueing import MMInf
    >>> MMInf(arrival_rate=30, service_rate=2).queue_length.mean()
    15.0
    """

    blocking = utilization = 0.0

    def __init__(self, *, arrival_rate: float, service_rate: float) -> None:
        self.throughput = self.arrival_rate = checks.non_negative("arrival_rate", arrival_rate)
        self.service_rate = checks.positive("service_rate", service_rate)
        self.load = self.arrival_rate / self.service_rate
        self.queue_length = PoissonCount(self.load)
        self.seen_by_arrivals = self.queue_length
        self.wait: TimeDistribution = StageTime(Tabulated([1]), self.service_rate)
        self.response: TimeDistribution = Exponential(mean=1 / self.service_rate)
