"""Finds the routes that differ between two snapshots.

A route here is every link that lies on a cheapest path from one node to another. So a route also
changes when equal-cost multipath is split or joined again.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from estimator import Graph, Snapshot

# Sums of the same costs in another order may differ by this share.
_ROUNDING = 1e-12


class Hop(NamedTuple):
    node: str
    link: str
    peer: str


Route = frozenset[Hop]


class Move(NamedTuple):
    """The routes from `source` that left or took the same links. The first target is the nearest.

    `before` and `after` are the routes to that target, and are empty if it is out of reach.
    """

    source: str
    targets: list[str]
    before: Route
    after: Route


class RouteTracker:
    """It keeps each source's cheapest paths, and searches again only when a cost has changed."""

    def __init__(self) -> None:
        self._costs: object = None
        # For each source, the links of its cheapest paths, in the order of their distance.
        self._trees: dict[str, list[Hop]] = {}

    def moves(self, snapshot: Snapshot, sources: Sequence[str]) -> list[Move]:
        usable = [view.estimate for view in snapshot.network.edges.links] if sources else []
        costs = [(each.node, each.link, each.peer, each.cost_seconds, each.up) for each in usable]
        state = costs, list(sources)
        if state == self._costs:
            return []
        old, self._costs, self._trees = self._trees, state, dict(_trees(snapshot, sources))
        return [
            move
            for source, tree in self._trees.items()
            if source in old and set(tree) != set(old[source])
            for move in _moves(source, old[source], tree)
        ]


def path_of(route: Route, source: str) -> list[Hop]:
    """One of the route's paths: at each node, the first of its links by name."""
    onward = {hop.node: hop for hop in sorted(route, reverse=True)}
    path = []
    while hop := onward.pop(source, None):
        path.append(hop)
        source = hop.peer
    return path


def _trees(snapshot: Snapshot, sources: Sequence[str]) -> Iterator[tuple[str, list[Hop]]]:
    if not sources:
        return
    edges = snapshot.network.edges
    links = (view.estimate for view in edges.links)
    hops = [Hop(each.node, each.link, each.peer or "") for each in links]
    # A graph of its own does not evict the trees that route queries keep in the network's.
    graph = Graph(len(edges.numbers), edges.tails, edges.heads, edges.costs, edges.stale)
    for source in sources:
        distances = graph.distances(edges.numbers[source])
        start, end = distances[graph.tails], distances[graph.heads]
        used = np.flatnonzero((start < end) & (start + graph.weights <= end * (1 + _ROUNDING)))
        yield source, [hops[edge] for edge in used[end[used].argsort(kind="stable")].tolist()]


def _moves(source: str, old_tree: list[Hop], new_tree: list[Hop]) -> Iterator[Move]:
    old, new = _routes(old_tree), _routes(new_tree)
    groups: dict[tuple[Route, Route], list[str]] = defaultdict(list)
    for target in {**new, **old}:
        before, after = old.get(target, Route()), new.get(target, Route())
        if before != after:
            groups[_first_links(before - after), _first_links(after - before)].append(target)
    for targets in groups.values():
        yield Move(source, targets, old.get(targets[0], Route()), new.get(targets[0], Route()))


def _routes(tree: list[Hop]) -> dict[str, Route]:
    routes: dict[str, Route] = {}
    for hop in tree:
        routes[hop.peer] = routes.get(hop.node, Route()).union(routes.get(hop.peer, ()), [hop])
    return routes


def _first_links(links: Route) -> Route:
    """Those of the links that no other of them leads to, which is where two routes part."""
    reached = {hop.peer for hop in links}
    return frozenset(hop for hop in links if hop.node not in reached)
