"""The sender's sockets towards one far end.

Nothing waits on them. The kernel stamps each reply as it arrives, so they are read just before the
next probe is sent, and a reply costs no wake-up of its own.
"""

import functools
import time

from daemon.sources.probe.notices import Notices
from daemon.sources.probe.sender import Sender
from daemon.sources.probe.sessions import EchoSession, StampSession
from daemon.sources.probe.sockets import Address, TimestampingSocket
from daemon.sources.probe.stamp import Codec

_CLOCK_STEP_NS = 1_000_000


class Prober:
    """Making one raises `OSError` if its UDP socket cannot be opened."""

    def __init__(
        self, interface: str, far_end: Address, port: int, codec: Codec, notices: Notices
    ) -> None:
        self.far_end, self._port = far_end, port
        self._udp = TimestampingSocket.udp(interface, far_end.version)
        self._icmp: TimestampingSocket | None = None
        echo = None
        try:
            self._icmp = TimestampingSocket.icmp(interface, far_end.version)
            echo = EchoSession(far_end.version, functools.partial(self._icmp.send, far_end, 0))
        except OSError as error:
            remedy = "it needs CAP_NET_RAW, or this group in the sysctl net.ipv4.ping_group_range"
            notices.tell("echo", f"cannot use ICMP echo: {error.strerror}; {remedy}")
        self.sockets = [self._udp, self._icmp] if self._icmp else [self._udp]
        stamp = StampSession(codec, functools.partial(self._udp.send, far_end, port))
        # An echo reply is not authenticated, so with a key it measures nothing.
        self.sender = Sender(stamp, echo, measure_by_echo=not codec.key)
        self._clock_offset_ns = _clock_offset_ns()

    def close(self) -> None:
        for each in self.sockets:
            each.close()

    def read(self, now: float) -> None:
        """Give the sender all that has arrived. `now` is on the monotonic clock."""
        if self._udp.read_errors():
            self.sender.take_port_closed()
        replies = [each for each in self._udp.receive() if each.port == self._port]
        echoes = []
        if self._icmp and self.sender.needs_echo(now):
            self._icmp.read_errors()
            echoes = self._icmp.receive()
        before, self._clock_offset_ns = self._clock_offset_ns, _clock_offset_ns()
        if abs(self._clock_offset_ns - before) > _CLOCK_STEP_NS:
            self.sender.forget_requests()
        for datagrams, take in (
            (replies, self.sender.take_stamp_reply),
            (echoes, self.sender.take_echo_reply),
        ):
            for datagram in datagrams:
                if datagram.source == self.far_end:
                    take(datagram.data, datagram.received_ns, now)


def _clock_offset_ns() -> int:
    """How far the wall clock is ahead of the monotonic one. It changes only when the clock is set.

    A pause between the two readings can only lower the difference, so the larger of two is taken.
    """
    return max(time.time_ns() - time.monotonic_ns(), time.time_ns() - time.monotonic_ns())
