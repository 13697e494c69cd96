"""Routes, rules and next-hop objects, as the kernel's routing netlink has them.

pyroute2 knows no next-hop objects, and would take minutes to decode a full BGP table. Every call
uses a socket of its own, so a request can be made while a dump is being read.
"""

import errno
import os
import socket
import struct
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple

from daemon.common.netlink import HEADER, attributes, messages, number

# It marks all that linkdelay installs. No routing daemon has registered this number.
PROTOCOL = 97
MAIN_TABLE = 254
FAMILIES = (socket.AF_INET, socket.AF_INET6)

RTM_NEWLINK, RTM_DELLINK, RTM_GETLINK, RTM_DELADDR = 16, 17, 18, 21
RTM_NEWROUTE, RTM_DELROUTE, RTM_GETROUTE = 24, 25, 26
RTM_NEWRULE, RTM_DELRULE, RTM_GETRULE = 32, 33, 34
RTM_NEWNEXTHOP, RTM_DELNEXTHOP, RTM_GETNEXTHOP, RTM_GETNEXTHOPBUCKET = 104, 105, 106, 118
RTA_DST, RTA_OIF, RTA_GATEWAY, RTA_PRIORITY, RTA_PREFSRC, RTA_METRICS = 1, 4, 5, 6, 7, 8
RTA_MULTIPATH, RTA_FLOW, RTA_TABLE, RTA_VIA, RTA_ENCAP, RTA_NH_ID = 9, 11, 15, 18, 22, 30
RTN_UNICAST, RTN_THROW, RTNH_F_ONLINK = 1, 9, 4
SOL_NETLINK = 270

_NLM_F_REQUEST, _NLM_F_ACK, _NLM_F_REPLACE, _NLM_F_DUMP, _NLM_F_CREATE = 1, 4, 0x100, 0x300, 0x400
_NLMSG_ERROR, _NLMSG_DONE, _NLA_F_NESTED, _NETLINK_GET_STRICT_CHK = 2, 3, 0x8000, 12
_NHA_ID, _NHA_GROUP, _NHA_GROUP_TYPE, _NHA_OIF, _NHA_GATEWAY, _NHA_ENCAP = 1, 2, 3, 5, 6, 8
_NHA_RES_GROUP, _NHA_RES_BUCKET, _NEXTHOP_GRP_TYPE_RES = 12, 13, 1
_NHA_RES_GROUP_BUCKETS, _NHA_RES_GROUP_IDLE_TIMER = 1, 2
_NHA_RES_BUCKET_IDLE_TIME, _NHA_RES_BUCKET_NH_ID = 2, 3
_FRA_SRC, _FRA_PRIORITY, _FRA_SUPPRESS_PREFIXLEN, _FRA_TABLE, _FRA_PROTOCOL = 2, 6, 14, 15, 21
_FRA_FWMARK, _FR_ACT_TO_TBL, _IFLA_IFNAME = 10, 1, 3
_IFF_UP, _IFF_POINTOPOINT, _IFF_NOARP, _IFF_LOWER_UP = 0x1, 0x10, 0x80, 0x10000
# It is worse than IPv6's default of 1024, so a throw route can lie beneath another route.
_THROW_METRIC = 2048
# The socket's buffer must have room for an error in answer to each of them.
_REQUESTS_PER_WRITE = 100
_CLOCK_TICKS = os.sysconf("SC_CLK_TCK")

# struct rtmsg: family, length of the destination, length of the source, TOS, table, protocol,
# scope, type and flags. A rule's header has the same layout, with its action as the type.
ROUTE = struct.Struct("=BBBBBBBBI")
# struct nhmsg, struct nexthop_grp and struct ifinfomsg.
_OBJECT, _MEMBER = struct.Struct("=BxBxI"), struct.Struct("=IBxxx")
_LINK = struct.Struct("=BxxxiIxxxx")


class Destination(NamedTuple):
    """A route's prefix. Shorter prefixes sort first."""

    length: int
    family: int
    # It is empty for a default route.
    address: bytes

    @property
    def network(self) -> IPv4Network | IPv6Network:
        size = 4 if self.family == socket.AF_INET else 16
        return ip_network((self.address or bytes(size), self.length))

    def shortened(self, lengths: Iterable[int]) -> Iterator["Destination"]:
        """The prefixes that cover this one, for those of the lengths that are shorter."""
        size, value = len(self.address), int.from_bytes(self.address)
        for length in lengths:
            if length < self.length:
                address = (value & -1 << 8 * size - length).to_bytes(size) if length else b""
                yield Destination(length, self.family, address)


