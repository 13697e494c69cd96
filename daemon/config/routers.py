"""The config's `[[routers]]` sections for BIRD and FRR."""

import re
from fnmatch import fnmatchcase
from typing import Annotated, Literal, Self

from msgspec import Meta, Struct
from msgspec.structs import replace

from daemon.config.agent import (
    MAX_ISIS_COST,
    MAX_OSPF_COST,
    AgentSettings,
    InterfaceSettings,
    IsisCost,
    OspfCost,
    Routing,
)
from estimator import Duration, Name, Seconds, quoted

DEFAULT_MAX_COST = MAX_OSPF_COST - 1
# FRR has no quoting, and BIRD's quoted symbols take only these characters.
INTERFACE_NAME = r"[A-Za-z0-9_][A-Za-z0-9_.:-]{0,31}"

AbsolutePath = Annotated[str, Meta(pattern=r"^/[^\x00]+$")]
FrrProtocol = Literal["ospf", "ospf6", "isis"]
# BIRD's main constant is for `any` protocol, since bird.conf decides where it is used.
RoutingProtocol = FrrProtocol | Literal["any"]


class RouterInterface(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """An interface, or a pattern such as `wg*`. A cost that is left out is read from the router."""

    name: Name
    cost: IsisCost | None = None
    ospf6_cost: OspfCost | None = None
    isis_cost: IsisCost | None = None
    link: Name | None = None
    routing: Routing = "auto"
    # The one-way delay at which the path has its normal cost. It is learned if it is left out.
    usual_delay_seconds: Seconds | None = None

    def __post_init__(self) -> None:
        if self.is_pattern:
            if self.link:
                raise ValueError("a pattern cannot have link: each link is named as its interface")
        elif not re.fullmatch(INTERFACE_NAME, self.name):
            raise ValueError(
                f"interface name {quoted(self.name)} cannot be given to a router safely: use up "
                "to 32 ASCII letters, digits and _ . : -, and do not start with . : or -"
            )

    @property
    def link_name(self) -> str:
        return self.link or self.name

    @property
    def is_pattern(self) -> bool:
        return any(mark in self.name for mark in "*?[")


class RouterSettings(
    Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="kind"
):
    """What the sections of BIRD and of FRR have in common."""

    # If these two are left out, `completed` takes them from `[agent]`.
    node: Name = ""
    interfaces: Annotated[tuple[RouterInterface, ...], Meta(min_length=1)] = ()
    # BIRD's control socket, or the directory of FRR's vty sockets.
    socket: AbsolutePath | None = None
    include_file: AbsolutePath | None = None
    # bird.conf or frr.conf, if this process does not find it in the usual way.
    config_file: AbsolutePath | None = None
    state_file: AbsolutePath | None = None
    dry_run: bool = False
    # Just under the default interval, so that the costs of every tick get through.
    min_interval_seconds: Duration = 4.0
    check_interval_seconds: Duration = 15.0
    timeout_seconds: Annotated[float, Meta(ge=0.1, le=8)] = 5.0
    cost_unit_seconds: Annotated[float, Meta(ge=1e-9, le=1e3)] | None = None
    # Whether a cost also follows a lasting change of the path's delay.
    follow_delay: bool = False
    max_cost: IsisCost = DEFAULT_MAX_COST

    def __post_init__(self) -> None:
        if (self.kind == "bird") != (self.include_file is not None):
            raise ValueError("include_file is needed for BIRD, and only for BIRD")
        names = [each.name for each in self.interfaces]
        for each in self.interfaces:
            if names.count(each.name) > 1:
                raise ValueError(f"interface {quoted(each.name)} is given twice")
            for protocol in self.driven_protocols:
                limit = MAX_ISIS_COST if protocol == "isis" else MAX_OSPF_COST
                if (self.configured(each, protocol) or 0) > self.highest(limit):
                    raise ValueError(
                        f"the cost of interface {quoted(each.name)} is over max_cost,"
                        f" or over its protocol's range; the most is {self.highest(limit)}"
                    )

    def completed(self, agent: AgentSettings | None) -> Self:
        """A copy in which a missing node or list of interfaces is taken from the agent."""
        node = self.node or (agent.node if agent else "")
        if not node:
            raise ValueError("missing key `node`, which only an [agent] section can supply")
        interfaces = self.interfaces
        if not interfaces and agent and node == agent.node:
            interfaces = _routed_interfaces(agent)
        if not interfaces:
            raise ValueError(
                "missing key `interfaces`: list them, or give an ospf_cost to the interfaces of"
                f" an [agent] whose node is {quoted(node)}"
            )
        router = replace(self, node=node, interfaces=interfaces)
        # Not every version of msgspec checks a copy.
        router.__post_init__()
        return router

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def name(self) -> str:
        return f"{self.kind}:{self.node}"

    @property
    def driven_protocols(self) -> tuple[RoutingProtocol, ...]:
        """The protocols that get costs. An interface's `cost` is that of the first."""
        return "any", "ospf6"

    def entry_for(self, interface: str, protocol: RoutingProtocol) -> RouterInterface | None:
        """An interface's settings under its own name, if its cost in this protocol is driven.

        An exact entry wins, and then the first pattern that matches.
        """
        if protocol not in self.driven_protocols or not re.fullmatch(INTERFACE_NAME, interface):
            return None
        exact = (each for each in self.interfaces if each.name == interface)
        matches = (each for each in self.interfaces if fnmatchcase(interface, each.name))
        entry = next(exact, None) or next(matches, None)
        # In BIRD, OSPFv3 has a constant of its own only if the config gives it a cost.
        if not entry or ((self.kind, protocol) == ("bird", "ospf6") and not entry.ospf6_cost):
            return None
        return replace(entry, name=interface)

    def configured(self, interface: RouterInterface, protocol: RoutingProtocol) -> int | None:
        """The interface's normal cost in this protocol, if the config gives it."""
        own = {"ospf6": interface.ospf6_cost, "isis": interface.isis_cost}.get(protocol)
        return own or (interface.cost if protocol == self.driven_protocols[0] else None)

    def highest(self, limit: int) -> int:
        """The highest cost to set, in a protocol whose costs go up to `limit`.

        By default the limit itself is left to the operator, who drains a link with it.
        """
        return limit - 1 if self.max_cost == DEFAULT_MAX_COST else min(self.max_cost, limit)


class BirdSettings(RouterSettings, frozen=True, kw_only=True, tag="bird"):
    pass


class FrrSettings(RouterSettings, frozen=True, kw_only=True, tag="frr"):
    protocols: Annotated[tuple[FrrProtocol, ...], Meta(min_length=1)] = ("ospf",)

    @property
    def driven_protocols(self) -> tuple[RoutingProtocol, ...]:
        order: tuple[FrrProtocol, ...] = "ospf", "ospf6", "isis"
        return tuple(each for each in order if each in self.protocols)


def _routed_interfaces(agent: AgentSettings) -> tuple[RouterInterface, ...]:
    """The agent's entries that are patterns, or that say something about routing."""

    def is_routed(entry: InterfaceSettings) -> bool:
        has_cost = entry.ospf_cost or entry.ospf6_cost or entry.isis_cost
        return bool(has_cost or entry.is_pattern or entry.routing != "auto")

    def needs_excluding(entry: InterfaceSettings) -> bool:
        # A pattern must not take up an interface that has an entry of its own.
        matched = any(fnmatchcase(entry.name, p.name) for p in agent.interfaces if p.is_pattern)
        return matched and bool(re.fullmatch(INTERFACE_NAME, entry.name))

    return tuple(
        RouterInterface(
            name=each.name,
            cost=each.ospf_cost,
            ospf6_cost=each.ospf6_cost,
            isis_cost=each.isis_cost,
            link=each.link,
            routing=each.routing if is_routed(each) else "paused",
            usual_delay_seconds=each.usual_delay_seconds,
        )
        for each in agent.interfaces
        if is_routed(each) or needs_excluding(each)
    )
