"""Birth-death queues, whose length changes by one at a time, by their product form."""

from functools import cached_property

import numpy as np

from queueing.counts import Tabulated
from queueing.markov.birth_death import ByState, ByStateLike, population, size_limit
from queueing.markov.tails import normalized
from queueing.model import Model


class BirthDeath(Model):
    """A queue whose arrival and departure rates depend on the number n present.

    Parameters
    ----------
    birth_rates, death_rates : float, callable or array_like
        Arrivals and departures per unit of time. Each is a number, a function of n, or a sequence
        from n = 0 whose last entry holds for all larger n. A sequence of death rates therefore
        starts with 0.
    capacity : int, optional
        Arrivals that find this many present are lost. Without a capacity, a function is evaluated
        until the tail is negligible.

    Attributes
    ----------
    queue_length : CountDistribution
        The number present at a random time in the long run, from an empty start.
    seen_by_arrivals : CountDistribution
        The number that an arrival finds.
    blocking, throughput, mean_response : float
        The share of arrivals that is lost, the departures per unit of time, and the mean time in
        the system.

    Examples
    --------
    >>> from queueing import BirthDeath
    >>> BirthDeath(birth_rates=1, death_rates=lambda n: n, capacity=2).queue_length.pmf([0, 1, 2])
    array([0.4, 0.4, 0.2])
    """

    def __init__(
        self, *, birth_rates: ByStateLike, death_rates: ByStateLike, capacity: int | None = None
    ) -> None:
        self._births = ByState("birth_rates", birth_rates)
        self._deaths = ByState("death_rates", death_rates, first=1)
        self.capacity = None if capacity is None else size_limit("capacity", capacity)
        self.queue_length = population(self._births, self._deaths, self.capacity)

    @cached_property
    def seen_by_arrivals(self) -> Tabulated:
        """The number that an arrival finds, whether or not it gets in."""
        length = self.queue_length
        weights = length.probabilities * self._births.table(len(length.probabilities))
        return normalized(weights, length.tail_ratio) if weights.any() else length

    @cached_property
    def blocking(self) -> float:
        """The share of arrivals that find no room."""
        if self.capacity is None or not self._births.average(self.queue_length):
            return 0.0
        return float(self.seen_by_arrivals.pmf(self.capacity))

    @cached_property
    def throughput(self) -> float:
        """Customers served per unit of time."""
        return self._deaths.average(self.queue_length)

    @cached_property
    def mean_response(self) -> float:
        """The mean time in the system of those who get in, in any order of service."""
        if not self.throughput:
            raise ValueError("nobody is served in the long run, so there is no mean response")
        return self.queue_length.mean() / self.throughput

    @cached_property
    def _seen_by_admitted(self) -> Tabulated:
        seen = self.seen_by_arrivals
        if self.capacity is None:
            return seen
        return normalized(np.asarray(seen.probabilities[: self.capacity]))
