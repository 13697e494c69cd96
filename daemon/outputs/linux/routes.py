"""Reads the main routing table, and says when what was read may have changed.

Notifications are not enough to keep a copy of the table: when an interface or an address goes, the
kernel drops IPv4 routes without a word. So routes are only ever taken from a dump. A notification
names what it touches, and a route that depends on that is in doubt until the next dump.
"""

import errno
import functools
import itertools
import socket
import struct
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from daemon.common.netlink import HEADER, attributes, messages, number
from daemon.outputs.linux import kernel
from daemon.outputs.linux.kernel import Destination, Hop, Interface, NextHopObject

# RTNLGRP_LINK, IPV4_IFADDR, IPV4_ROUTE, IPV4_RULE, IPV6_ROUTE, IPV6_RULE and NEXTHOP.
_GROUPS = 1, 5, 7, 8, 11, 19, 32
_SO_RCVBUFFORCE, _BUFFER_BYTES = 33, 8 * 2**20
# struct rtnexthop: length, flags, weight less 1, and interface.
_NEXT_HOP = struct.Struct("=HBBi")
# The routes and the notifications that are read between two looks at the clock.
_BATCH = 200
# The protocols kernel, boot, static, ra and dhcp, whose routes are from no routing daemon.
_PLAIN_PROTOCOLS = (2, 3, 4, 9, 16)

# What every route depends on. Notifications that were lost may have touched anything.
EVERYTHING = "everything"
# What the notification of a rule touches.
RULES = "rules"


class Route(NamedTuple):
    """A route of the main table, without its prefix, since many prefixes have the same."""

    # With their weights. It is empty for a route that cannot be copied faithfully.
    hops: tuple[tuple[Hop, int], ...]
    protocol: int
    kind: int
    # Whether it is only for some sources, or for one type of service.
    selective: bool
    # The attributes that a copy keeps: the preferred source address, and metrics such as the MTU.
    source: bytes
    metrics: bytes
    depends_on: frozenset[Hashable]


def main_table(meanwhile: Callable[[], None]) -> Iterator[tuple[Destination, tuple[Route, ...]]]:
    """Each prefix with its routes, the best first. `meanwhile` is called very often."""
    decode = functools.lru_cache(4096)(functools.partial(_decode, objects=kernel.read_objects()))
    for family in kernel.FAMILIES:
        dump = kernel.read_routes(family, kernel.MAIN_TABLE)
        for count, (destination, same) in enumerate(itertools.groupby(dump, kernel.destination_of)):
            if count % _BATCH == 0:
                meanwhile()
            start = 40 + len(destination.address) if destination.length else 36
            yield destination, tuple([decode(each[16:28] + each[start:]) for each in same])


def with_fallbacks(defaults: Sequence[Route]) -> Sequence[Route]:
    """The best default route, with the worse ones that may carry traffic beside it.

    Where a routing daemon has a say, a worse route may lead to a router that sends packets back.
    """
    if defaults[0].protocol not in _PLAIN_PROTOCOLS:
        return defaults[:1]
    return [defaults[0], *(r for r in defaults[1:] if r.hops and r.protocol in _PLAIN_PROTOCOLS)]


def _decode(data: bytes, objects: Mapping[int, NextHopObject]) -> Route:
    _, _, source_length, tos, _, protocol, _, kind, flags = kernel.ROUTE.unpack_from(data)
    values = attributes(data, kernel.ROUTE.size)
    ids: list[int] = []
    hops: list[tuple[Hop | None, int]]
    if id_ := number(values.get(kernel.RTA_NH_ID)):
        members = (objects[id_].members if id_ in objects else None) or {id_: 1}
        ids = [id_, *members]
        hops = [(objects[n].hop if n in objects else None, weight) for n, weight in members.items()]
    elif kernel.RTA_MULTIPATH in values:
        hops = list(_multipath(values[kernel.RTA_MULTIPATH]))
    else:
        hops = [(_hop(number(values.get(kernel.RTA_OIF)), flags, values), 1)]
    known = tuple((hop, weight) for hop, weight in hops if hop)
    copied = (
        kind == kernel.RTN_UNICAST and len(known) == len(hops) and kernel.RTA_FLOW not in values
    )
    source, metrics = (
        kernel.attribute(key, values[key]) if key in values else b""
        for key in (kernel.RTA_PREFSRC, kernel.RTA_METRICS)
    )
    depends_on = frozenset(
        [EVERYTHING, ("address", values.get(kernel.RTA_PREFSRC))]
        + [("interface", hop.interface) for hop, _ in known]
        + [("object", each) for each in ids]
        # The kernel deletes a next-hop object whose interface loses its carrier.
        + [("carrier", hop.interface) for hop, _ in known if ids]
    )
    selective = bool(source_length or tos)
    return Route(known if copied else (), protocol, kind, selective, source, metrics, depends_on)


