"""Shortest paths by Dijkstra's algorithm, and alternative paths by Yen's.

The weight of a stale link includes a penalty, so a path with fewer stale links always wins.
"""

import functools
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy

from estimator.arrays import Bools, Floats, Ints

_CACHED_TREES = 64


class Graph:
    """A graph of numbered nodes and edges. Equal input gives equal paths on every daemon."""

    def __init__(
        self, nodes: int, tails: Ints, heads: Ints, weights: Floats, stale: Floats
    ) -> None:
        # The penalty exceeds the weight of any path. It is a power of two, so that `costs` can take
        # it off again without a rounding error.
        self._penalty = 2.0 ** np.ceil(np.log2(2 * weights.sum() + 1e-9))
        self.tails, self.heads = tails, heads
        self.weights = weights + stale * self._penalty
        pairs = tails * nodes + heads
        self._edges = best = _lightest_of_each(pairs, self.weights)
        self._pairs = pairs[best]
        ends = tails[best].astype(np.int32), heads[best].astype(np.int32)
        self._matrix = scipy.sparse.csr_array((self.weights[best], ends), shape=(nodes, nodes))
        self._nodes = nodes
        self._tree = functools.lru_cache(_CACHED_TREES)(
            functools.partial(_shortest_tree, self._matrix)
        )

    def distances(self, source: int) -> Floats:
        """The distance to each node, penalties included. It is infinite where there is no path."""
        return self._tree(source)[0]

    def costs(self, distances: Floats) -> Floats:
        """The distances without the penalties, and NaN where there is no path."""
        return np.asarray(np.where(np.isfinite(distances), distances, np.nan) % self._penalty)

    def within(self, distances: Floats, best: Floats, tolerance: float) -> Bools:
        """Whether each distance is within `tolerance` of the best, with no more stale links."""
        return np.asarray(distances <= best + tolerance * self.costs(best))

    def path(self, source: int, target: int) -> list[int] | None:
        """The edges of the shortest path, or None if there is no path."""
        distances, predecessors = self._tree(source)
        return self._walk(predecessors, source, target) if np.isfinite(distances[target]) else None

    def paths(self, source: int, target: int, most: int) -> list[tuple[float, list[int]]]:
        """The shortest paths that visit no node twice, best first, each with its distance."""
        distances, predecessors = scipy.sparse.csgraph.yen(
            self._matrix, source, target, most, return_predecessors=True
        )
        paths = [self._walk(each, source, target) for each in predecessors]
        return list(zip(distances, paths, strict=True))

    def last_edges(self, source: int) -> tuple[Ints, Ints]:
        """The nodes in reach, and the edge by which the shortest path arrives at each."""
        predecessors = self._tree(source)[1].astype(np.int64)
        reached = np.flatnonzero(predecessors >= 0)
        pairs = predecessors[reached] * self._nodes + reached
        return reached, self._edges[np.searchsorted(self._pairs, pairs)]

    def first_edges(self, source: int) -> Ints:
        """For each node, the edge by which its shortest path leaves the source, or else -1."""
        reached, last = self.last_edges(source)
        edges, tops = np.full(self._nodes, -1), np.arange(self._nodes)
        edges[reached] = last
        tops[reached] = np.where(self.tails[last] == source, reached, self.tails[last])
        # Each round doubles the number of links that a node looks back along its path.
        while (tops != tops[tops]).any():
            tops = tops[tops]
        return np.asarray(edges[tops])

    def _walk(self, predecessors: Ints, source: int, target: int) -> list[int]:
        nodes = [target]
        while nodes[-1] != source:
            nodes.append(int(predecessors[nodes[-1]]))
        return self._edges_along(nodes[::-1])

    def _edges_along(self, nodes: Sequence[int]) -> list[int]:
        pairs = [tail * self._nodes + head for tail, head in pairwise(nodes)]
        edges: list[int] = self._edges[np.searchsorted(self._pairs, pairs)].tolist()
        return edges


def distances_from(sources: Ints, nodes: int, tails: Ints, heads: Ints, weights: Floats) -> Floats:
    """A row of distances for each source. They are infinite where there is no path."""
    best = _lightest_of_each(tails * nodes + heads, weights)
    starts = np.searchsorted(tails[best], np.arange(nodes + 1)).astype(np.int32)
    matrix = scipy.sparse.csr_array(
        (weights[best], heads[best].astype(np.int32), starts), shape=(nodes, nodes)
    )
    return np.asarray(scipy.sparse.csgraph.dijkstra(matrix, indices=sources))


def _lightest_of_each(pairs: Ints, weights: Floats) -> Ints:
    """For each pair of nodes in order, the first of its parallel edges with the least weight."""
    # Edges come nearly sorted by pair, so this is much quicker than also sorting by weight.
    order = pairs.argsort(kind="stable")
    starts = np.flatnonzero(np.diff(pairs[order], prepend=-1))
    least = np.minimum.reduceat(weights[order], starts)
    lightest = np.flatnonzero(weights[order] == least.repeat(np.diff(starts, append=len(order))))
    return order[lightest[np.searchsorted(lightest, starts)]]


def _shortest_tree(matrix: object, source: int) -> tuple[Floats, Ints]:
    tree: tuple[Floats, Ints] = scipy.sparse.csgraph.dijkstra(
        matrix, indices=source, return_predecessors=True
    )
    return tree