class Hop(NamedTuple):
    interface: int
    # It is empty on a link that needs none. An IPv4 route may have an IPv6 gateway.
    gateway: bytes
    onlink: bool = False


class Interface(NamedTuple):
    name: str
    enabled: bool
    carrier: bool
    needs_gateway: bool


class NextHopObject(NamedTuple):
    protocol: int
    # It is None for a group, a black hole, and a next hop that adds a label or another header.
    hop: Hop | None
    # A group's members, as the weight of each ID.
    members: dict[int, int]


class Rule(NamedTuple):
    priority: int
    table: int
    # The rule passes over a route whose prefix is no longer than this. -1 passes over none.
    suppress: int = -1
    source: bytes = b""
    source_length: int = 0
    protocol: int = PROTOCOL
    # Whether it does more than to look up a table for a source.
    other_terms: bool = False
    by_mark: bool = False


class OwnRoute(NamedTuple):
    table: int
    destination: Destination
    # A throw route sends the lookup on to the next rule.
    throws: bool = False


class Bucket(NamedTuple):
    member: int
    idle_seconds: float


def read_interfaces() -> dict[int, Interface]:
    return dict(map(decode_interface, _dump(RTM_GETLINK, bytes(_LINK.size))))


def decode_interface(message: bytes) -> tuple[int, Interface]:
    _, index, flags = _LINK.unpack_from(message, HEADER.size)
    name = attributes(message, HEADER.size + _LINK.size).get(_IFLA_IFNAME, b"").rstrip(b"\0")
    return index, Interface(
        name.decode(errors="backslashreplace"),
        enabled=bool(flags & _IFF_UP),
        carrier=bool(flags & _IFF_UP and flags & _IFF_LOWER_UP),
        needs_gateway=not flags & (_IFF_POINTOPOINT | _IFF_NOARP),
    )


def read_routes(family: int, table: int) -> Iterator[bytes]:
    """The messages of a table's routes. Those of one prefix come together, the best first."""
    body = ROUTE.pack(family, 0, 0, 0, 0, 0, 0, 0, 0) + attribute(RTA_TABLE, table)
    for message in _dump(RTM_GETROUTE, body):
        # The table is a route's first attribute. An old kernel sends all tables, and one that
        # lacks the family sends the other families.
        if message[16] == family and message[32:36] == body[-4:]:
            yield message


def destination_of(message: bytes) -> Destination:
    """The prefix is a route's second attribute, in both families."""
    family, length = message[16:18]
    size = 0 if not length else 4 if family == socket.AF_INET else 16
    return Destination(length, family, message[40 : 40 + size])


def own_route(message: bytes) -> tuple[OwnRoute, int] | None:
    """A route with the ID of its next-hop object, or None if it is another program's."""
    _, _, _, _, _, protocol, _, kind, _ = ROUTE.unpack_from(message, HEADER.size)
    if protocol != PROTOCOL:
        return None
    values = attributes(message, HEADER.size + ROUTE.size)
    route = OwnRoute(number(values[RTA_TABLE]), destination_of(message), kind == RTN_THROW)
    return route, number(values.get(RTA_NH_ID))


def set_route(route: OwnRoute, target: int, options: bytes) -> None:
    """`target` is the ID of a next-hop object, and `options` are further attributes."""
    _request(RTM_NEWROUTE, _route(route, target) + options, _NLM_F_CREATE | _NLM_F_REPLACE)


def delete_routes(routes: Iterable[tuple[OwnRoute, int]]) -> None:
    """In this order, and many in one write, since a link that fails may take all routes with it."""
    bodies = [_route(*each) for each in routes]
    for start in range(0, len(bodies), _REQUESTS_PER_WRITE):
        batch = bodies[start : start + _REQUESTS_PER_WRITE]
        with open_socket() as netlink, suppress(BlockingIOError):
            # The kernel does the work during the write, and answers only the requests that fail.
            netlink.send(b"".join(_message(RTM_DELROUTE, body) for body in batch))
            while answer := netlink.recv(65536, socket.MSG_DONTWAIT):
                with suppress(FileNotFoundError, ProcessLookupError):
                    _raise_error(answer)


def read_objects() -> dict[int, NextHopObject]:
    return dict(map(decode_object, _dump(RTM_GETNEXTHOP, bytes(_OBJECT.size))))


