"""The kernel's routing netlink, as raw messages. None of it needs a privilege.

pyroute2 takes over 0.1 ms to decode a qdisc, too long for every sample, and skips the 64-bit rates
of tbf and netem. So it decodes only interfaces, which rarely change.
"""

import errno
import os
import socket
import struct
from collections.abc import Iterator

from pyroute2.netlink import NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR
from pyroute2.netlink.rtnl import RTMGRP_LINK

HEADER = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
_ATTRIBUTE_TYPE_MASK = 0x3FFF
# The kernel fills at most 32 KiB per read of a dump.
_READ_BYTES = 65536


class Netlink:
    """Sees the network namespace in which it was made."""

    def __init__(self) -> None:
        self._requests = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._events = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._events.bind((0, RTMGRP_LINK))
        self._events.setblocking(False)

    def close(self) -> None:
        self._requests.close()
        self._events.close()

    def dump(self, request: int, body: bytes) -> list[bytes]:
        flags = NLM_F_REQUEST | NLM_F_DUMP
        self._requests.send(HEADER.pack(HEADER.size + len(body), request, flags, 0, 0) + body)
        found: list[bytes] = []
        while True:
            for kind, message in _messages(self._requests.recv(_READ_BYTES)):
                if kind in (NLMSG_DONE, NLMSG_ERROR):
                    if code := -struct.unpack_from("=i", message, HEADER.size)[0]:
                        raise OSError(code, os.strerror(code))
                    return found
                found.append(message)

    def link_events(self) -> list[bytes] | None:
        """Changes of interfaces since the last call; None if the kernel had to drop some."""
        found: list[bytes] = []
        complete = True
        while True:
            try:
                found += [message for _, message in _messages(self._events.recv(_READ_BYTES))]
            except BlockingIOError:
                return found if complete else None
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                complete = False


def attributes(data: bytes, offset: int = 0) -> dict[int, bytes]:
    found = {}
    last = len(data) - _ATTRIBUTE.size
    while offset <= last:
        length, kind = _ATTRIBUTE.unpack_from(data, offset)
        if length < _ATTRIBUTE.size:
            break
        found[kind & _ATTRIBUTE_TYPE_MASK] = data[offset + _ATTRIBUTE.size : offset + length]
        offset += (length + 3) & ~3
    return found


def _messages(data: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset < len(data):
        length, kind, _, _, _ = HEADER.unpack_from(data, offset)
        yield kind, data[offset : offset + length]
        offset += (length + 3) & ~3