def _multipath(data: bytes) -> Iterator[tuple[Hop | None, int]]:
    while data:
        length, flags, weight, interface = _NEXT_HOP.unpack_from(data)
        yield _hop(interface, flags, attributes(data[:length], _NEXT_HOP.size)), weight + 1
        data = data[length:]


def _hop(interface: int, flags: int, values: Mapping[int, bytes]) -> Hop | None:
    if not interface or kernel.RTA_ENCAP in values or kernel.RTA_FLOW in values:
        return None
    # RTA_VIA has the gateway's family before its address.
    gateway = values.get(kernel.RTA_GATEWAY) or values.get(kernel.RTA_VIA, b"")[2:]
    return Hop(interface, gateway, bool(flags & kernel.RTNH_F_ONLINK))


class Notifications:
    """The kernel's notifications. They also keep `interfaces` current."""

    def __init__(self) -> None:
        self._subscribe()

    def _subscribe(self) -> None:
        self.socket = kernel.open_socket(_GROUPS)
        self.socket.setblocking(False)
        with suppress(PermissionError):
            self.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
        self.interfaces: dict[int, Interface] = kernel.read_interfaces()

    def read(self) -> set[Hashable]:
        """What has been touched since the last call: prefixes, and what routes depend on."""
        touched: set[Hashable] = set()
        for _ in range(_BATCH):
            try:
                data = self.socket.recv(65536)
            except BlockingIOError:
                break
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                # Some were lost, so those that are still queued are of no use.
                self.socket.close()
                self._subscribe()
                return {EVERYTHING, RULES}
            for kind, message in messages(data):
                touched.update(self._touched(kind, message))
        return touched

    def _touched(self, kind: int, message: bytes) -> Iterator[Hashable]:
        family = message[HEADER.size]
        if kind in (kernel.RTM_NEWROUTE, kernel.RTM_DELROUTE):
            _, _, _, _, table, _, _, route_kind, _ = kernel.ROUTE.unpack_from(message, HEADER.size)
            if table == kernel.MAIN_TABLE:
                throws = route_kind == kernel.RTN_THROW
                yield EVERYTHING if throws else kernel.destination_of(message)
        elif kind in (kernel.RTM_NEWNEXTHOP, kernel.RTM_DELNEXTHOP):
            id_, changed = kernel.decode_object(message)
            if changed.protocol != kernel.PROTOCOL:
                yield "object", id_
        elif kind in (kernel.RTM_NEWRULE, kernel.RTM_DELRULE):
            yield RULES
        elif kind == kernel.RTM_DELADDR:
            yield "interface", number(message[20:24])
            yield from (("address", value) for value in attributes(message, 24).values())
        # A bridge announces its ports under its own family.
        elif kind in (kernel.RTM_NEWLINK, kernel.RTM_DELLINK) and family == socket.AF_UNSPEC:
            index, interface = kernel.decode_interface(message)
            before = self.interfaces.pop(index, None)
            if kind == kernel.RTM_NEWLINK:
                self.interfaces[index] = interface
            if (after := self.interfaces.get(index)) != before:
                yield "carrier", index
                if not (before and after and before.enabled == after.enabled):
                    yield "interface", index
