"""Sockets that are bound to one interface, and that give the kernel's timestamps of each packet.

With SO_TIMESTAMPING, Linux reports when a packet arrives, when it enters a device's qdisc, and
when the driver takes it. So neither the local queue nor a busy processor delays a measurement.
"""

import errno
import functools
import ipaddress
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from daemon.common.far_end import Address

ControlMessage = tuple[int, int, bytes]

# Python's socket module lacks these numbers of Linux.
_SO_TIMESTAMPING, _IP_PKTINFO, _IP_RECVERR, _IP_RECVTTL, _IPV6_RECVERR = 37, 8, 11, 12, 25
_TX_SOFTWARE, _RX_SOFTWARE, _SOFTWARE, _TX_SCHED = 1 << 1, 1 << 3, 1 << 4, 1 << 8
_ORIGIN_TIMESTAMPING, _TAKEN_BY_DRIVER = 4, 0

_V4, _V6 = socket.IPPROTO_IP, socket.IPPROTO_IPV6
_OPTIONS = {
    4: ((_V4, socket.IP_TTL, 255), (_V4, _IP_RECVERR, 1), (_V4, _IP_RECVTTL, 1)),
    6: (
        (_V6, socket.IPV6_UNICAST_HOPS, 255),
        (_V6, socket.IPV6_MULTICAST_HOPS, 255),
        (_V6, socket.IPV6_MULTICAST_LOOP, 0),
        (_V6, _IPV6_RECVERR, 1),
        (_V6, socket.IPV6_RECVHOPLIMIT, 1),
    ),
}
_UDP_OPTIONS = {
    4: ((_V4, _IP_PKTINFO, 1),),
    6: ((_V6, socket.IPV6_V6ONLY, 1), (_V6, socket.IPV6_RECVPKTINFO, 1)),
}
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_ERROR = {4: (_V4, _IP_RECVERR), 6: (_V6, _IPV6_RECVERR)}
_TTL = {4: (_V4, socket.IP_TTL), 6: (_V6, socket.IPV6_HOPLIMIT)}
_DESTINATION = {4: (_V4, _IP_PKTINFO), 6: (_V6, socket.IPV6_PKTINFO)}
_TIMESPEC, _EXTENDED_ERROR = struct.Struct("ll"), struct.Struct("IBBBxI")
_REFUSALS: dict[int | None, str] = {
    errno.EPERM: "{}, as when a firewall drops them",
    errno.ENOBUFS: "{} though the queue is empty, as when an egress filter drops them",
}

_PACKET_BYTES, _CONTROL_BYTES = 9216, 512
# One call reads about a full socket buffer at most, so that a flood cannot hold up the event loop.
_MOST_READS = 256
_MOST_DEPARTURES = 256


@dataclass(slots=True)
class LocalQueue:
    """What the link's last report said of its queue. All the sockets of a link share one."""

    # Which queue the reports describe: the interface's own, that of a device beneath it (as for a
    # VLAN or a bond), or none. Only the wait in that queue is set apart from the rest of the delay.
    sampled: Literal["own", "lower", "none"] = "none"
    may_be_full: bool = True


@dataclass(slots=True, eq=False)
class Departure:
    """When a packet entered the local queue and when it left it.

    The times are in Unix nanoseconds. The socket fills them in as the kernel reports them.
    """

    # Bytes that only this packet contains.
    token: bytes
    # Until the kernel reports the entry, this is the time just before the system call.
    entered_ns: int
    entered: bool = False
    left_ns: int | None = None
    # Whether this interface is known to report when packets leave its queue.
    reports_leaving: bool = False
    # The host's reason, if it refused to send the packet.
    refusal: str | None = None

    @property
    def wait_seconds(self) -> float | None:
        return None if self.left_ns is None else max(self.left_ns - self.entered_ns, 0) / 1e9

    @property
    def held_locally(self) -> bool:
        """Whether the packet is still in the local queue, or was dropped from it."""
        return self.reports_leaving and self.entered and self.left_ns is None


# Sends a packet, which contains the token that follows it. It gives None if the queue is full.
Send = Callable[[bytes, bytes], Departure | None]


class Datagram(NamedTuple):
    data: bytes
    source: Address
    port: int
    received_ns: int
    ttl: int
    # With this, a reply is sent from the address to which the datagram came.
    reply_control: Sequence[ControlMessage]


