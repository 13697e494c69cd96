"""The routers that this daemon drives as HTTP sees them, and the answers that have OSPF costs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, Protocol

from msgspec import Struct

import estimator
from daemon.common.ports import Change
from daemon.config.routers import RouterInterface, RouterSettings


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
    # The journal's latest entries for the link, oldest first.
    changes: tuple[Change, ...] = ()


def interfaces_of(routers: Sequence[DrivenRouter], node: str, link: str) -> Iterator[OspfInterface]:
    for router, interface in driven_interfaces(routers):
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


def driven_interfaces(
    routers: Sequence[DrivenRouter],
) -> Iterator[tuple[DrivenRouter, RouterInterface]]:
    return ((router, each) for router in routers for each in router.settings.interfaces)
