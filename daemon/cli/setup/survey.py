"""Decides what a new config should say, from this host's interfaces and its router."""

import asyncio
import re
import socket
from collections import defaultdict
from collections.abc import Set
from contextlib import closing, suppress
from fnmatch import fnmatchcase
from ipaddress import ip_address
from typing import NamedTuple

from msgspec.structs import replace

from daemon.common.far_end import is_point_to_point, read_addressing
from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.config.routers import INTERFACE_NAME, RoutingProtocol
from daemon.outputs.linux.commands import Offer, offer
from daemon.outputs.routers.discovery import SERVICE_DIRECTORY, RunningRouter, find_router
from daemon.outputs.routers.ownership import CostRecord
from daemon.outputs.routers.router import PROTOCOL_TITLES, Key, Port
from daemon.sources.qdisc.findings import lacks_rate
from daemon.sources.qdisc.sampler import Found, Sampler

# The keys of `[[agent.interfaces]]` for the normal costs.
COST_KEYS = {"any": "ospf_cost", "ospf": "ospf_cost", "ospf6": "ospf6_cost", "isis": "isis_cost"}
# Below this cost, rounding loses a rise of a few percent.
_LEAST_FINE_COST = 10
# BGP has no cost to read, so each of its interfaces starts with this one.
_BGP_COST = 100


class Surveyed(NamedTuple):
    """An interface, with the settings that the config should give it."""

    found: Found
    # An interface that is left out is written as comments.
    left_out: bool
    # Its normal cost in each protocol in which it can be driven.
    costs: dict[RoutingProtocol, int]
    # What the operator should know about those costs.
    remarks: list[str]
    # The pattern that stands for it in the config, if it has no entry of its own.
    pattern: str | None

    @property
    def name(self) -> str:
        return self.found.settings.name


class Survey(NamedTuple):
    agent: AgentSettings
    interfaces: list[Surveyed]
    # It is None unless the router has an interface that linkdelay can drive.
    router: RunningRouter | None
    # The names of BIRD's BGP sessions, by the interface that they run on.
    bgp_sessions: dict[str, list[str]]
    notes: list[str]
    # What is offered for the kernel's own multipath routes.
    linux: Offer

    @property
    def driven(self) -> dict[Key, int]:
        return {
            Key(protocol, each.name): cost
            for each in self.interfaces
            for protocol, cost in each.costs.items()
            if not each.left_out
        }

    @property
    def include_file(self) -> str:
        included = self.router.include_file if self.router else None
        return included or str(SERVICE_DIRECTORY / "bird.conf")


def survey(agent: AgentSettings, probe_given: Set[str]) -> Survey:
    """`probe_given` are the interfaces and patterns whose flags say whether to probe."""
    with closing(Sampler(agent)) as sampler:
        sampler.sample()
    router, notes = asyncio.run(find_router())
    sessions = _bgp_sessions(router, notes) if router else {}
    interfaces = []
    for found in sampler.found:
        name, pattern = found.settings.name, _pattern(agent, found.settings.name)
        ports = {k: p for k, p in router.ports.items() if k.interface == name} if router else {}
        probe = found.settings.probe
        if (pattern or name) not in probe_given:
            probe = _has_one_far_end(name, any(each.point_to_point for each in ports.values()))
        # A link with neither a rate nor probes is refused. One that was asked for by name stays,
        # since the daemon that it reports to may know its rate.
        left_out = lacks_rate(found) and not probe and not agent.interfaces
        costs, remarks = _normal_costs(found.settings, ports, router.records if router else {})
        if name in sessions and not ports and re.fullmatch(INTERFACE_NAME, name):
            costs["any"] = found.settings.ospf_cost or _BGP_COST
        settings = replace(found.settings, probe=probe)
        interfaces.append(
            Surveyed(found._replace(settings=settings), left_out, costs, remarks, pattern)
        )
    linux = offer([each.name for each in interfaces if not each.left_out])
    result = Survey(agent, interfaces, router, sessions, notes, linux)
    if router and not result.driven:
        notes.append(f"Left out {router.title}: none of its interfaces can be driven.")
        return result._replace(router=None)
    return result


def _pattern(agent: AgentSettings, name: str) -> str | None:
    entries = [each.name for each in agent.interfaces]
    return None if name in entries else next((e for e in entries if fnmatchcase(name, e)), None)


def _has_one_far_end(name: str, point_to_point_in_router: bool) -> bool:
    """Whether the link is point-to-point, and `probe = true` has a way to find the far end."""
    if is_point_to_point(name):
        return True
    if not point_to_point_in_router:
        return False
    own = read_addressing()[socket.if_nametoindex(name)].own
    return any(address.version == 6 and address.is_link_local for address, _ in own)


def _bgp_sessions(router: RunningRouter, notes: list[str]) -> dict[str, list[str]]:
    sessions, addressing = defaultdict(list), read_addressing()
    for session, neighbour in router.bgp_neighbours.items():
        address, _, interface = neighbour.partition("%")
        for index, each in addressing.items():
            with suppress(OSError, ValueError):
                if any(ip_address(address) in network for _, network in each.own):
                    interface = interface or socket.if_indextoname(index)
        if interface:
            sessions[interface].append(session)
        else:
            notes.append(f"BIRD's BGP session {session!r} is not set up: it is not on one link.")
    return dict(sessions)


def _normal_costs(
    given: InterfaceSettings, ports: dict[Key, Port], records: dict[Key, CostRecord]
) -> tuple[dict[RoutingProtocol, int], list[str]]:
    """An interface's costs in the protocols in which it can be driven, and remarks on them."""
    if ports and not re.fullmatch(INTERFACE_NAME, given.name):
        return {}, ["has a name that cannot be given to a router safely, so it is left alone"]
    costs, remarks = {}, []
    for key, port in ports.items():
        cost, remark = _normal_cost(port, records.get(key))
        if cost := getattr(given, COST_KEYS[key.protocol]) or cost:
            costs[key.protocol] = cost
        if remark:
            remarks.append(f"in {PROTOCOL_TITLES[key.protocol]}, it {remark}")
    return costs, remarks


def _normal_cost(port: Port, record: CostRecord | None) -> tuple[int | None, str | None]:
    if port.passive:
        return None, "is passive, so its cost is left alone"
    if port.cost is None:
        return None, f"is left alone, because {port.override}"
    if record and record.normal and port.cost != record.normal and record.has_set(port.cost):
        return record.normal, (
            f"has the cost {port.cost}, which linkdelay raised from {record.normal} and which"
            f" `write memory` may have saved. The config has {record.normal}"
        )
    if port.cost == port.limit:
        return None, "has the highest cost, as a drained link does, so its cost is left alone"
    if port.cost == port.limit - 1:
        return None, (
            f"has the cost {port.cost}, which linkdelay gives to a dead link and `write memory`"
            " may have saved. Set its normal cost in the router, and run init again"
        )
    if port.saved not in (None, port.cost):
        return port.cost, (
            f"has the cost {port.cost}, but frr.conf has {port.saved}. If `write memory` saved a"
            " raised cost, run it again now"
        )
    if port.override:
        return port.cost, f"is left to the operator while {port.override}"
    if port.cost < _LEAST_FINE_COST:
        return port.cost, (
            f"has the cost {port.cost}, which can rise only in coarse steps; consider scaling"
            f" all costs in the network to {_LEAST_FINE_COST} or more"
        )
    return port.cost, None
