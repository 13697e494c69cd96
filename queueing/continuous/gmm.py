"""G/M/m: independent interarrival times of any distribution, and exponential servers.

The number that arrivals find is a Markov chain. It is geometric once all servers are busy, with
a ratio that is the root of one equation (Kleinrock, chapter 6).
"""

from functools import cached_property

import numpy as np
import scipy

from queueing import checks
from queueing.continuous.exponentials import Exponentials
from queueing.continuous.gg1 import interarrival_time
from queueing.continuous.sums import RandomSum, add
from queueing.counts import CountDistribution, Tabulated
from queueing.inversion.inverted import EXACT, InvertedTime
from queueing.model import Model
from queueing.times import Exponential, TimeDistribution
from queueing.times.base import Floats

MAX_SERVERS = 1000


class GMm(Model):
    """Any interarrival time, and several exponential servers that share one unlimited queue.

    Customers are served in order of arrival. All results describe the steady state.

    Parameters
    ----------
    interarrival : time distribution
        The time from one arrival to the next. Results are in its unit.
    service_rate : float
        Services per unit of time, of one busy server.
    servers : int, optional
        From 1 to 1,000.

    Attributes
    ----------
    utilization : float
        The mean share of the time that a server is busy.
    load : float
        The work offered per unit of time to each server, not to all of them together. So here
        it equals `utilization`.
    blocking : float
        The share of arrivals that are lost, which is 0.
    wait, response : TimeDistribution
        A customer's time before its service starts, and until it ends.
    queue_length, seen_by_arrivals : CountDistribution
        The number in the system at a random instant, and just before an arrival.

    Raises
    ------
    UnstableQueueError
        If the load is 1 or more.

    Examples
    --------
    >>> from queueing import Exponential, GMm
    >>> queue = GMm(interarrival=Exponential(mean=1), service_rate=1, servers=2)
    >>> print(queue.load, queue.wait.sf(0).round(4))
    0.5 0.3333
    """

    blocking = 0.0

    def __init__(self, *, interarrival: object, service_rate: float, servers: int = 1) -> None:
        self.interarrival = interarrival_time(interarrival)
        self.service_rate = checks.positive("service_rate", service_rate)
        self.servers = checks.whole("servers", servers, 1)
        if self.servers > MAX_SERVERS:
            raise ValueError(f"servers must be at most {MAX_SERVERS}, got {servers}")
        self._full_rate = self.servers * self.service_rate
        self.load = self.utilization = checks.stable(
            1 / (self.interarrival.mean() * self._full_rate)
        )

    @cached_property
    def _decay(self) -> float:
        """The rate of the exponential wait of those who must wait."""

        def surplus(x: float) -> float:
            return float(self._full_rate * self.interarrival.sf_laplace(x).real - 1)

        if surplus(self._full_rate) >= 0:
            return self._full_rate
        return float(scipy.optimize.brentq(surplus, 0, self._full_rate, xtol=1e-300, rtol=1e-15))

    @cached_property
    def _ratio(self) -> float:
        """The ratio of each probability to the one before, once all servers are busy."""
        return max(float(self.interarrival.laplace(self._decay).real), 0.0)

    def _transitions(self) -> Floats:
        """At [i, j]: the chance that an arrival who finds i is followed by one who finds j.

        The last row stands for all i from servers - 1 up, weighted as they occur. Departures
        are made a thinned Poisson stream, so that only positive terms are added.
        """
        m, ratio, gaps = self.servers, self._ratio, self.interarrival
        # After 40 m events everyone has left, unless the queue was very long.
        tails = gaps.poisson_tail(self._full_rate, 40 * m)
        terms = max(int(np.count_nonzero(tails > 1e-25)), 1)
        chances = gaps.poisson_sequence(self._full_rate, terms)
        leaving = np.arange(m + 1) / m
        state, total = np.eye(m, m + 1, k=1), np.zeros((m, m + 1))
        for k, chance in enumerate(chances):
            total += chance * state
            left = state * leaving
            state -= left
            state[:, :-1] += left[:, 1:]
            state[-1, -1] += ratio ** (k + 1)
        # From there on, each event shrinks what is left of the long queues by `ratio`.
        beyond, weight = tails[terms - 1], self._full_rate / self._decay
        unseen = ratio - chances @ ratio ** np.arange(terms)
        shrunk = np.clip(unseen / max(ratio**terms, 1e-300), 0, beyond)
        total[:-1, 0] += beyond
        total[-1] += shrunk * state[-1]
        total[-1, 0] += (beyond - shrunk) * weight
        return total

    @cached_property
    def _found(self) -> Floats:
        """P(an arrival finds k) for k below `servers`, by balancing the crossings of each level."""
        found = np.eye(self.servers)[-1]
        if self.servers > 1:
            down = np.cumsum(self._transitions(), axis=1)
            up = self.interarrival.laplace(self.service_rate * np.arange(self.servers)).real
            for level in range(self.servers - 1, 0, -1):
                flow = found[level:] @ down[level:, level - 1]
                found *= max(up[level], 0.0)  # rather than divide by what may have underflowed
                found[level - 1] = flow
                found /= found.sum()
        return np.asarray(
            found / (found.sum() + found[-1] * self._ratio * self._full_rate / self._decay)
        )

    @cached_property
    def seen_by_arrivals(self) -> CountDistribution:
        """The number in the system that an arrival finds."""
        return Tabulated(self._found, tail_ratio=self._ratio)

    @cached_property
    def queue_length(self) -> CountDistribution:
        """The number in the system at a random instant."""
        busy = self._found * self.load * self.servers / np.arange(1, self.servers + 1)
        total = busy.sum() + busy[-1] * self._ratio * self._full_rate / self._decay
        return Tabulated(np.append(max(1 - total, 0.0), busy), tail_ratio=self._ratio)

    @cached_property
    def wait(self) -> Exponentials:
        """A customer's time in the queue, before its service starts."""
        waits = self._found[-1] * self._ratio * self._full_rate / self._decay
        return Exponentials(np.array([waits + 0j]), np.array([self._decay + 0j]))

    @cached_property
    def response(self) -> TimeDistribution:
        """A customer's time in the system: wait plus service."""
        service = RandomSum(Exponential(mean=1 / self.service_rate)).transformed()
        return InvertedTime(add(self.wait.transformed(), service), EXACT)


class GM1(GMm):
    """Any interarrival time, and one exponential server. It has the results of `GMm`.

    Parameters
    ----------
    interarrival : time distribution
        The time from one arrival to the next. Results are in its unit.
    service_rate : float
        Services per unit of time while the server is busy.

    Examples
    --------
    >>> from queueing import GM1, Deterministic
    >>> print(GM1(interarrival=Deterministic(1.25), service_rate=1).wait.sf(0).round(4))
    0.6286
    """

    def __init__(self, *, interarrival: object, service_rate: float) -> None:
        super().__init__(interarrival=interarrival, service_rate=service_rate, servers=1)
