"""Answers route queries by name, over one snapshot's links.

A path's delay distribution is the convolution of its links', which assumes that a packet's waits at
different links are independent.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import structs

from estimator.arrays import Floats, nullable
from estimator.checks import check_argument
from estimator.delay.distribution import in_series
from estimator.estimate import PacketDelay, PropagationBasis, UnknownNameError
from estimator.report import Amount, quoted
from estimator.routes.by_class import as_seen_by, check_class, class_names
from estimator.routes.edges import Edges
from estimator.routes.graph import Graph
from estimator.routes.results import Alternatives, Hop, Path, Route, RouteBy, TableEntry
from estimator.view import LinkView

NEAR_EQUAL = 0.1
# Percentiles do not add up, so the best path by p99 is sought among this many good ones.
_P99_CANDIDATES = 4
_CACHED_CLASSES = 16
_LEAST_KNOWN_FIRST: tuple[PropagationBasis, ...] = ("unknown", "configured", "measured")


class Network:
    """The routes of one snapshot. `nodes` has the names of all known nodes, in order."""

    def __init__(self, edges: Edges) -> None:
        self.edges = edges
        self.nodes: tuple[str, ...] = tuple(edges.numbers)
        self._numbers, self._links = edges.numbers, edges.links
        self._by_cost = self._graph(edges.costs, edges.stale)
        self._delay_graphs: dict[str | None, tuple[Graph, Graph]] = {}

    @functools.cached_property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes that any link has, in order."""
        return class_names(self.edges.with_classes)

    def route(
        self,
        source: str,
        target: str,
        *,
        by: RouteBy = "cost",
        add_bps: float = 0.0,
        alternatives: int = 0,
        tolerance: float = NEAR_EQUAL,
        class_name: str | None = None,
    ) -> Route:
        """Find the best path from one node to another.

        Parameters
        ----------
        source, target : str
            The nodes. An unknown node raises `UnknownNameError`.
        by : {"cost", "p99"}
            Whether the best path has the least cost, or the least 99th percentile of delay.
        add_bps : float
            If positive, the path's figures are predicted with this many more bits per second.
        alternatives : int
            How many other paths to give at most, from 0 to 8.
        tolerance : float
            By what share an alternative may be worse than the best path.
        class_name : str, optional
            The class of traffic that the figures, `by="p99"` and `add_bps` refer to. A link without
            that class gives the figures of all its packets. A class that no link has raises
            `UnknownNameError`.

        Returns
        -------
        Route
        """
        check_argument("by", by, RouteBy)
        check_argument("add_bps", add_bps, Amount)
        check_argument("alternatives", alternatives, Alternatives)
        check_argument("tolerance", tolerance, Amount)
        start, end = self._number(source), self._number(target)
        check_class(class_name, self.classes)
        best = self._by_cost.path(start, end)
        if best is None:
            return Route(reachable=False)
        paths = [best]
        most = alternatives + 1
        if best and by == "p99":
            paths = self._best_by_p99(start, end, best, tolerance, class_name)
        elif best and alternatives:
            found = self._by_cost.paths(start, end, most)
            shortest = self._by_cost.distances(start)[end]
            near = self._by_cost.within(np.array([each for each, _ in found]), shortest, tolerance)
            paths += [
                path for (_, path), ok in zip(found, near, strict=True) if ok and path != best
            ]
        first, *others = (
            self._describe(source, path, add_bps, class_name) for path in paths[:most]
        )
        return Route(**structs.asdict(first), reachable=True, alternatives=tuple(others))

    def table(self, source: str, *, tolerance: float = NEAR_EQUAL) -> list[TableEntry]:
        """The next hop to every node in reach, with those that are within `tolerance` of it."""
        check_argument("tolerance", tolerance, Amount)
        graph, start = self._by_cost, self._number(source)
        best, first = graph.distances(start), graph.first_edges(start)
        others: dict[int, list[Hop]] = defaultdict(list)
        for edge in np.flatnonzero(graph.tails == start).tolist():
            onward = graph.distances(int(graph.heads[edge]))
            total = onward + graph.weights[edge]
            costs = graph.costs(total)
            usable = (onward < best) & graph.within(total, best, tolerance)
            for target in np.flatnonzero(usable).tolist():
                if first[target] != edge:
                    others[target].append(Hop(**self._hop(edge, costs[target])))
        costs = graph.costs(best)
        return [
            TableEntry(
                to=self.nodes[target],
                alternatives=tuple(sorted(others[target], key=lambda hop: hop.cost_seconds)),
                **self._hop(edge, costs[target]),
            )
            for target, edge in enumerate(first.tolist())
            if edge >= 0
        ]

    def next_links(self, source: str) -> dict[str, str]:
        """The first link of the best path to every node in reach. It is quicker than `table`."""
        first = self._by_cost.first_edges(self._number(source)).tolist()
        pairs = zip(self.nodes, first, strict=True)
        return {node: self._links[edge].estimate.link for node, edge in pairs if edge >= 0}

    def costs(self, source: str) -> dict[str, float | None]:
        """The cost in seconds from the source to each node, or None if there is no path."""
        distances = self._by_cost.distances(self._number(source))
        return dict(zip(self.nodes, nullable(self._by_cost.costs(distances)), strict=True))

    def _number(self, node: str) -> int:
        if node not in self._numbers:
            alike = (name for name in self.nodes if name.casefold() == node.strip().casefold())
            hint = next((f"; did you mean {quoted(name)}?" for name in alike), "")
            raise UnknownNameError(f"unknown node {quoted(node)}{hint}")
        return self._numbers[node]

    def _graph(self, weights: Floats, avoided: Floats) -> Graph:
        return Graph(len(self.nodes), self.edges.tails, self.edges.heads, weights, avoided)

    def _by_packet_delay(self, class_name: str | None) -> tuple[Graph, Graph]:
        """The graphs whose weights are the links' p99 and their mean delays.

        Both are searched, because a short path's p99 is near the sum of its links' p99, and a long
        path's is nearer the sum of their means. A link with unknown delays counts as stale.
        """
        if (graphs := self._delay_graphs.get(class_name)) is None:
            links = (as_seen_by(link, class_name) for link in self._links)
            delays = [link.estimate.packet_delay_seconds for link in links]
            weights = np.array(
                [[each.p99 for each in delays], [each.mean for each in delays]], float
            )
            unknown = np.isnan(weights[0])
            p99, mean = np.where(unknown, self.edges.costs, np.maximum(weights, 1e-12))
            avoided = np.maximum(self.edges.stale, unknown)
            graphs = self._graph(p99, avoided), self._graph(mean, avoided)
            if len(self._delay_graphs) < _CACHED_CLASSES:
                self._delay_graphs[class_name] = graphs
        return graphs

    def _best_by_p99(
        self, start: int, end: int, cheapest: list[int], tolerance: float, class_name: str | None
    ) -> list[list[int]]:
        graphs = self._by_packet_delay(class_name)
        found = (graph.paths(start, end, _P99_CANDIDATES) for graph in graphs)
        candidates = {tuple(cheapest), *(tuple(path) for paths in found for _, path in paths)}
        ranked = sorted(
            (p99, path)
            for path in candidates
            if (p99 := _packet_delay(self._along(path, 0.0, class_name)).p99) is not None
        )
        near = [list(path) for p99, path in ranked if p99 <= ranked[0][0] * (1 + tolerance)]
        return near or [cheapest]

    def _hop(self, edge: int, cost: float) -> dict[str, Any]:
        link = self._links[edge].estimate
        return {"next_hop": link.peer, "link": link.link, "cost_seconds": float(cost)}

    def _along(
        self, edges: Sequence[int], add_bps: float, class_name: str | None
    ) -> list[LinkView]:
        links = (self._links[edge].with_more(add_bps, class_name) for edge in edges)
        return [as_seen_by(link, class_name) for link in links]

    def _describe(
        self, source: str, edges: Sequence[int], add_bps: float, class_name: str | None
    ) -> Path:
        links = self._along(edges, add_bps, class_name)
        estimates = [link.estimate for link in links]
        statuses = {each.status for each in estimates}
        bases = {each.propagation_basis for each in estimates}
        losses = _all_known([each.loss for each in estimates])
        delays = _all_known([each.delay_seconds for each in estimates])
        return Path(
            path=(source, *(each.peer or "" for each in estimates)),
            links=tuple(each.link for each in estimates),
            status="stale" if "stale" in statuses else "ok" if statuses <= {"ok"} else "overloaded",
            cost_seconds=math.fsum(each.cost_seconds or 0 for each in estimates),
            delay_seconds=None if delays is None else math.fsum(delays),
            loss=None if losses is None else 1.0 - math.prod(1 - loss for loss in losses),
            packet_delay_seconds=_packet_delay(links),
            propagation_basis=next((each for each in _LEAST_KNOWN_FIRST if each in bases), None),
        )


def _all_known(values: list[float | None]) -> list[float] | None:
    known = [value for value in values if value is not None]
    return known if len(known) == len(values) else None


def _packet_delay(links: Sequence[LinkView]) -> PacketDelay:
    parts = [link.delays for link in links if link.delays is not None]
    return in_series(parts).summary() if len(parts) == len(links) else PacketDelay()