def decode_object(message: bytes) -> tuple[int, NextHopObject]:
    _, protocol, flags = _OBJECT.unpack_from(message, HEADER.size)
    values = attributes(message, HEADER.size + _OBJECT.size)
    members = {id_: weight + 1 for id_, weight in _MEMBER.iter_unpack(values.get(_NHA_GROUP, b""))}
    hop = None
    if _NHA_OIF in values and _NHA_ENCAP not in values:
        gateway = values.get(_NHA_GATEWAY, b"")
        hop = Hop(number(values[_NHA_OIF]), gateway, bool(flags & RTNH_F_ONLINK))
    return number(values[_NHA_ID]), NextHopObject(protocol, hop, members)


def add_next_hop(id_: int, family: int, hop: Hop) -> None:
    family = {4: socket.AF_INET, 16: socket.AF_INET6}.get(len(hop.gateway), family)
    body = _OBJECT.pack(family, PROTOCOL, RTNH_F_ONLINK * hop.onlink)
    body += attribute(_NHA_ID, id_) + attribute(_NHA_OIF, hop.interface)
    body += attribute(_NHA_GATEWAY, hop.gateway) if hop.gateway else b""
    _request(RTM_NEWNEXTHOP, body, _NLM_F_CREATE)


def set_group(id_: int, weights: Mapping[int, int], buckets: int, idle_seconds: float) -> None:
    """Make or change a resilient group. Weights run from 1 to 256."""
    members = b"".join(_MEMBER.pack(member, weight - 1) for member, weight in weights.items())
    resilience = attribute(_NHA_RES_GROUP_BUCKETS, struct.pack("=H", buckets))
    resilience += attribute(_NHA_RES_GROUP_IDLE_TIMER, round(idle_seconds * _CLOCK_TICKS))
    body = _OBJECT.pack(socket.AF_UNSPEC, PROTOCOL, 0) + attribute(_NHA_ID, id_)
    body += attribute(_NHA_GROUP, members)
    body += attribute(_NHA_GROUP_TYPE, struct.pack("=H", _NEXTHOP_GRP_TYPE_RES))
    body += attribute(_NHA_RES_GROUP | _NLA_F_NESTED, resilience)
    _request(RTM_NEWNEXTHOP, body, _NLM_F_CREATE | _NLM_F_REPLACE)


def delete_object(id_: int) -> None:
    """The kernel also deletes the routes that use it."""
    _delete(RTM_DELNEXTHOP, bytes(_OBJECT.size) + attribute(_NHA_ID, id_))


def read_buckets(group: int, member: int | None = None) -> list[Bucket]:
    """The hash buckets of a resilient group, or of one of its members, in their order."""
    body = bytes(_OBJECT.size) + attribute(_NHA_ID, group)
    if member:
        body += attribute(_NHA_RES_BUCKET | _NLA_F_NESTED, attribute(_NHA_RES_BUCKET_NH_ID, member))
    buckets = []
    for message in _dump(RTM_GETNEXTHOPBUCKET, body):
        values = attributes(attributes(message, HEADER.size + _OBJECT.size)[_NHA_RES_BUCKET])
        idle_seconds = number(values[_NHA_RES_BUCKET_IDLE_TIME]) / _CLOCK_TICKS
        buckets.append(Bucket(number(values[_NHA_RES_BUCKET_NH_ID]), idle_seconds))
    return buckets


def has_resilient_groups() -> bool:
    """They came with Linux 5.13. Asking needs no privilege."""
    try:
        next(_answers(RTM_GETNEXTHOPBUCKET, bytes(_OBJECT.size), _NLM_F_DUMP), None)
    except OSError as error:
        return error.errno != errno.EOPNOTSUPP
    return True


def require_privilege() -> None:
    """The kernel checks the right to make a request before it finds that this one is empty."""
    try:
        _request(RTM_DELNEXTHOP, bytes(_OBJECT.size))
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise


def read_rules(family: int) -> list[Rule]:
    """In the order in which the kernel tries them."""
    rules = []
    for message in _dump(RTM_GETRULE, ROUTE.pack(family, 0, 0, 0, 0, 0, 0, 0, 0)):
        its_family, _, length, tos, _, _, _, action, flags = ROUTE.unpack_from(message, HEADER.size)
        values = attributes(message, HEADER.size + ROUTE.size)
        rule = Rule(
            priority=number(values.pop(_FRA_PRIORITY, None)),
            table=number(values.pop(_FRA_TABLE, None)),
            suppress=number(values.pop(_FRA_SUPPRESS_PREFIXLEN, b"\xff"), signed=True),
            source=values.pop(_FRA_SRC, b""),
            source_length=length,
            protocol=number(values.pop(_FRA_PROTOCOL, None)),
            other_terms=bool(values or tos or flags or action != _FR_ACT_TO_TBL),
            by_mark=_FRA_FWMARK in values,
        )
        if its_family == family:
            rules.append(rule)
    return rules


