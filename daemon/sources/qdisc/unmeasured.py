"""Mentions, once each, the routed interfaces that the agent's settings leave out."""

import asyncio
import logging
import socket
import struct
import time
from collections.abc import Callable

from daemon.common.netlink import HEADER, attributes, dump
from daemon.sources.qdisc.interfaces import Interface
from daemon.sources.qdisc.sampler import Choice
from estimator import quoted

_CHECK_SECONDS = 2.0
# The kernel walks all its routes for each interface. With a large table, the checks are spaced so
# that they take this share of the time.
_SHARE_OF_TIME = 0.001
_MOST_REMEMBERED = 10_000

_RTM_GETROUTE, _SOL_NETLINK, _NETLINK_GET_STRICT_CHK = 26, 270, 12
# struct rtmsg with only its family and its type, and then the attribute RTA_OIF.
_REQUEST, _ROUTE_BYTES = struct.Struct("=B6xB4xHHi"), 12
_RTN_UNICAST, _RTA_DST, _RTA_OIF = 1, 1, 4
# RTA_GATEWAY, RTA_MULTIPATH, RTA_VIA and RTA_NH_ID.
_NEXT_HOPS = {5, 9, 18, 30}
_LINK_LOCAL = bytes.fromhex("fe80").ljust(16, b"\0")

log = logging.getLogger(__name__)


async def mention_unmeasured(latest_choice: Callable[[], Choice | None]) -> None:
    mentioned: set[str] = set()
    seconds = 0.0
    while True:
        await asyncio.sleep(max(_CHECK_SECONDS, seconds / _SHARE_OF_TIME))
        choice, seconds = latest_choice(), 0.0
        if not choice or len(mentioned) >= _MOST_REMEMBERED:
            continue
        if new := [each for each in choice.left_out if each.name not in mentioned]:
            routed, seconds = await asyncio.to_thread(_routed, new)
            mentioned.update(routed)
            for name in routed:
                log.warning(
                    "interface %s carries routes, but is not measured: no entry of"
                    " [[agent.interfaces]] matches it",
                    quoted(name),
                )


def _routed(interfaces: list[Interface]) -> tuple[list[str], float]:
    """The names of those that are routed, and the processor time that it took to find out."""
    start = time.thread_time()
    names = [each.name for each in interfaces if carries_routes(each)]
    return names, time.thread_time() - start


def carries_routes(interface: Interface) -> bool:
    """Whether some table has a route over it to a gateway, or to its point-to-point peer."""
    try:
        with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as requests:
            # This makes the kernel filter the dump, so a full Internet table is never read.
            requests.setsockopt(_SOL_NETLINK, _NETLINK_GET_STRICT_CHK, 1)
            for family in (socket.AF_INET, socket.AF_INET6):
                body = _REQUEST.pack(family, _RTN_UNICAST, 8, _RTA_OIF, interface.index)
                for message in dump(requests, _RTM_GETROUTE, body):
                    route = attributes(message, HEADER.size + _ROUTE_BYTES)
                    to_peer = interface.point_to_point and route.get(_RTA_DST) != _LINK_LOCAL
                    if to_peer or not _NEXT_HOPS.isdisjoint(route):
                        return True
    except OSError:
        # The interface has gone, or the kernel is older than 4.20 and cannot filter.
        return False
    return False
