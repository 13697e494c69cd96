"""What the daemon knows of the OSPF costs, and of the path that the routers choose by them.

It knows the costs of the interfaces that it drives. Of any other link it knows only that the cost
is at least 1. So it searches for the shortest path twice, with Dijkstra's algorithm: once with the
unknown costs as favourable to the route as they can be, and once with all of them at 1. A verdict
is given only if it holds whatever those costs are. The method assumes one OSPF area, with no links
besides those that the daemon knows.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, Protocol

import numpy as np
from msgspec import Struct

import estimator
from daemon.config.routers import RouterInterface, RouterSettings
from estimator import Floats, Graph, Snapshot

_MIN_COST = 1


class DrivenRouter(Protocol):
    """A read-only view of a router whose OSPF costs this daemon sets."""

    @property
    def settings(self) -> RouterSettings: ...

    @property
    def costs(self) -> Mapping[str, int]:
        """The costs last set, by interface name. It is empty while they are not known."""

    @property
    def problem(self) -> str | None:
        """Why the last attempt to set or read the costs failed."""

    @property
    def held_off(self) -> str | None:
        """Why the daemon leaves the router alone for now."""


class OspfInterface(Struct, frozen=True, kw_only=True):
    """A link's interface on a router. In a dry run, `cost` is what would have been set."""

    router: str
    interface: str
    base_cost: int
    cost: int | None
    dry_run: bool
    held_off: str | None
    problem: str | None


class OspfPath(Struct, frozen=True, kw_only=True):
    """A path's OSPF cost. It is a lower bound if the cost of some links is unknown."""

    path: tuple[str, ...]
    links: tuple[str, ...]
    cost: int
    unknown_links: int


class OspfChoice(Struct, frozen=True, kw_only=True):
    """Whether the OSPF costs choose the route too, or a rival path.

    The verdict is `same` if the route is the one shortest path, `equal` if the rival costs as much,
    `other` if the rival costs less, and `unknown` if that depends on costs that are not known.
    """

    verdict: Literal["same", "equal", "other", "unknown"]
    route: OspfPath
    rival: OspfPath | None = None


class Route(estimator.Route, frozen=True, kw_only=True):
    """The best path. `ospf` is null unless this daemon drives a router on it."""

    ospf: OspfChoice | None = None


class Explanation(estimator.Explanation, frozen=True, kw_only=True):
    """Why a link's cost is what it is. `ospf` has the interfaces whose cost is set from it."""

    ospf: tuple[OspfInterface, ...] = ()


def interfaces_of(routers: Sequence[DrivenRouter], node: str, link: str) -> Iterator[OspfInterface]:
    for router, interface in _driven(routers):
        if (router.settings.node, interface.link_name) == (node, link):
            yield OspfInterface(
                router=router.settings.name,
                interface=interface.name,
                base_cost=interface.cost,
                cost=router.costs.get(interface.name),
                dry_run=router.settings.dry_run,
                held_off=router.held_off,
                problem=router.problem,
            )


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


def _driven(routers: Sequence[DrivenRouter]) -> Iterator[tuple[DrivenRouter, RouterInterface]]:
    return ((router, each) for router in routers for each in router.settings.interfaces)


def _costs_in_force(routers: Sequence[DrivenRouter]) -> dict[tuple[str, str], int]:
    """The known OSPF costs, by node and link. A dry run leaves a router at its base costs."""
    return {
        (router.settings.node, interface.link_name): cost
        for router, interface in _driven(routers)
        if (cost := interface.cost if router.settings.dry_run else router.costs.get(interface.name))
    }
