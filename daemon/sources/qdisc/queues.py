"""Qdiscs, classes and interface counters, as they are at this instant."""

import struct
from collections.abc import Container
from typing import NamedTuple

from pyroute2.netlink.rtnl import RTM_GETQDISC, RTM_GETSTATS, RTM_GETTCLASS

from daemon.sources.qdisc.netlink import HEADER, Netlink, attributes

ROOT = 0xFFFFFFFF
# The parent of ingress and of clsact, which hold no packets.
_INGRESS = 0xFFFFFFF1
_MAJOR = 0xFFFF0000

# tcmsg: interface, handle, parent.
_TCMSG = struct.Struct("=4xiII4x")
_TCA_KIND, _TCA_OPTIONS, _TCA_STATS, _TCA_DUMP_INVISIBLE = 1, 2, 3, 10
# tc_stats: bytes, packets, drops, qlen, backlog.
_TC_STATS = struct.Struct("=QII12xII")
# The buffers that the kernel puts under htb's classes are hidden unless asked for.
_ALL_QDISCS = _TCMSG.pack(0, 0, 0) + struct.pack("=HH", 4, _TCA_DUMP_INVISIBLE)

# if_stats_msg: interface, filter.
_IF_STATS_MSG = struct.Struct("=4xiI")
_IFLA_STATS_LINK_64 = 1
# rtnl_link_stats64: tx_packets, tx_bytes, tx_dropped.
_LINK_STATS = struct.Struct("=8xQ8xQ24xQ")


class ChangingError(Exception):
    """The interface came or went between two reads, so this sample says nothing about it."""


class Queue(NamedTuple):
    """A qdisc or a class. Its counts include those of everything under it."""

    kind: str
    handle: int
    parent: int
    options: bytes
    tx_bytes: int
    tx_packets: int
    drops: int
    packets: int
    bytes: int

    def holds(self, other: "Queue") -> bool:
        """Whether `other` is a qdisc directly under this one."""
        # Qdiscs that the kernel made all have handle 0; of those, only a root has children.
        named = self.handle != 0 or self.parent == ROOT
        return named and other.parent != ROOT and other.parent & _MAJOR == self.handle


class Counters(NamedTuple):
    tx_packets: int
    tx_bytes: int
    drops: int


def read_qdiscs(netlink: Netlink, wanted: Container[int]) -> dict[int, list[Queue]]:
    """The output qdiscs of each wanted interface."""
    found: dict[int, list[Queue]] = {}
    for message in netlink.dump(RTM_GETQDISC, _ALL_QDISCS):
        index, handle, parent = _TCMSG.unpack_from(message, HEADER.size)
        if index in wanted and parent != _INGRESS:
            tree = found.setdefault(index, [])
            # Reading the buffer that tbf makes for itself would double the work, and add nothing.
            if handle or not tree or tree[0].kind != "tbf" or parent != tree[0].handle | 1:
                tree.append(_queue(message, handle, parent))
    return found


def read_classes(netlink: Netlink, index: int, qdisc: Queue) -> list[Queue]:
    return [
        _queue(message, *_TCMSG.unpack_from(message, HEADER.size)[1:])
        for message in netlink.dump(RTM_GETTCLASS, _TCMSG.pack(index, 0, qdisc.handle))
    ]


def read_counters(netlink: Netlink) -> dict[int, Counters]:
    found = {}
    for message in netlink.dump(RTM_GETSTATS, _IF_STATS_MSG.pack(0, _IFLA_STATS_LINK_64)):
        index, _ = _IF_STATS_MSG.unpack_from(message, HEADER.size)
        stats = attributes(message, HEADER.size + _IF_STATS_MSG.size)[_IFLA_STATS_LINK_64]
        found[index] = Counters(*_LINK_STATS.unpack_from(stats))
    return found


def _queue(message: bytes, handle: int, parent: int) -> Queue:
    given = attributes(message, HEADER.size + _TCMSG.size)
    kind = given[_TCA_KIND].rstrip(b"\0").decode()
    stats = _TC_STATS.unpack_from(given[_TCA_STATS])
    return Queue(kind, handle, parent, given.get(_TCA_OPTIONS, b""), *stats)
