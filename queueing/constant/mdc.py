"""M/D/c: Poisson arrivals at several servers with a constant service time.

One service time after any instant, those who were in service have left and nobody else has. So the
number in the system is that of a bulk-service queue (Crommelin, 1932).
"""

from functools import cached_property

from queueing import checks
from queueing.bulk import BulkService
from queueing.constant.wait import ConstantServiceWait
from queueing.counts import Tabulated
from queueing.lossless import Lossless
from queueing.markov.tails import fewer
from queueing.times import Deterministic, TimeDistribution, as_time
from queueing.times.shifted import Shifted

MOST_SERVERS = 100_000


def constant_time(name: str, value: object) -> float:
    """A positive time, given as a number or as a distribution with one value."""
    if checks.is_number(value):
        return checks.positive(name, value)
    low, high = as_time(value, name).support()
    if low != high:
        raise ValueError(f"{name} must be constant: a number, or Deterministic(value)")
    return checks.positive(name, low)


class MDc(Lossless):
    """M/D/c: Poisson arrivals, a constant service time, and one queue for several servers.

    Parameters
    ----------
    arrival_rate : float
        Arrivals per unit of time.
    service : float or Deterministic
        The time that one service takes.
    servers : int, optional
        The number of servers, at most 100,000.

    Attributes
    ----------
    queue_length, number_waiting : CountDistribution
        The number in the system at a random time, and those of them not yet in service.
    wait, response : TimeDistribution
        The time before service starts, and the wait plus the service, first come first served.
    load, utilization, blocking : float
        The offered load and the busy share of each server, and the share of arrivals lost (0).

    Examples
    --------
    >>> from queueing import MDc
    >>> bundle = MDc(arrival_rate=3.6, service=1, servers=4)
    >>> print(f"{bundle.wait.mean():.4f} {bundle.wait.ppf(0.99):.4f}")
    1.0000 5.3394
    """

    def __init__(self, *, arrival_rate: float, service: object, servers: int = 1) -> None:
        self.arrival_rate = checks.positive("arrival_rate", arrival_rate)
        self.service = Deterministic(constant_time("service", service))
        self.servers = checks.whole("servers", servers, 1)
        if self.servers > MOST_SERVERS:
            raise ValueError(f"servers must be at most {MOST_SERVERS}, got {servers}")
        self.load = checks.stable(self.arrival_rate * self.service.value / self.servers)

    @cached_property
    def queue_length(self) -> Tabulated:
        """The number in the system at a random time, which is also what an arrival finds."""
        rate, servers = self.arrival_rate, self.servers
        length = BulkService(arrival_rate=rate, service=self.service, capacity=servers).queue_length
        assert isinstance(length, Tabulated)  # A constant service time has no heavy tail.
        return length

    @cached_property
    def number_waiting(self) -> Tabulated:
        """The customers not yet in service, at a random time."""
        return fewer(self.queue_length, self.servers)

    @cached_property
    def wait(self) -> TimeDistribution:
        """A customer's time in the queue, before its service starts."""
        # Those left waiting when a customer starts service are the arrivals during its wait.
        waiting, rate = self.number_waiting, self.arrival_rate
        return ConstantServiceWait(
            waiting,
            arrival_rate=rate,
            service=self.service.value,
            moments=(waiting.mean() / rate, max(waiting.var() - waiting.mean(), 0) / rate**2),
            servers=self.servers,
        )

    @cached_property
    def response(self) -> TimeDistribution:
        """A customer's time in the system: wait plus service."""
        return Shifted(self.wait, self.service.value)
