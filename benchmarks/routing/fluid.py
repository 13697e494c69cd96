"""A network as flows: each pair's traffic takes one shortest path, and each link is M/M/1/K."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from estimator.arrays import Floats, Ints

BUFFER_PACKETS = 200
PACKET_BYTES = 1500


class Queues(NamedTuple):
    """Per link. `load` is what is offered, as a share of the capacity."""

    load: Floats
    # A column for each backlog from 0 to the buffer's size.
    pmf: Floats

    @classmethod
    def under(cls, load: Floats) -> "Queues":
        lengths = np.arange(BUFFER_PACKETS + 1)
        return cls(load, scipy.special.softmax(scipy.special.xlogy(lengths, load[:, None]), axis=1))

    @property
    def loss(self) -> Floats:
        return self.pmf[:, -1]

    @property
    def packet_times(self) -> Floats:
        """The wait and transmission of a packet that finds room."""
        found = self.pmf[:, :-1]
        return found @ np.arange(1, BUFFER_PACKETS + 1) / found.sum(axis=1)

    def sample(self, random: np.random.Generator, count: int) -> Ints:
        """`count` rows of independent backlogs."""
        # With the links' distribution functions end to end, one search serves them all.
        links = np.arange(len(self.load))
        found = self.pmf.cumsum().searchsorted(links + random.random((count, len(links))))
        return np.clip(found - links * (BUFFER_PACKETS + 1), 0, BUFFER_PACKETS)


@dataclass(frozen=True)
class FluidNetwork:
    """Links are one-way and equally fast, and at most one joins two nodes."""

    name: str
    tails: Ints
    heads: Ints
    propagation_seconds: Floats
    # The traffic that never backs off, from row to column, as a share of one link's capacity.
    demands: Floats
    packets_per_second: float = 1000.0
    # How many TCP connections, which take all that they can get, run from row to column.
    connections: Floats | float = 0.0
    # The share of packets that each link loses where no counter shows it. It slows TCP.
    hidden_loss: Floats | float = 0.0

    @classmethod
    def two_way(
        cls, name: str, edges: list[tuple[int, int, float]], demands: Floats
    ) -> "FluidNetwork":
        """Each edge is its two ends and its propagation. The links back follow all the others."""
        one, other, seconds = map(np.array, zip(*edges, strict=True))
        return cls(name, np.r_[one, other], np.r_[other, one], np.tile(seconds, 2), demands)

    @property
    def rate_bps(self) -> float:
        return 8 * PACKET_BYTES * self.packets_per_second

    @property
    def idle_seconds(self) -> Floats:
        return self.propagation_seconds + 1 / self.packets_per_second

    @cached_property
    def pairs(self) -> tuple[Ints, ...]:
        """The sources and the targets that have traffic, in the order of the rows of `paths`."""
        return np.nonzero(self.demands + self.connections)

    @cached_property
    def flows(self) -> Floats:
        """The demand of each pair."""
        return self.demands[self.pairs]

    def at_rate(self, rate_bps: float) -> "FluidNetwork":
        """With the same loads, and buffers of as many packets."""
        return replace(self, packets_per_second=rate_bps / 8 / PACKET_BYTES)

    def perturbed(self, seed: int) -> "FluidNetwork":
        """With each demand multiplied by a log-normal factor, whose logarithm has deviation 0.5."""
        factors = np.random.default_rng(seed).lognormal(0, 0.5, self.demands.shape)
        return replace(self, name=f"{self.name} {seed}", demands=self.demands * factors)

    def scaled_to(self, busiest: float) -> "FluidNetwork":
        """With demands that load the busiest link that much under static routes."""
        loads = self.flows @ self.paths(self.idle_seconds)
        return replace(self, demands=self.demands * busiest / loads.max())

    def paths(self, costs: Floats) -> scipy.sparse.csr_array:
        """1 where the row's pair uses the column's link. A link without a cost is not used."""
        weights = np.zeros(self.demands.shape)
        # To the nanosecond, so that rounding errors do not choose between equal paths.
        weights[self.tails, self.heads] = np.nan_to_num(np.round(costs * 1e9))
        graph = scipy.sparse.csr_array(weights)
        _, before = scipy.sparse.csgraph.dijkstra(graph, return_predecessors=True)
        link_between = np.zeros(self.demands.shape, dtype=int)
        link_between[self.tails, self.heads] = np.arange(len(costs))
        sources, at = self.pairs[0], self.pairs[1].copy()
        hops = [np.empty((2, 0), dtype=int)]
        while (pairs := np.flatnonzero(before[sources, at] >= 0)).size:
            previous = before[sources[pairs], at[pairs]]
            hops.append(np.array([pairs, link_between[previous, at[pairs]]]))
            at[pairs] = previous
        rows, links = np.hstack(hops)
        shape = len(sources), len(costs)
        return scipy.sparse.csr_array((np.ones(len(rows)), (rows, links)), shape=shape)
