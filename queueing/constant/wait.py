"""The wait of Poisson arrivals when the service time is constant, by Franx's formula (2001).

With c servers and service time D, a customer waits longer than t exactly when the customers left
waiting by an earlier instant, plus the Poisson arrivals in the time k D - t, number at least k c.
Here k is the first whole number with k D > t. Every term of the sum is positive.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from queueing.counts import CountDistribution
from queueing.markov.poisson import poisson_pmf
from queueing.markov.weights import likely_range
from queueing.times import TimeDistribution
from queueing.times.base import Floats

_TERMS_AT_ONCE = 2**20


class ConstantServiceWait(TimeDistribution):
    """`left_waiting` counts the customers that are not in service just after a service starts.

    With a finite buffer, nobody waits for more than `most_services`.
    """

    def __init__(
        self,
        left_waiting: CountDistribution,
        *,
        arrival_rate: float,
        service: float,
        moments: tuple[float, float],
        servers: int = 1,
        most_services: float = math.inf,
    ) -> None:
        self._left, self._rate, self._service = left_waiting, arrival_rate, service
        self._moments, self._servers, self._most = moments, servers, most_services

    def support(self) -> tuple[float, float]:
        return 0.0, self._most * self._service

    def mean(self) -> float:
        return self._moments[0]

    def var(self) -> float:
        return self._moments[1]

    def _typical(self) -> float:
        return max(self.mean(), self._service / self._servers)

    def _average(self, t: Floats, function: Callable[[Floats], Floats]) -> Floats:
        """The mean of function(k c - 1 - arrivals), over the arrivals in the time k D - t."""
        services = np.minimum(t, 1e200 * self._service) / self._service
        k = np.floor(services) + 1
        means = self._rate * self._service * np.clip(k - services, 0, 1)
        # More arrivals than places always count in full, so they are added as one term.
        most = min(likely_range(self._rate * self._service)[1], self._most * self._servers)
        arrivals, values = np.arange(most + 1), np.empty(t.shape)
        for rows in np.array_split(np.arange(t.size), t.size * arrivals.size // _TERMS_AT_ONCE + 1):
            weights = poisson_pmf(arrivals, means[rows, None])
            weights[:, -1] += scipy.special.pdtrc(most, means[rows])
            places = k[rows, None] * self._servers - 1 - arrivals
            values[rows] = (weights * function(places)).sum(axis=1)
        return np.where(k > self._most, 0.0, values)

    def _sf(self, t: Floats) -> Floats:
        return self._average(t, self._left.sf)

    def _cdf(self, t: Floats) -> Floats:
        return np.where((above := self._sf(t)) < 0.5, 1 - above, self._average(t, self._left.cdf))

    def _pdf(self, t: Floats) -> Floats:
        return self._rate * self._average(t, self._left.pmf)
