"""Closed (Gordon-Newell) networks, by convolving the stations' product-form factors."""

from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from queueing import checks
from queueing.classic.stage_time import response_behind, wait_behind
from queueing.classic.stations import read_stations
from queueing.counts import Tabulated
from queueing.counts.base import Floats
from queueing.markov import MarkovChain, matrices
from queueing.markov.tails import normalized
from queueing.markov.weights import from_log_ratios
from queueing.model import Model
from queueing.times import TimeDistribution

LARGEST_POPULATION = 50_000


class ClosedNetwork(Model):
    """A fixed number of customers who move between stations of exponential servers.

    Parameters
    ----------
    population : int
        The customers in the network, at most 50,000.
    routing : array_like or sparse matrix
        Entry (i, j) is the probability of going to station j after a service at station i.
    service_rates : array_like
        For each station, the services per unit of time of a busy server.
    servers : int or array_like, optional
        One number for all stations, or one for each. It may be `inf`.

    Attributes
    ----------
    queue_lengths : list of CountDistribution
        The number at each station at a random time.
    waits, responses : list of TimeDistribution
        The times of one visit to each station, first come first served.
    throughputs, utilizations : ndarray
        Each station's visits per unit of time, and the busy share of one of its servers.

    Examples
    --------
    >>> from queueing import ClosedNetwork
    >>> ring = ClosedNetwork(population=3, routing=[[0, 1], [1, 0]], service_rates=[1, 1])
    >>> ring.utilizations.round(6)
    array([0.75, 0.75])
    """

    def __init__(
        self, *, population: int, routing: Any, service_rates: ArrayLike, servers: ArrayLike = 1
    ) -> None:
        self.population = checks.whole("population", population, 1)
        if self.population > LARGEST_POPULATION:
            raise ValueError(f"population must be at most {LARGEST_POPULATION}, got {population}")
        matrix, self._rates, self._servers = read_stations(routing, service_rates, servers)
        matrices.row_totals("routing", matrix.sum(axis=1))
        chain = MarkovChain(transitions=matrix)
        if len(chain.recurrent_classes) > 1:
            raise ValueError("routing splits the stations into groups that never meet")
        self._visits = chain.stationary
        self._busy = np.minimum(np.arange(self.population + 1), self._servers[:, None])

    @cached_property
    def queue_lengths(self) -> list[Tabulated]:
        return self._marginals(self.population)

    @cached_property
    def seen_by_arrivals(self) -> list[Tabulated]:
        """What a customer finds at a station: the steady state of all the others."""
        return self._marginals(self.population - 1)

    @cached_property
    def throughputs(self) -> Floats:
        """The rate of visits to each station."""
        counts = np.arange(self.population + 1)
        chances = np.array([length.pmf(counts) for length in self.queue_lengths])
        return np.asarray((chances * self._busy).sum(axis=1) * self._rates)

    @cached_property
    def utilizations(self) -> Floats:
        """The share of its time that a server of each station is busy."""
        return np.minimum(self.throughputs / (self._rates * self._servers), 1)

    @cached_property
    def waits(self) -> list[TimeDistribution]:
        return [wait_behind(*station) for station in self._found()]

    @cached_property
    def responses(self) -> list[TimeDistribution]:
        return [response_behind(*station) for station in self._found()]

    def joint_pmf(self, counts: ArrayLike) -> float:
        """The probability of these numbers at the stations."""
        present = matrices.counts("counts", counts, len(self._rates))
        if present.sum() != self.population:
            return 0.0
        weight = self._isolated[np.arange(len(present)), present.astype(int)].prod()
        return float(weight / (self._isolated[0] @ self._other_stations[0][::-1]))

    def _found(self) -> list[tuple[Tabulated, int, float]]:
        servers = self._busy[:, -1].astype(int).tolist()
        return list(zip(self.seen_by_arrivals, servers, self._rates.tolist(), strict=True))

    def _marginals(self, population: int) -> list[Tabulated]:
        pairs = zip(self._isolated, self._other_stations, strict=True)
        return [normalized(own[: population + 1] * rest[population::-1]) for own, rest in pairs]

    @cached_property
    def _isolated(self) -> Floats:
        """Each station's distribution in isolation, at a flow that makes the population likely.

        Any flow gives the same final answer, but one far from this would overflow or underflow.
        """
        with np.errstate(divide="ignore"):
            logs = np.log(self._visits / self._rates)[:, None] - np.log(self._busy[:, 1:])

        def at(log_flow: float) -> Floats:
            weights = np.array([from_log_ratios(row + log_flow) for row in logs])
            return np.asarray(weights / weights.sum(axis=1, keepdims=True))

        def surplus(log_flow: float) -> float:
            counts = np.arange(self.population + 1)
            return float((at(log_flow) @ counts).sum() - self.population + 0.5)

        middle = -logs.max()
        return at(scipy.optimize.brentq(surplus, middle - 30, middle + 30, xtol=1e-7))

    @cached_property
    def _other_stations(self) -> list[Floats]:
        """For each station, the distribution of the total at all the other isolated stations."""

        def add(first: Floats, second: Floats) -> Floats:
            return np.convolve(first, second)[: self.population + 1]

        nobody = np.eye(1, self.population + 1)[0]
        before = accumulate(self._isolated[:-1], add, initial=nobody)
        after = list(accumulate(self._isolated[:0:-1], add, initial=nobody))
        return list(map(add, before, reversed(after)))
