"""The config's `[[routers]]` sections."""

import re
from typing import Annotated, Self

from msgspec import Meta, Struct
from msgspec.structs import replace

from daemon.config.agent import MAX_OSPF_COST, AgentSettings, OspfCost
from estimator import Duration, Name, quoted

DEFAULT_MAX_COST = MAX_OSPF_COST - 1
# FRR has no quoting, and BIRD's quoted symbols take only these characters.
INTERFACE_NAME = r"[A-Za-z0-9_][A-Za-z0-9_.:-]{0,31}"

AbsolutePath = Annotated[str, Meta(pattern=r"^/[^\x00]+$")]


class RouterInterface(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    name: Name
    # Never read from the router, which may still hold what a killed daemon left there.
    cost: OspfCost
    link: Name | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(INTERFACE_NAME, self.name):
            raise ValueError(
                f"interface name {quoted(self.name)} cannot be given to a router safely: use up "
                "to 32 ASCII letters, digits and _ . : -, and do not start with . : or -"
            )

    @property
    def link_name(self) -> str:
        return self.link or self.name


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
    # bird.conf, if the path that BIRD gives for it does not lead there from this process.
    config_file: AbsolutePath | None = None
    # Where raised costs are saved for a restart.
    state_file: AbsolutePath | None = None
    dry_run: bool = False
    # Just under the default interval, so that the costs of every tick get through.
    min_interval_seconds: Duration = 4.0
    check_interval_seconds: Duration = 15.0
    # Shorter than the time that an output gets to clean up.
    timeout_seconds: Annotated[float, Meta(ge=0.1, le=8)] = 5.0
    cost_unit_seconds: Annotated[float, Meta(ge=1e-9, le=1e3)] | None = None
    # Whether a cost also follows a lasting change of the path's delay.
    follow_delay: bool = False
    max_cost: OspfCost = DEFAULT_MAX_COST

    def __post_init__(self) -> None:
        if (self.kind == "bird") != (self.include_file is not None):
            raise ValueError("include_file is needed for BIRD, and only for BIRD")
        if self.kind != "bird" and self.config_file is not None:
            raise ValueError("config_file is only for BIRD")
        names = [each.name for each in self.interfaces]
        for each in self.interfaces:
            if names.count(each.name) > 1:
                raise ValueError(f"interface {quoted(each.name)} is given twice")
            if each.cost > self.max_cost:
                raise ValueError(f"the cost of interface {quoted(each.name)} is over max_cost")

    def completed(self, agent: AgentSettings | None) -> Self:
        """A copy in which a missing node or list of interfaces is taken from the agent."""
        node = self.node or (agent.node if agent else "")
        if not node:
            raise ValueError("missing key `node`, which only an [agent] section can supply")
        interfaces = self.interfaces
        if not interfaces and agent and node == agent.node:
            interfaces = tuple(
                RouterInterface(name=each.name, cost=each.ospf_cost, link=each.link)
                for each in agent.interfaces
                if each.ospf_cost
            )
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
    def configured_costs(self) -> dict[str, int]:
        return {each.name: each.cost for each in self.interfaces}


class BirdSettings(RouterSettings, frozen=True, kw_only=True, tag="bird"):
    pass


class FrrSettings(RouterSettings, frozen=True, kw_only=True, tag="frr"):
    pass
