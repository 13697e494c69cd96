"""The routers that this daemon drives as HTTP sees them, and the answers that have OSPF costs."""

from collections.abc import Iterator, Sequence
from typing import Literal, Protocol

from msgspec import Struct

import estimator
from daemon.common.ports import Change
from daemon.config.agent import Routing
from daemon.config.routers import RouterSettings, RoutingProtocol
from daemon.outputs.routers.router import CostStatus


class DrivenRouter(Protocol):
    """A read-only view of a router whose costs this daemon sets."""

    @property
    def settings(self) -> RouterSettings: ...

    @property
    def statuses(self) -> Sequence[CostStatus]:
        """Each cost that is driven: one for every interface and protocol."""

    @property
    def problem(self) -> str | None:
        """Why the last attempt to set or read the costs failed."""

    @property
    def held_off(self) -> str | None:
        """Why the daemon leaves the router alone for now."""


class OspfInterface(Struct, frozen=True, kw_only=True):
    """A link's interface in one protocol of a router.

    In a dry run, `cost` is what would have been set. `operator_holds` says why the cost is left to
    the operator. `base_cost` is null only if it is to be read from the router, which has a drain.
    """

    router: str
    interface: str
    base_cost: int | None
    cost: int | None
    dry_run: bool
    held_off: str | None
    problem: str | None
    protocol: RoutingProtocol = "ospf"
    routing: Routing = "auto"
    operator_holds: str | None = None
    # Why `cost` differs from `base_cost`, if linkdelay has made it so.
    reason: str | None = None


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
    for router in (each for each in routers if each.settings.node == node):
        for each in (status for status in router.statuses if status.link == link):
            yield OspfInterface(
                router=router.settings.name,
                interface=each.interface,
                base_cost=each.normal,
                cost=each.cost,
                dry_run=router.settings.dry_run,
                held_off=router.held_off,
                problem=router.problem,
                protocol=each.protocol,
                routing=each.routing,
                operator_holds=each.operator_holds,
                reason=each.reason,
            )
