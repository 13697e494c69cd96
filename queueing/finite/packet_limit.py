"""M/G/1/K, by the Markov chain of the number that each departure leaves behind.

The chain falls by at most one at a time, so it crosses each level upward as often as downward. That
gives a recursion with only positive terms. The loss is a sum of positive terms too, the arrivals
that overflow during a service, so a loss of 1e-15 has as many correct digits as one of 0.1.
"""

import math
from functools import cached_property

import numpy as np

from queueing import checks
from queueing.constant.wait import ConstantServiceWait
from queueing.continuous.mg1 import MG1, service_time
from queueing.counts import Tabulated
from queueing.customer_times import inverted_response, inverted_wait
from queueing.finite.departures import Departures
from queueing.finite.short_buffer import short_buffer_time
from queueing.finite.wait import FiniteWait, first_corners, transformed_wait, wait_moments
from queueing.markov.birth_death import size_limit
from queueing.markov.tails import fewer
from queueing.model import Model
from queueing.times import Deterministic, TimeDistribution
from queueing.times.shifted import Shifted


class MG1K(Model):
    """M/G/1/K: Poisson arrivals at one server whose buffer holds a number of packets.

    An arrival that finds the buffer full is lost. Any load is allowed. For a buffer that holds a
    number of bytes, see `MG1KBytes`.

    Parameters
    ----------
    arrival_rate : float
        Arrivals per unit of time, the lost ones included.
    service : time distribution
        The time that one service takes.
    capacity : int
        The most customers in the system, the one in service included. It is at most 2,097,152.

    Attributes
    ----------
    queue_length : CountDistribution
        The number in the system at a random time, which is also what an arrival finds.
    wait, response : TimeDistribution
        For an admitted customer, the time before service starts, and the wait plus the service.
    load, utilization, blocking : float
        The offered load, the busy share of the server, and the share of arrivals that is lost.
    throughput : float
        Customers served per unit of time.

    Examples
    --------
    >>> from queueing import MG1K, Deterministic
    >>> link = MG1K(arrival_rate=0.9, service=Deterministic(1), capacity=8)
    >>> print(f"{link.blocking:.6f} {link.wait.ppf(0.99):.4f}")
    0.027264 6.8308
    """

    def __init__(self, *, arrival_rate: float, service: object, capacity: int) -> None:
        self.arrival_rate = checks.positive("arrival_rate", arrival_rate)
        self.service = service_time(service)
        self.capacity = size_limit("capacity", capacity)
        self.load = checks.finite("the load", self.arrival_rate * self.service.mean())

    @cached_property
    def _departures(self) -> Departures:
        return Departures(self.arrival_rate, self.service, self.capacity)

    @property
    def blocking(self) -> float:
        """The share of arrivals that find the buffer full."""
        return self._departures.lost / (1 + self._departures.lost)

    @property
    def throughput(self) -> float:
        """Customers served per unit of time."""
        return self.arrival_rate / (1 + self._departures.lost)

    @property
    def utilization(self) -> float:
        """The share of its time that the server is busy."""
        return min(self.load / (1 + self._departures.lost), 1.0)

    @cached_property
    def queue_length(self) -> Tabulated:
        """The number in the system at a random time, which is also what an arrival finds."""
        chain = self._departures
        return Tabulated(np.append(chain.left, chain.lost) / (1 + chain.lost))

    @cached_property
    def wait(self) -> TimeDistribution:
        """An admitted customer's time in the queue, before its service starts."""
        shortest, longest = self.service.support()
        if self.capacity == 1:
            return Deterministic(0)
        if shortest == longest:
            return ConstantServiceWait(
                fewer(Tabulated(self._departures.left), 1),
                arrival_rate=self.arrival_rate,
                service=longest,
                moments=wait_moments(self._departures),
                most_services=self.capacity - 1,
            )
        if self._unlimited:
            return self._unlimited.wait
        return self._with_mixed_sizes(own_service=False)

    @cached_property
    def response(self) -> TimeDistribution:
        """An admitted customer's time in the system: wait plus service."""
        shortest, longest = self.service.support()
        if self.capacity == 1:
            return self.service
        if shortest == longest:
            return Shifted(self.wait, longest)
        if self._unlimited:
            return self._unlimited.response
        return self._with_mixed_sizes(own_service=True)

    def _with_mixed_sizes(self, *, own_service: bool) -> TimeDistribution:
        chain, service = self._departures, self.service
        if (short := short_buffer_time(chain, own_service=own_service)) is not None:
            return short
        wait = transformed_wait(chain)
        parts = first_corners(chain, wait.decay, own_service=own_service)
        invert = inverted_response if own_service else inverted_wait
        inverted = invert(wait, service, parts=parts)
        return FiniteWait(inverted, chain, self.capacity - 1 + own_service)

    @cached_property
    def _unlimited(self) -> MG1 | None:
        """The same queue without a limit, if the limit changes no probability by 1e-20."""
        if self.blocking * self.capacity**2 > 1e-20 or math.isinf(self.service.moment(3)):
            return None
        return MG1(arrival_rate=self.arrival_rate, service=self.service)
