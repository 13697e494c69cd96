"""Finds out whether the routers, which go by OSPF costs, choose the same path as a route.

The daemon knows the costs of the interfaces that it drives, and of any other link only that the
cost is at least 1. So it searches for the shortest path twice, with Dijkstra's algorithm: once with
the unknown costs as favourable to the route as they can be, and once with all of them at 1. A
verdict is given only if it holds whatever those costs are. The method assumes one OSPF area, with
no links besides those that the daemon knows.
"""

from collections.abc import Sequence

import numpy as np

import estimator
from daemon.outputs.http.ospf import DrivenRouter, OspfChoice, OspfPath
from estimator import Floats, Graph, Snapshot

_MIN_COST = 1


def ospf_choice(
    routers: Sequence[DrivenRouter], snapshot: Snapshot, route: estimator.Path
) -> OspfChoice | None:
    """Compare a route with other paths by OSPF cost, or give None if it has no known cost."""
    in_force, hops = _costs_in_force(routers), list(zip(route.path, route.links, strict=False))
    if in_force.keys().isdisjoint(hops):
        return None
    edges = snapshot.network.edges
    keys = [(each.estimate.node, each.estimate.link) for each in edges.links]
    own_edges = [keys.index(hop) for hop in hops]
    on_route = np.isin(np.arange(len(keys)), own_edges)
    unknown = np.array([key not in in_force for key in keys])
    least = np.array([in_force.get(key, _MIN_COST) for key in keys], float)

    def described(path: list[int]) -> OspfPath:
        links = [edges.links[edge].estimate for edge in path]
        return OspfPath(
            path=(route.path[0], *(each.peer or "" for each in links)),
            links=tuple(each.link for each in links),
            cost=int(least[path].sum()),
            unknown_links=int(unknown[path].sum()),
        )

    def shortest(avoided: Floats) -> OspfPath:
        # The route's own links weigh a fraction more, so that another path wins a tie.
        weights = least + on_route / (len(hops) + 1)
        graph = Graph(len(edges.numbers), edges.tails, edges.heads, weights, avoided)
        ends = edges.numbers[route.path[0]], edges.numbers[route.path[-1]]
        return described(graph.path(*ends) or own_edges)

    own = described(own_edges)
    # This rival has no unknown cost but those that it shares with the route.
    certain = shortest((unknown & ~on_route).astype(float))
    if certain.cost < own.cost:
        return OspfChoice(verdict="other", route=own, rival=certain)
    possible = shortest(np.zeros(len(keys)))
    if possible == own:
        return OspfChoice(verdict="unknown" if own.unknown_links else "same", route=own)
    if certain != own and not own.unknown_links and possible.cost == own.cost:
        return OspfChoice(verdict="equal", route=own, rival=certain)
    return OspfChoice(verdict="unknown", route=own, rival=possible)


def _costs_in_force(routers: Sequence[DrivenRouter]) -> dict[tuple[str, str], int]:
    """The known costs by node and link, in each router's first protocol.

    A dry run leaves a router at its normal costs.
    """
    return {
        (router.settings.node, each.link): cost
        for router in routers
        for each in router.statuses
        if each.protocol == router.settings.driven_protocols[0]
        if (cost := each.normal if router.settings.dry_run else each.cost)
    }
