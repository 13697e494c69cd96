"""Chooses the routes to weight, and the next hops of each."""

import functools
import heapq
import socket
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from daemon.common.far_end import Addressing, read_addressing
from daemon.config.linux import LinuxSettings
from daemon.config.sections import Prefix
from daemon.outputs.linux.kernel import RTN_THROW, Destination, Hop
from daemon.outputs.linux.links import Link
from daemon.outputs.linux.routes import Route, main_table, with_fallbacks

_RTPROT_KERNEL = 2
_TRANSIT_LENGTHS: dict[int, tuple[int, int]] = {
    socket.AF_INET: (30, 31),
    socket.AF_INET6: (126, 127),
}


class Plan(NamedTuple):
    """How a route is to be copied."""

    # With their weights in the main table. A next hop that carries nothing there has 0.
    hops: tuple[tuple[Hop, int], ...]
    # The attributes that the copy keeps.
    options: bytes
    # Whether it stands for several default routes.
    joined: bool
    depends_on: frozenset[Hashable]


class Choice(NamedTuple):
    plans: dict[Destination, Plan]
    # The IPv6 prefixes of the main table that lie within one of the plans.
    covered: set[Destination]
    # The routes that `max_routes` has left out.
    over_limit: int
    # The groups of links that share a multipath route in the main table.
    multipath: set[frozenset[str]]


def choose(
    settings: LinuxSettings | None, links: Mapping[int, Link], meanwhile: Callable[[], None]
) -> Choice:
    """Read the main table. Without settings, only find which links share multipath routes."""
    if len(links) < 2:
        return Choice({}, set(), 0, set())
    multipath: set[frozenset[str]] = set()
    throws: list[Destination] = []
    ipv6: list[Destination] = []
    count = 0
    extra = _extra_hops(links)

    # A full BGP table has a million prefixes, but few different routes.
    @functools.lru_cache(4096)
    def judge(
        routes: tuple[Route, ...], family: int, default: bool
    ) -> tuple[frozenset[str], Plan | None]:
        used = [links.get(hop.interface) for hop, _ in routes[0].hops]
        names = frozenset(link.name for link in used if link and link.interface.carrier)
        return names, _plan(routes, default, links, extra[family])

    def candidates() -> Iterator[tuple[Destination, Plan]]:
        nonlocal count
        for destination, routes in main_table(meanwhile):
            names, plan = judge(routes, destination.family, not destination.length)
            if len(names) > 1 and not is_transit(destination):
                multipath.add(names)
            if destination.family == socket.AF_INET6:
                ipv6.append(destination)
            elif routes[0].kind == RTN_THROW:
                throws.append(destination)
            if plan and settings and any(is_within(destination, n) for n in settings.networks):
                count += 1
                yield destination, plan

    # Short prefixes cover the most, and the choice must not depend on the order of the dump.
    limit = settings.max_routes if settings else 1
    plans = dict(heapq.nsmallest(limit, candidates()))
    # A throw route sends a lookup on to the next rule, where a copy of a shorter route would match.
    for shorter in (each for throw in throws for each in throw.shortened(range(32))):
        count -= plans.pop(shorter, None) is not None
    # Each covered prefix takes a route too. Copies are dropped, shortest first, until they fit.
    lengths = ipv6_lengths(plans)
    covered: dict[Destination, int] = {}
    for place, destination in enumerate(ipv6 if lengths else ()):
        if place % 500 == 0:
            meanwhile()
        if around := next((each for each in destination.shortened(lengths) if each in plans), None):
            covered[destination] = around.length
    while len(covered) > limit:
        shortest = socket.AF_INET6, min(covered.values())
        plans = {key: plan for key, plan in plans.items() if (key.family, key.length) != shortest}
        covered = {key: length for key, length in covered.items() if length != shortest[1]}
    return Choice(plans, set(covered), count - len(plans), multipath)


def ipv6_lengths(destinations: Iterable[Destination]) -> list[int]:
    """The longest first."""
    return sorted({d.length for d in destinations if d.family == socket.AF_INET6}, reverse=True)


def is_transit(destination: Destination) -> bool:
    """Whether this is the subnet of a link between two routers, to which next to nothing goes."""
    return destination.length in _TRANSIT_LENGTHS[destination.family]


def is_within(destination: Destination, network: Prefix) -> bool:
    if (destination.family == socket.AF_INET) != (network.version == 4):
        return False
    return not network.prefixlen or covers(network, destination.network)


def covers(outer: Prefix, inner: Prefix) -> bool:
    return outer.prefixlen <= inner.prefixlen and inner.network_address in outer


def _plan(
    routes: Sequence[Route], default: bool, links: Mapping[int, Link], extra: Sequence[Hop]
) -> Plan | None:
    best = routes[0]
    if not best.hops or any(each.selective for each in routes):
        return None
    hops, parts = dict(best.hops), [best]
    for route in with_fallbacks(routes)[1:] if default else ():
        if all(hop.interface in links for hop, _ in route.hops):
            parts.append(route)
            hops = {hop: 0 for hop, _ in route.hops} | hops
    if not all(hop.interface in links and not links[hop.interface].paused for hop in hops):
        return None
    # The kernel's own routes are those of the connected subnets.
    if best.protocol != _RTPROT_KERNEL:
        used = {hop.interface for hop in hops}
        peers = {links[each].estimate.peer for each in used} - {None}
        for hop in extra:
            if hop.interface not in used and links[hop.interface].estimate.peer in peers:
                hops[hop] = 0
    if len({hop.interface for hop in hops}) < 2:
        return None
    # One uplink's source address is of no use on another.
    source = best.source if all(each.source == best.source for each in parts) else b""
    metrics = next((each.metrics for each in parts if each.metrics), b"")
    depends_on = frozenset().union(*(each.depends_on for each in parts))
    return Plan(tuple(sorted(hops.items())), source + metrics, len(parts) > 1, depends_on)


def _extra_hops(links: Mapping[int, Link]) -> dict[int, list[Hop]]:
    """By family, the next hops of the extra links whose far end is known or needs no address."""
    hops: dict[int, list[Hop]] = {socket.AF_INET: [], socket.AF_INET6: []}
    extra = {index for index, link in links.items() if link.extra and not link.paused}
    addressing = read_addressing(extra) if extra else {}
    for index in extra:
        known = addressing[index]
        neighbours = list(known.link_local_neighbours)
        ipv6 = Addressing([each for each in known.own if each[0].version == 6]).other_end()
        ipv6 = ipv6 or (neighbours[0] if len(neighbours) == 1 else None)
        for family, gateway in (socket.AF_INET, known.other_end() or ipv6), (socket.AF_INET6, ipv6):
            if not links[index].interface.needs_gateway:
                hops[family].append(Hop(index, b""))
            elif gateway:
                hops[family].append(Hop(index, gateway.packed))
    return hops
