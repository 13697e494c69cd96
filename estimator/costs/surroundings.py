"""What the daemon knows of the network around its links: their nodes' other links, and the fleet's.

Only congested links ask, so nothing is built before the first question of a tick, and every search
is bounded.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from estimator.costs.inputs import CostInput, Routing
from estimator.estimate import LinkEstimate
from estimator.settings import CostSettings

_MOST_LINKS_SEARCHED = 200
# A link that is used this much has a standing queue.
_FULL = 0.97
# Loss that is congestion on a full link, and on any link.
_FULL_LOSS, _ANY_LOSS = 0.001, 0.01
# In `harm`, these keep a link with no wait, or with a chance drop or none, from counting as 0.
_BASE_WAIT_SECONDS, _BASE_LOSS = 0.001, 0.005
# Another link takes part in a link's traffic if it carries this share of as much.
_TAKES_PART = 0.1
# Costs that differ by less than this factor are equal.
_EQUAL = 1 + 1e-6


def harm(wait: float, loss: float, *, full: bool, free_seconds: float) -> float:
    """How badly a link is congested, or 0 if it is not. Only ratios of this have a meaning.

    It is the wait times the loss. Either grows with the number of TCP flows that share a full link,
    so it falls when some leave, although the rest fill the link again.
    """
    if loss >= _ANY_LOSS or (full and (wait > free_seconds or loss >= _FULL_LOSS)):
        return (wait + _BASE_WAIT_SECONDS) * (loss + _BASE_LOSS)
    return 0.0


class Edge(NamedTuple):
    """A link that is up, of this daemon or of another."""

    node: str
    link: str
    peer: str | None
    idle_seconds: float
    carried_bps: float
    # It is infinite if the rate is not known.
    spare_bps: float
    loss: float
    harm: float


# Links by their node and name.
Edges = Mapping[tuple[str, str], Edge]


class Surroundings:
    """The links of one tick, as a graph, with the time and the settings of that tick."""

    def __init__(
        self,
        now: float,
        settings: CostSettings,
        own: Sequence[CostInput],
        learned: Sequence[LinkEstimate],
        routing: Mapping[str, Mapping[str, Routing]],
        idle_seconds: Callable[[CostInput], float],
    ) -> None:
        self.now, self.settings = now, settings
        self._own, self._learned, self._routing = own, learned, routing
        self._idle_seconds = idle_seconds
        self._edges: dict[str, list[Edge]] = {}
        self._in_sight: dict[str, Edges] = {}

    @staticmethod
    def may_be_congested(link: CostInput) -> bool:
        """A quick test, which most links fail at most ticks."""
        full = link.status == "overloaded" or (link.utilization or 0.0) >= _FULL
        return full or bool(link.local_loss or link.warnings)

    def congestion(self, link: CostInput) -> tuple[float, float]:
        """The harm and the loss of one of this daemon's links, without the path's own loss."""
        wait, loss = link.wait_seconds or 0.0, link.local_loss or 0.0
        full = link.status == "overloaded" or (link.utilization or 0.0) >= _FULL
        if link.suspect:
            wait = 0.0
        if link.fills_hidden_queue:
            wait, full = wait + link.hidden_wait_seconds, True
            loss += (1 - loss) * (link.hidden_loss or 0.0)
        free = self.settings.dead_zone_packets * link.packet_seconds
        free = max(free, self.settings.wait_floor_seconds)
        return harm(wait, loss, full=full, free_seconds=free), loss

    def in_sight(self, node: str) -> Edges:
        """The links of a node and of the nodes nearest to it."""
        if node not in self._in_sight:
            edges: dict[tuple[str, str], Edge] = {}
            queue, seen = [node], {node}
            for each in queue:
                if len(edges) >= _MOST_LINKS_SEARCHED:
                    break
                for edge in self._leaving(each):
                    edges[each, edge.link] = edge
                    if edge.peer is not None and edge.peer not in seen:
                        seen.add(edge.peer)
                        queue.append(edge.peer)
            self._in_sight[node] = edges
        return self._in_sight[node]

    def under_shares(self, link: CostInput) -> bool:
        return any(link.link in each.under_shares for each in self._declared(link.node))

    def others(self, link: CostInput) -> list[Edge]:
        """The other links of its node."""
        return [each for each in self._leaving(link.node) if each.link != link.link]

    def multipath(self, link: CostInput) -> list[Edge]:
        """The other links with which it shares traffic, as declared or as the costs suggest.

        Idle costs need not be the router's, so it takes two of three signs: equal paths, the same
        peer, and traffic on both links.
        """

        def partners(groups: Iterable[Collection[str]]) -> set[str]:
            return {name for group in groups if link.link in group for name in group}

        declared = partners(m.links for m in self.settings.multipath if m.node == link.node)
        declared |= partners(g for each in self._declared(link.node) for g in each.multipath)
        equal = partners(self._shortest(link.node, lambda edge: edge.idle_seconds)[1].values())

        def shares(other: Edge) -> bool:
            same_peer = other.peer == link.peer and link.peer is not None
            busy = other.carried_bps > _TAKES_PART * link.carried_bps
            return other.link in declared or (other.link in equal) + same_peer + busy >= 2

        return [each for each in self.others(link) if shares(each)]

    def no_better_detour(self, link: CostInput) -> bool:
        """Whether there are detours round this link, and each has a congested or lossy link.

        A link with no detour at all gives False. Its router may have links that nothing reports.
        """
        clear = self._detour(link, lambda edge: math.inf if edge.harm else 1.0)
        return clear == math.inf and self._detour(link, lambda _: 1.0) < math.inf

    def leaves_at(self, link: CostInput) -> float | None:
        """The ratio at which the route to the peer would leave this link, if a detour is known.

        A router's costs that are not known are taken as in proportion to the idle costs.
        """
        costs = {k: v for each in self._declared(link.node) for k, v in each.costs.items()}
        idle = self._idle_seconds(link)

        def ratio(edge: Edge) -> float:
            if edge.node == link.node and {edge.link, link.link} <= costs.keys():
                return costs[edge.link] / costs[link.link]
            return edge.idle_seconds / idle

        found = self._detour(link, ratio)
        return found if found < math.inf else None

    def _detour(self, link: CostInput, length: Callable[[Edge], float]) -> float:
        """The length of the shortest way round. Past what is known, one more link is assumed."""
        distance, _ = self._shortest(link.node, length, avoid=link.link)
        known = {node for node, _ in self.in_sight(link.node)}
        ways = [math.inf]
        for edge in self.in_sight(link.node).values():
            if edge.node in distance and (edge.node, edge.link) != (link.node, link.link):
                if edge.peer == link.peer is not None:
                    ways.append(distance[edge.node] + length(edge))
                elif edge.peer not in known:
                    ways.append(distance[edge.node] + 2 * length(edge))
        return min(ways)

    def _shortest(
        self, start: str, length: Callable[[Edge], float], avoid: str | None = None
    ) -> tuple[dict[str, float], dict[str, set[str]]]:
        """By Dijkstra's method: how far each node in sight is, and by which links from `start`."""
        sight, queue = self.in_sight(start), [(0.0, start)]
        distance, firsts = {start: 0.0}, {start: set[str]()}
        while queue:
            reached, node = heapq.heappop(queue)
            for edge in self._leaving(node) if reached == distance[node] else ():
                peer, far = edge.peer, reached + length(edge)
                if peer is None or (node, edge.link) not in sight or far == math.inf:
                    continue
                if node == start and edge.link == avoid:
                    continue
                if far * _EQUAL < distance.get(peer, math.inf):
                    distance[peer], firsts[peer] = far, set()
                    heapq.heappush(queue, (far, peer))
                if far <= _EQUAL * distance[peer]:
                    firsts[peer] |= firsts[node] or {edge.link}
        return distance, firsts

    def _declared(self, node: str) -> list[Routing]:
        return list(self._routing.get(node, {}).values())

    def _leaving(self, node: str) -> list[Edge]:
        if node not in self._edges:
            links = self._by_node.get(node, [])[:_MOST_LINKS_SEARCHED]
            self._edges[node] = [self._edge(each) for each in links if each.status != "down"]
        return self._edges[node]

    def _edge(self, link: CostInput | LinkEstimate) -> Edge:
        if isinstance(link, CostInput):
            idle, carried = self._idle_seconds(link), link.carried_bps
            spare = link.rate_bps - carried if link.rate_bps else math.inf
            congested, loss = self.congestion(link)
            # A path that loses packets by itself is no better as a detour than a full one.
            congested = congested or harm(0, link.hidden_loss or 0.0, full=False, free_seconds=0)
        else:
            idle, carried = link.idle_cost_seconds or math.inf, link.throughput_bps or 0.0
            wait, loss, spare = max((link.delay_seconds or 0.0) - idle, 0), link.loss or 0.0, 0.0
            full = link.status == "overloaded" or "hidden_delay" in link.warnings
            congested = harm(wait, loss, full=full, free_seconds=self.settings.wait_floor_seconds)
        return Edge(link.node, link.link, link.peer, idle, carried, spare, loss, congested)

    @cached_property
    def _by_node(self) -> dict[str, list[CostInput | LinkEstimate]]:
        by_node = defaultdict(list)
        links: tuple[CostInput | LinkEstimate, ...] = (*self._own, *self._learned)
        for link in links:
            by_node[link.node].append(link)
        return by_node
