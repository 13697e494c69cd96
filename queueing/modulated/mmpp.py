"""MMPP/G/1: Markov-modulated Poisson arrivals at one server, by inverting matrix transforms."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.continuous.mg1 import service_time
from queueing.counts import CountDistribution
from queueing.customer_times import inverted_response, inverted_wait
from queueing.inversion.inverted import NUMERICAL, InvertedCounts, Transformed
from queueing.lossless import Lossless
from queueing.markov import ContinuousMarkovChain, matrices
from queueing.modulated.transforms import ModulatedWork
from queueing.times import TimeDistribution

MOST_STATES = 32


class MMPPG1(Lossless):
    """MMPP/G/1: Poisson arrivals whose rate follows a Markov chain, at one server.

    This models traffic that comes in bursts. A state may offer more than the server can carry, if
    the mean load is below 1. `MarkovModulatedQueue` is the same idea in slots.

    Parameters
    ----------
    arrival_rates : array_like
        Arrivals per unit of time in each state. There may be up to 32 states.
    switching_rates : array_like
        Entry (i, j) is the rate of jumps from state i to state j. The diagonal is either zero or,
        as in a generator, minus the rest of the row. Every state must lead to every other.
    service : time distribution
        The time that one service takes.

    Attributes
    ----------
    queue_length : CountDistribution
        The number in the system at a random time.
    wait, response : TimeDistribution
        The time before service starts, and the wait plus the service, first come first served.
    workload : TimeDistribution
        The work in the system at a random time. Arrivals find more, as most come in bursts.
    arrival_rate : float
        The mean arrival rate.
    load, utilization, blocking : float
        The offered load, the busy share of the server, and the share of arrivals lost (0).

    Examples
    --------
    A source is silent for 90 service times on average, and then sends at twice the line's rate
    for 10.

    >>> from queueing import MMPPG1, Exponential
    >>> switching = [[0, 1 / 90], [1 / 10, 0]]
    >>> link = MMPPG1(arrival_rates=[0, 2], switching_rates=switching, service=Exponential(mean=1))
    >>> print(f"{link.load:.1f} {link.wait.mean():.3f} {link.wait.ppf(0.99):.2f}")
    0.2 12.343 60.41
    """

    def __init__(
        self, *, arrival_rates: ArrayLike, switching_rates: ArrayLike, service: object
    ) -> None:
        self.arrival_rates = matrices.numbers("arrival_rates", arrival_rates)
        if (states := self.arrival_rates.size) > MOST_STATES:
            raise ValueError(f"there may be at most {MOST_STATES} states, got {states}")
        switching = matrices.square("switching_rates", switching_rates)
        if switching.shape[0] != states:
            raise ValueError(f"switching_rates must have a row for each of the {states} states")
        chain = ContinuousMarkovChain(rates=switching)
        if not chain.is_irreducible:
            raise ValueError("switching_rates must lead from every state to every other")
        between = np.maximum(switching.toarray(), 0)
        self._generator, self._shares = between - np.diag(between.sum(axis=1)), chain.stationary
        mean_rate = float(self._shares @ self.arrival_rates)
        self.arrival_rate = checks.positive("the mean of arrival_rates", mean_rate)
        self.service = service_time(service)
        self.load = checks.stable(self.arrival_rate * self.service.mean())

    @cached_property
    def _work(self) -> ModulatedWork:
        return ModulatedWork(self._generator, self._shares, self.arrival_rates, self.service)

    @cached_property
    def _wait(self) -> Transformed:
        return self._work.workload(self.arrival_rates)

    @cached_property
    def workload(self) -> TimeDistribution:
        """The work in the system at a random time."""
        return inverted_wait(self._work.workload(np.ones(self._shares.size)), self.service)

    @cached_property
    def wait(self) -> TimeDistribution:
        """A customer's time in the queue, before its service starts."""
        return inverted_wait(self._wait, self.service)

    @cached_property
    def response(self) -> TimeDistribution:
        """A customer's time in the system: wait plus service."""
        return inverted_response(self._wait, self.service)

    @cached_property
    def queue_length(self) -> CountDistribution:
        """The number in the system at a random time."""
        work, service = self._work, self.service
        mean, pairs = self.arrival_rate * self._wait.mean + self.load, work.mean_pairs()
        return InvertedCounts(
            work.count_tail,
            mean=mean,
            var=2 * pairs + mean - mean**2 if math.isfinite(pairs) else math.inf,
            decay=math.log1p(work.decay * float(service.sf_laplace(-work.decay).real)),
            accuracy=NUMERICAL,
            bandwidth=lambda n: 0.0,
        )