def add_rule(family: int, rule: Rule) -> None:
    """It goes behind the other rules of its priority."""
    _request(RTM_NEWRULE, _rule(family, rule), _NLM_F_CREATE)


def delete_rules(family: int, rules: Iterable[Rule]) -> None:
    """Give them in their order, since the kernel deletes the first rule that has a rule's terms."""
    # The rules into our tables go first. Without those before them, they would hide longer routes.
    for rule in sorted(rules, key=lambda each: each.table == MAIN_TABLE):
        _delete(RTM_DELRULE, _rule(family, rule))


def remove_all() -> int:
    """Remove all that linkdelay has installed. Returns the number of rules and objects."""
    count = 0
    for family in FAMILIES:
        rules = [each for each in read_rules(family) if each.protocol == PROTOCOL]
        delete_rules(family, rules)
        count += len(rules)
    objects = {id_: each for id_, each in read_objects().items() if each.protocol == PROTOCOL}
    for id_ in sorted(objects, key=lambda id_: not objects[id_].members):
        delete_object(id_)
    # Only IPv6's throw routes are left, since they have no next hop.
    every_table = ROUTE.pack(socket.AF_INET6, 0, 0, 0, 0, PROTOCOL, 0, 0, 0)
    delete_routes(filter(None, map(own_route, _dump(RTM_GETROUTE, every_table))))
    return count + len(objects)


def attribute(kind: int, value: bytes | int) -> bytes:
    """A number is written in 32 bits."""
    data = struct.pack("=I", value) if isinstance(value, int) else value
    return struct.pack("=HH", 4 + len(data), kind) + data + bytes(-len(data) % 4)


def _route(route: OwnRoute, target: int) -> bytes:
    (length, family, address), kind = route.destination, RTN_THROW if route.throws else RTN_UNICAST
    body = ROUTE.pack(family, length, 0, 0, 0, PROTOCOL, 0, kind, 0)
    body += attribute(RTA_TABLE, route.table) + (attribute(RTA_DST, address) if length else b"")
    if route.throws:
        return body + attribute(RTA_PRIORITY, _THROW_METRIC)
    return body + attribute(RTA_NH_ID, target)


def _rule(family: int, rule: Rule) -> bytes:
    body = ROUTE.pack(family, 0, rule.source_length, 0, 0, 0, 0, _FR_ACT_TO_TBL, 0)
    body += attribute(_FRA_PRIORITY, rule.priority) + attribute(_FRA_TABLE, rule.table)
    body += attribute(_FRA_PROTOCOL, bytes([rule.protocol]))
    body += attribute(_FRA_SUPPRESS_PREFIXLEN, rule.suppress) if rule.suppress >= 0 else b""
    return body + (attribute(_FRA_SRC, rule.source) if rule.source else b"")


def _request(kind: int, body: bytes, flags: int = 0) -> None:
    list(_answers(kind, body, flags | _NLM_F_ACK))


def _delete(kind: int, body: bytes) -> None:
    with suppress(FileNotFoundError, ProcessLookupError):
        _request(kind, body)


def _dump(kind: int, body: bytes) -> Iterator[bytes]:
    """A table that does not exist is empty, and so is all that an old kernel does not know."""
    try:
        yield from _answers(kind, body, _NLM_F_DUMP)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EOPNOTSUPP, errno.EAFNOSUPPORT):
            raise


def _answers(kind: int, body: bytes, flags: int) -> Iterator[bytes]:
    with open_socket() as netlink:
        # This makes the kernel filter dumps.
        with suppress(OSError):
            netlink.setsockopt(SOL_NETLINK, _NETLINK_GET_STRICT_CHK, 1)
        netlink.send(_message(kind, body, flags))
        while True:
            for answer, message in messages(netlink.recv(65536)):
                if answer in (_NLMSG_DONE, _NLMSG_ERROR):
                    _raise_error(message)
                    return
                yield message


def _message(kind: int, body: bytes, flags: int = 0) -> bytes:
    return HEADER.pack(HEADER.size + len(body), kind, flags | _NLM_F_REQUEST, 0, 0) + body


def _raise_error(last_answer: bytes) -> None:
    if code := -struct.unpack_from("=i", last_answer, HEADER.size)[0]:
        raise OSError(code, os.strerror(code))


def open_socket(groups: Iterable[int] = ()) -> socket.socket:
    """A socket that gets the notifications of these multicast groups."""
    netlink = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    netlink.bind((0, sum(1 << group - 1 for group in groups)))
    return netlink
