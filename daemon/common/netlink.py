"""Talks to the kernel over routing netlink, in raw messages. None of it needs a privilege.

pyroute2 takes over 0.1 ms to decode a qdisc, which is too long for every sample, and it skips the
64-bit rates of tbf and netem. So it decodes only interfaces, which rarely change.
"""

import errno
import os
import socket
import struct
import sys
from collections.abc import Iterator

_NLM_F_REQUEST, _NLM_F_DUMP = 0x1, 0x300
_NLMSG_ERROR, _NLMSG_DONE = 2, 3
_RTMGRP_LINK, _RTMGRP_TC = 0x1, 0x8
HEADER = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
_ATTRIBUTE_TYPE_MASK = 0x3FFF
# The kernel fills at most 32 KiB per read of a dump.
_READ_BYTES = 65536


class Netlink:
    """The netlink sockets. They see the network namespace in which they were made."""

    def __init__(self) -> None:
        self._requests = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._link_events, self._tc_events = _subscribe(_RTMGRP_LINK), _subscribe(_RTMGRP_TC)

    def close(self) -> None:
        for each in (self._requests, self._link_events, self._tc_events):
            each.close()

    def dump(self, request: int, body: bytes) -> list[bytes]:
        return list(dump(self._requests, request, body))

    def link_events(self) -> list[bytes] | None:
        """Changes of interfaces since the last call; None if the kernel had to drop some."""
        return _pending(self._link_events)

    def tc_changed(self) -> bool:
        """Whether a qdisc, class or filter may have changed since the last call."""
        return _pending(self._tc_events) != []


def dump(requests: socket.socket, request: int, body: bytes) -> Iterator[bytes]:
    """The messages of a dump. A caller that stops early must close the socket."""
    flags = _NLM_F_REQUEST | _NLM_F_DUMP
    requests.send(HEADER.pack(HEADER.size + len(body), request, flags, 0, 0) + body)
    while True:
        for kind, message in messages(requests.recv(_READ_BYTES)):
            if kind in (_NLMSG_DONE, _NLMSG_ERROR):
                if code := -struct.unpack_from("=i", message, HEADER.size)[0]:
                    raise OSError(code, os.strerror(code))
                return
            yield message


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


def number(data: bytes | None, *, signed: bool = False) -> int:
    """The value of an integer attribute of any width, or 0 if it is missing."""
    return int.from_bytes(data or b"", sys.byteorder, signed=signed)


def _subscribe(group: int) -> socket.socket:
    events = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    events.bind((0, group))
    events.setblocking(False)
    return events


def _pending(events: socket.socket) -> list[bytes] | None:
    found: list[bytes] = []
    complete = True
    while True:
        try:
            found += [message for _, message in messages(events.recv(_READ_BYTES))]
        except BlockingIOError:
            return found if complete else None
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            complete = False


def messages(data: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset < len(data):
        length, kind, _, _, _ = HEADER.unpack_from(data, offset)
        yield kind, data[offset : offset + length]
        offset += (length + 3) & ~3
