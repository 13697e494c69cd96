"""Open (Jackson) networks. The traffic equations make each station an M/M/m queue."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.classic.mmm import MMInf, MMm
from queueing.classic.stations import read_stations
from queueing.counts import CountDistribution
from queueing.counts.base import Floats
from queueing.errors import UnstableQueueError
from queueing.markov import matrices
from queueing.markov.elimination import before_exit
from queueing.markov.structure import jumps, reachable
from queueing.model import Model
from queueing.times import TimeDistribution

_ROUNDING = 1e-12


class OpenNetwork(Model):
    """Stations of exponential servers, with Poisson arrivals from outside.

    Parameters
    ----------
    arrival_rates : array_like
        For each station, the arrivals from outside per unit of time.
    routing : array_like or sparse matrix
        Entry (i, j) is the probability of going to station j after a service at station i. With the
        remaining probability of the row, the customer leaves.
    service_rates : array_like
        For each station, the services per unit of time of a busy server.
    servers : int or array_like, optional
        One number for all stations, or one for each. It may be `inf`.

    Attributes
    ----------
    queue_lengths : list of CountDistribution
        The number at each station at a random time, which is also what arrivals see.
    waits, responses : list of TimeDistribution
        The times of one visit to each station, first come first served.
    throughputs, utilizations : ndarray
        Each station's visits per unit of time, and the busy share of one of its servers.
    mean_response : float
        The mean time from entering the network to leaving it.

    Examples
    --------
    >>> from queueing import OpenNetwork
    >>> path = OpenNetwork(arrival_rates=[1, 0], routing=[[0, 1], [0, 0]], service_rates=[2, 3])
    >>> round(path.mean_response, 6)
    1.5
    """

    def __init__(
        self,
        *,
        arrival_rates: ArrayLike,
        routing: Any,
        service_rates: ArrayLike,
        servers: ArrayLike = 1,
    ) -> None:
        matrix, rates, counts = read_stations(routing, service_rates, servers)
        self._outside = matrices.numbers("arrival_rates", arrival_rates)
        matrices.same_length(arrival_rates=self._outside, service_rates=rates)
        self.throughputs = _traffic(self._outside, matrix)
        """The rate of visits to each station."""
        self.utilizations: Floats = self.throughputs / (rates * counts)
        if not self.utilizations.max() < checks.FULL_LOAD:
            raise UnstableQueueError(
                f"the load of station {np.argmax(self.utilizations)} is "
                f"{self.utilizations.max():.6g}: a steady state needs a load below 1"
            )
        self._stations: list[MMm | MMInf] = [
            MMInf(arrival_rate=flow, service_rate=rate)
            if count == math.inf
            else MMm(arrival_rate=flow, service_rate=rate, servers=int(count))
            for flow, rate, count in zip(self.throughputs, rates, counts, strict=True)
        ]
        self.queue_lengths: list[CountDistribution] = [s.queue_length for s in self._stations]

    @cached_property
    def waits(self) -> list[TimeDistribution]:
        return [station.wait for station in self._stations]

    @cached_property
    def responses(self) -> list[TimeDistribution]:
        return [station.response for station in self._stations]

    @cached_property
    def mean_response(self) -> float:
        """The mean time from entering the network to leaving it."""
        if not self._outside.any():
            raise ValueError("nobody enters the network, so there is no mean response")
        return float(sum(length.mean() for length in self.queue_lengths) / self._outside.sum())

    def joint_pmf(self, counts: ArrayLike) -> float:
        """The probability of these numbers at the stations."""
        present = matrices.counts("counts", counts, len(self._stations))
        pairs = zip(self.queue_lengths, present, strict=True)
        return math.prod(float(length.pmf(count)) for length, count in pairs)


def _traffic(outside: Floats, routing: Any) -> Floats:
    leaving = 1 - routing.sum(axis=1)
    if leaving.min() < -_ROUNDING:
        raise ValueError(
            f"each row of routing must sum to at most 1, but row {np.argmin(leaving)} has "
            f"{1 - leaving.min():.15g}"
        )
    leaving[leaving < _ROUNDING] = 0
    moves = jumps(routing)
    used = reachable(moves, outside > 0)
    if (trapped := used & ~reachable(moves.T, leaving > 0)).any():
        raise UnstableQueueError(f"customers who reach station {np.argmax(trapped)} never leave")
    flows = np.zeros(len(outside))
    flows[used] = before_exit(moves[used][:, used], leaving[used], outside[used], from_left=True)
    return flows
