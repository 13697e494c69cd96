"""Reads qdiscs, classes and interface counters from the kernel, as they are at this instant."""

import struct
from collections.abc import Container
from typing import NamedTuple

from daemon.common.netlink import HEADER, Netlink, attributes

ROOT = 0xFFFFFFFF
MAJOR, MINOR = 0xFFFF0000, 0x0000FFFF
# The parent of ingress and of clsact, which hold no packets.
_INGRESS = 0xFFFFFFF1
_RTM_GETQDISC, _RTM_GETTCLASS, _RTM_GETSTATS = 38, 42, 94

# tcmsg: interface, handle, parent.
_TCMSG = struct.Struct("=4xiII4x")
_ATTRIBUTES_START = HEADER.size + _TCMSG.size
_TCA_KIND, _TCA_OPTIONS, _TCA_STATS, _TCA_STATS2, _TCA_STAB, _TCA_DUMP_INVISIBLE = 1, 2, 3, 7, 8, 10
_TCA_STATS_APP = 4
# tc_stats: bytes, packets, drops, qlen, backlog.
_TC_STATS = struct.Struct("=QII12xII")
# The buffers that the kernel puts under classes are hidden unless they are asked for.
_ALL_QDISCS = _TCMSG.pack(0, 0, 0) + struct.pack("=HH", 4, _TCA_DUMP_INVISIBLE)

# if_stats_msg: interface, filter.
_IF_STATS_MSG = struct.Struct("=4xiI")
_IFLA_STATS_LINK_64 = 1
# rtnl_link_stats64: tx_packets, tx_bytes, tx_dropped.
_LINK_STATS = struct.Struct("=8xQ8xQ24xQ")


class ChangingError(Exception):
    """The interface changed between two reads, so this sample says nothing about it."""


class Statistics(NamedTuple):
    tx_bytes: int
    tx_packets: int
    drops: int
    queue_packets: int
    queue_bytes: int


class Qdisc(NamedTuple):
    """One qdisc. Its statistics include those of every qdisc under it."""

    kind: str
    handle: int
    # No two qdiscs of an interface have the same parent, but several can have the handle 0.
    parent: int
    options: bytes
    size_table: bytes
    statistics: Statistics
    # Nested attributes, which are decoded only where they are needed.
    extended: bytes

    def own_statistics(self) -> bytes:
        """The statistics that only this kind of qdisc has, undecoded."""
        return attributes(self.extended).get(_TCA_STATS_APP, b"")

    def is_parent_of(self, other: "Qdisc") -> bool:
        # Of the qdiscs that the kernel made, which have the handle 0, only a root has children.
        named = self.handle != 0 or self.parent == ROOT
        return named and other.parent != ROOT and other.parent & MAJOR == self.handle


class TrafficClass(NamedTuple):
    handle: int
    parent: int
    options: bytes


class Counters(NamedTuple):
    tx_packets: int
    tx_bytes: int
    drops: int


# The output qdiscs of one interface, by their parents.
Tree = dict[int, Qdisc]


def read_qdiscs(netlink: Netlink, wanted: Container[int]) -> dict[int, Tree]:
    found: dict[int, Tree] = {}
    for message in netlink.dump(_RTM_GETQDISC, _ALL_QDISCS):
        index, handle, parent = _TCMSG.unpack_from(message, HEADER.size)
        if index in wanted and parent != _INGRESS:
            tree = found.setdefault(index, {})
            root = tree.get(ROOT)
            # Reading the buffer that tbf makes for itself would double the work, and add nothing.
            if handle or not root or root.kind != "tbf" or parent != root.handle | 1:
                tree[parent] = _qdisc(message, handle, parent)
    return found


def read_classes(netlink: Netlink, index: int, qdisc: Qdisc) -> list[TrafficClass]:
    found = []
    for message in netlink.dump(_RTM_GETTCLASS, _TCMSG.pack(index, 0, qdisc.handle)):
        _, handle, parent = _TCMSG.unpack_from(message, HEADER.size)
        given = attributes(message, _ATTRIBUTES_START)
        if _kind(given) != qdisc.kind:
            raise ChangingError
        found.append(TrafficClass(handle, parent, given.get(_TCA_OPTIONS, b"")))
    # A long dump takes several reads, and the classes can change between them.
    if not {each.parent for each in found} <= {ROOT, *(each.handle for each in found)}:
        raise ChangingError
    return found


def read_counters(netlink: Netlink) -> dict[int, Counters]:
    found = {}
    for message in netlink.dump(_RTM_GETSTATS, _IF_STATS_MSG.pack(0, _IFLA_STATS_LINK_64)):
        index, _ = _IF_STATS_MSG.unpack_from(message, HEADER.size)
        stats = attributes(message, HEADER.size + _IF_STATS_MSG.size)[_IFLA_STATS_LINK_64]
        found[index] = Counters(*_LINK_STATS.unpack_from(stats))
    return found


def class_name(handle: int) -> str:
    """The handle as `tc` writes it, such as `1:10`."""
    return f"{handle >> 16:x}:{handle & MINOR:x}".removeprefix("0")


def _qdisc(message: bytes, handle: int, parent: int) -> Qdisc:
    given = attributes(message, _ATTRIBUTES_START)
    return Qdisc(
        _kind(given),
        handle,
        parent,
        given.get(_TCA_OPTIONS, b""),
        given.get(_TCA_STAB, b""),
        Statistics._make(_TC_STATS.unpack_from(given[_TCA_STATS])),
        given.get(_TCA_STATS2, b""),
    )


def _kind(given: dict[int, bytes]) -> str:
    return given[_TCA_KIND].rstrip(b"\0").decode()
