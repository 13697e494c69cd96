"""What the daemon knows of the network around its links: their nodes' other links, and the fleet's.

Only congested links ask, so the graph is built on the first question of a tick, and every search
is bounded.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from estimator.costs.reading import Reading
from estimator.estimate import LinkEstimate

# The traffic that leaves a link seldom shows farther away than this many hops from its node.
_NEARBY_HOPS = 2
# A search stops after this many links. A search for a detour then assumes that there is one.
_MOST_LINKS_SEARCHED = 200
# A link that loses this share of its packets is no better for TCP than a full one.
_LOSSY = 0.02


class Nearby(NamedTuple):
    """The other links within two hops of a link's node."""

    # How many of them are overloaded or lossy.
    congested: int
    # The sum of their utilizations.
    utilization: float
    # The sum of their losses and the link's own, which stays the same if loss only moves.
    loss: float


class Surroundings:
    """The links of one tick, as a graph."""

    def __init__(self, readings: Sequence[Reading], learned: Sequence[LinkEstimate]) -> None:
        self._readings, self._learned = readings, learned
        self._carried_bps: dict[str, float] = {}
        self._nearby: dict[str, Nearby] = {}
        self._totals: dict[str, Nearby] = {}

    def carried_bps(self, node: str) -> float:
        """What all the links of one of this engine's nodes carry."""
        if node not in self._carried_bps:
            self._carried_bps[node] = sum(each.carried_bps for each in self._readings_of_node[node])
        return self._carried_bps[node]

    def has_room(self, link: LinkEstimate, bps: float) -> bool:
        """Whether another link of its node could take this much more, as far as is known."""
        others = [
            each
            for each in self._readings_of_node[link.node][:_MOST_LINKS_SEARCHED]
            if each.link is not link and each.link.status != "down"
        ]
        return not others or any(
            not each.rate_bps or each.rate_bps - each.carried_bps >= bps for each in others
        )

    def nearby(self, link: LinkEstimate) -> Nearby:
        if link.node not in self._nearby:
            totals = [self._totals_of(node) for node in self._nodes_near(link.node)]
            self._nearby[link.node] = Nearby(*map(sum, zip(*totals, strict=True)))
        congested, utilization, loss = self._nearby[link.node]
        return Nearby(congested - _congested(link), utilization - (link.utilization or 0.0), loss)

    def no_better_detour(self, link: LinkEstimate) -> bool:
        """Whether there are detours round this link, and each has an overloaded or lossy link.

        A link with no detour at all gives False. Its router may have links that nothing reports,
        and if it has none, a higher cost moves nothing.
        """
        return not self._has_detour(link, clear=True) and self._has_detour(link, clear=False)

    def _nodes_near(self, start: str) -> list[str]:
        """The node itself, and those within two hops whose links are known."""
        hops, queue, links = {start: 0}, [start], len(self._leaving[start])
        for node in queue:
            if hops[node] == _NEARBY_HOPS or links >= _MOST_LINKS_SEARCHED:
                break
            for link in self._leaving[node]:
                peer = link.peer
                if peer in self._leaving and peer not in hops and links < _MOST_LINKS_SEARCHED:
                    hops[peer] = hops[node] + 1
                    links += len(self._leaving[peer])
                    queue.append(peer)
        return queue

    def _totals_of(self, node: str) -> Nearby:
        """The same figures for one node's own links."""
        if node not in self._totals:
            links = self._leaving[node]
            utilization = sum(each.utilization or 0.0 for each in links)
            loss = sum(each.loss or 0.0 for each in links)
            self._totals[node] = Nearby(sum(map(_congested, links)), utilization, loss)
        return self._totals[node]

    def _has_detour(self, avoided: LinkEstimate, *, clear: bool) -> bool:
        """Search breadth first. A node whose links are unknown is assumed to lead to the peer."""
        reached, queue, searched = {avoided.node}, [avoided.node], 0
        for node in queue:
            for link in self._leaving[node]:
                searched += 1
                if searched > _MOST_LINKS_SEARCHED:
                    return True
                if link is avoided or link.status == "down" or link.peer in reached:
                    continue
                if clear and _congested(link):
                    continue
                if link.peer is None or link.peer == avoided.peer or link.peer not in self._leaving:
                    return True
                reached.add(link.peer)
                queue.append(link.peer)
        return False

    @cached_property
    def _leaving(self) -> dict[str, list[LinkEstimate]]:
        leaving = defaultdict(list)
        for link in (*(each.link for each in self._readings), *self._learned):
            leaving[link.node].append(link)
        return dict(leaving)

    @cached_property
    def _readings_of_node(self) -> dict[str, list[Reading]]:
        readings = defaultdict(list)
        for reading in self._readings:
            readings[reading.link.node].append(reading)
        return readings


def _congested(link: LinkEstimate) -> bool:
    return link.status == "overloaded" or (link.loss or 0.0) >= _LOSSY
