"""Decides what a new config should say, from this host's interfaces and its router."""

import asyncio
import re
import socket
from collections.abc import Set
from contextlib import closing
from typing import NamedTuple

from msgspec.structs import replace

from daemon.common.far_end import is_point_to_point, read_addressing
from daemon.config.agent import AgentSettings
from daemon.config.routers import DEFAULT_MAX_COST, INTERFACE_NAME
from daemon.outputs.routers.discovery import RunningRouter, find_router
from daemon.outputs.routers.router import OspfInterface
from daemon.sources.qdisc.findings import lacks_rate
from daemon.sources.qdisc.sampler import Found, Sampler

# The drop-ins for systemd let the daemon write to this folder.
_INCLUDE_FILE = "/var/lib/linkdelay/bird.conf"
# Below this cost, rounding loses a rise of a few percent.
_LEAST_FINE_COST = 10


class Port(NamedTuple):
    """An interface, with the settings that the config should give it."""

    found: Found
    # An interface that is left out is written as comments.
    left_out: bool
    ospf: OspfInterface | None
    # What the operator should know about its OSPF cost.
    ospf_remark: str | None


class Survey(NamedTuple):
    agent: AgentSettings
    ports: list[Port]
    # It is None unless the router has an interface that linkdelay can drive.
    router: RunningRouter | None
    notes: list[str]

    @property
    def driven(self) -> list[OspfInterface]:
        return [p.ospf for p in self.ports if p.ospf and p.found.settings.ospf_cost]

    @property
    def include_file(self) -> str:
        return (self.router.include_file if self.router else None) or _INCLUDE_FILE


def survey(agent: AgentSettings, probe_given: Set[str]) -> Survey:
    """`probe_given` are the interfaces whose flags say whether to probe."""
    with closing(Sampler(agent)) as sampler:
        sampler.sample()
    router, notes = asyncio.run(find_router())
    ports = []
    for found in sampler.found:
        name = found.settings.name
        ospf = router.interfaces.get(name) if router else None
        probe = found.settings.probe if name in probe_given else _has_one_far_end(name, ospf)
        # A link with neither a rate nor probes is refused. One that was asked for by name stays,
        # since the daemon that it reports to may know its rate.
        left_out = lacks_rate(found) and not probe and not agent.interfaces
        cost, remark = _normal_cost(ospf) if ospf else (None, None)
        cost = found.settings.ospf_cost or (None if left_out else cost)
        settings = replace(found.settings, probe=probe, ospf_cost=cost)
        ports.append(Port(found._replace(settings=settings), left_out, ospf, remark))
    result = Survey(agent, ports, router, notes)
    if router and not result.driven:
        notes.append(f"Left out {router.title}: none of its OSPF interfaces can be driven.")
        return result._replace(router=None)
    return result


def _has_one_far_end(name: str, ospf: OspfInterface | None) -> bool:
    """Whether the link is point-to-point, and `probe = true` has a way to find the far end."""
    if is_point_to_point(name):
        return True
    if not (ospf and ospf.point_to_point):
        return False
    own = read_addressing()[socket.if_nametoindex(name)].own
    return any(address.version == 6 and address.is_link_local for address, _ in own)


def _normal_cost(ospf: OspfInterface) -> tuple[int | None, str | None]:
    """The interface's cost if linkdelay can drive it, and a remark."""
    if ospf.passive:
        return None, "is passive in OSPF, so its cost is left alone"
    if not re.fullmatch(INTERFACE_NAME, ospf.name):
        return None, "has a name that cannot be given to a router safely, so its cost is left alone"
    if ospf.cost > DEFAULT_MAX_COST:
        return None, "has the highest OSPF cost, as a drained link does, so its cost is left alone"
    if ospf.cost < _LEAST_FINE_COST:
        return ospf.cost, (
            f"has the OSPF cost {ospf.cost}, which can rise only in coarse steps; consider scaling"
            f" all costs in the network to {_LEAST_FINE_COST} or more"
        )
    return ospf.cost, None