class TimestampingSocket:
    """It never blocks. It is readable until both `read_errors` and `receive` are called."""

    def __init__(
        self, interface: str, queue: LocalQueue, version: int, port: int | None, source: str = ""
    ) -> None:
        """It is for UDP from this port, which may be 0, or for ICMP echo if there is no port."""
        self._queue, self._version = queue, version
        self._departures: deque[Departure] = deque(maxlen=_MOST_DEPARTURES)
        self._reports_leaving = False
        self._socket = _icmp_socket(version) if port is None else _udp_socket(version)
        try:
            self._socket.setblocking(False)
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
            flags = _TX_SOFTWARE | _TX_SCHED | _RX_SOFTWARE | _SOFTWARE
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPING, flags)
            for option in _OPTIONS[version] + (() if port is None else _UDP_OPTIONS[version]):
                self._socket.setsockopt(*option)
            self._socket.bind((source, port or 0))
        except OSError:
            self.close()
            raise

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def send(
        self,
        address: Address,
        port: int,
        data: bytes,
        token: bytes,
        control: Sequence[ControlMessage] = (),
    ) -> Departure | None:
        """It gives None if the local queue is full."""
        self._reports_leaving &= self._queue.sampled != "none"
        departure = Departure(token, time.time_ns(), reports_leaving=self._reports_leaving)
        try:
            self._socket.sendmsg([data], control, 0, (_text(address), port))
        except OSError as error:
            # A filter at the interface's egress drops with the same error as a full queue.
            dropped = error.errno in (errno.ENOBUFS, errno.EAGAIN)
            if dropped and self._queue.may_be_full:
                return None
            departure.refusal = _REFUSALS.get(error.errno, "{}").format(error.strerror)
        else:
            self._departures.appendleft(departure)
        return departure

    def read_errors(self) -> bool:
        """Fill in the departures. The result is whether a host said that its port is closed."""
        refused = False
        for data, control, _ in self._read(socket.MSG_ERRQUEUE):
            number, origin, _, _, stage = _EXTENDED_ERROR.unpack_from(
                control[_ERROR[self._version]]
            )
            if origin != _ORIGIN_TIMESTAMPING:
                refused |= number == errno.ECONNREFUSED
            elif departure := next((each for each in self._departures if each.token in data), None):
                self._note(departure, _timestamp(control), by_driver=stage == _TAKEN_BY_DRIVER)
        return refused

    def receive(self) -> list[Datagram]:
        ttl, destination = _TTL[self._version], _DESTINATION[self._version]
        return [
            Datagram(
                data,
                _address(source[0]),
                source[1],
                _timestamp(control),
                int.from_bytes(control.get(ttl, b""), sys.byteorder),
                [(*destination, control[destination])] if destination in control else [],
            )
            for data, control, source in self._read(0)
        ]

    def _note(self, departure: Departure, time_ns: int, *, by_driver: bool) -> None:
        """Each device on the way reports the packet, so a tunnel's is followed by its carrier's."""
        if not departure.entered:
            departure.entered, departure.entered_ns = True, time_ns
        elif self._queue.sampled == "own" or (self._queue.sampled == "lower" and by_driver):
            departure.left_ns, self._reports_leaving = time_ns, True
            self._departures.remove(departure)

    def _read(
        self, flags: int
    ) -> Iterator[tuple[bytes, dict[tuple[int, int], bytes], tuple[str, int]]]:
        for _ in range(_MOST_READS):
            try:
                data, control, _, source = self._socket.recvmsg(
                    _PACKET_BYTES, _CONTROL_BYTES, flags
                )
            except BlockingIOError:
                return
            except OSError:
                # An ICMP error fails one call, and is in the error queue as well.
                continue
            yield data, {(level, kind): value for level, kind, value in control}, source


def routed_source(interface: str, target: Address) -> Address | None:
    """The source address that the host's routes choose for this target. Nothing is sent."""
    try:
        with _udp_socket(target.version) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
            trial.connect((str(target), 1))
            source = _address(trial.getsockname()[0])
    except OSError:
        return None
    return None if source.version == 6 and source.is_link_local else source


def _udp_socket(version: int) -> socket.socket:
    return socket.socket(_FAMILIES[version], socket.SOCK_DGRAM)


def _icmp_socket(version: int) -> socket.socket:
    """A ping socket if net.ipv4.ping_group_range allows it, or else a raw socket."""
    protocol = socket.IPPROTO_ICMP if version == 4 else socket.IPPROTO_ICMPV6
    try:
        return socket.socket(_FAMILIES[version], socket.SOCK_DGRAM, protocol)
    except OSError:
        return socket.socket(_FAMILIES[version], socket.SOCK_RAW, protocol)


# A link has few addresses, and converting them for every packet would be slow.
_text = functools.lru_cache(maxsize=1024)(str)


@functools.lru_cache(maxsize=1024)
def _address(host: str) -> Address:
    return ipaddress.ip_address(host.partition("%")[0])


def _timestamp(control: dict[tuple[int, int], bytes]) -> int:
    """The kernel's timestamp. The first packets after a socket is opened may have none."""
    stamps = control.get((socket.SOL_SOCKET, _SO_TIMESTAMPING), bytes(_TIMESPEC.size))
    seconds, nanoseconds = _TIMESPEC.unpack_from(stamps)
    return int(seconds * 10**9 + nanoseconds) or time.time_ns()
