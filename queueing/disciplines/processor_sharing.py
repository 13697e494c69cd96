"""M/G/1 with processor sharing.

The number in the system is geometric, and the mean response is proportional to a job's size, for
any service distribution. The distribution of the response comes from the eigenvalues of a Markov
chain for exponential service, and otherwise from its Laplace transform (see `sharing_transform`).
"""

import math
from functools import cached_property

import numpy as np
import scipy

from queueing import checks
from queueing.continuous.exponentials import Exponentials
from queueing.continuous.mg1 import MG1, service_time
from queueing.counts import Tabulated
from queueing.disciplines.sharing_transform import constant_response, general_response
from queueing.lossless import Lossless
from queueing.times import Erlang, TimeDistribution
from queueing.times.piecewise import quadrature

_MOST_STATES = 2500


class ProcessorSharing(Lossless):
    """Poisson arrivals at one server that divides its speed equally among all who are present.

    This models flows that share a link fairly, as under fair queueing or TCP. Nobody waits: every
    customer is served from its arrival on, but more slowly than it would be alone.

    Parameters
    ----------
    arrival_rate : float
        Arrivals per unit of time.
    service : time distribution
        The time that a customer would take with the server to itself.

    Attributes
    ----------
    queue_length : CountDistribution
        The number in the system at a random time, which is also what an arrival finds.
    response : TimeDistribution
        A customer's time in the system.
    slowdown, mean_response : float
        The mean response of a customer of any size divided by its service time, and the mean
        response of all customers.
    load, utilization, blocking : float
        The offered load, the busy share of the server, and the share of arrivals lost (0).

    Examples
    --------
    >>> from queueing import Exponential, ProcessorSharing
    >>> link = ProcessorSharing(arrival_rate=0.8, service=Exponential(mean=1))
    >>> print(f"{link.slowdown:.1f} {link.response.ppf(0.99):.3f}")
    5.0 36.941
    """

    def __init__(self, *, arrival_rate: float, service: object) -> None:
        self.arrival_rate = checks.positive("arrival_rate", arrival_rate)
        self.service = service_time(service)
        self.load = checks.stable(self.arrival_rate * self.service.mean())
        self.slowdown: float = 1 / (1 - self.load)
        self.mean_response: float = self.slowdown * self.service.mean()

    @cached_property
    def queue_length(self) -> Tabulated:
        """The number in the system at a random time, which is also what an arrival finds."""
        return Tabulated([1 - self.load], self.load)

    @cached_property
    def response(self) -> TimeDistribution:
        """A customer's time in the system."""
        service, states = self.service, math.ceil(math.log(1e-20) / math.log(self.load)) + 20
        if isinstance(service, Erlang) and service.stages == 1 and states <= _MOST_STATES:
            return self._exponential_response(states)
        shortest, longest = service.support()
        solve = constant_response if shortest == longest else general_response
        return solve(self.arrival_rate, service, self.mean_response, self._variance())

    def _exponential_response(self, states: int) -> TimeDistribution:
        """The time until a chain is absorbed, whose state n is the number of other customers.

        The chain is reversible, so the time is a mixture of exponentials with positive weights.
        """
        load, n = self.load, np.arange(states)
        leaving = np.where(n < states - 1, 1 + load, 1.0)
        rates, vectors = scipy.linalg.eigh_tridiagonal(
            leaving, -np.sqrt(load * n[1:] / (n[1:] + 1))
        )
        weights = (np.sqrt(load**n / (n + 1)) @ vectors) ** 2 / rates
        return Exponentials(weights / weights.sum() + 0j, rates / self.service.mean() + 0j)

    def _variance(self) -> float:
        """Yashkov's formula, which needs the wait W of the first-come-first-served queue.

        It is slowdown^2 (var(S) + 2 * integral of E[max(S - t, 0)] P(W > t) dt).
        """
        service = self.service
        if math.isinf(service.var()):
            return math.inf
        wait = MG1(arrival_rate=self.arrival_rate, service=service).wait
        edges = service.survival.edges
        edges = np.union1d(edges[:: edges.size // 256 + 1], np.linspace(0, service.isf(1e-3), 33))
        edges = np.union1d(edges, service.survival.edges[-1])
        # The integrand is negligible once the service time's excess is.
        edges = edges[: np.count_nonzero(service.excess(edges) > 1e-12 * service.mean()) + 1]
        t, weights = (array.ravel() for array in quadrature(edges[:-1], edges[1:], 8))
        shared = float(weights @ (service.excess(t) * wait.sf(t)))
        return self.slowdown**2 * (service.var() + 2 * shared)
