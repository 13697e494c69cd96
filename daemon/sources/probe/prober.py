"""Probes one target: the sender's sockets, and what the log says of the target.

Nothing waits on the sockets. The kernel stamps each reply as it arrives, so they are read just
before the next probe is sent, and a reply costs no wake-up of its own.
"""

import logging
import math
import secrets
import time
from collections.abc import Sequence
from typing import NamedTuple

from daemon.common.far_end import Address
from daemon.sources.probe.echo import EchoSession
from daemon.sources.probe.sender import UNSENT_SECONDS, Sender
from daemon.sources.probe.session import StampSession
from daemon.sources.probe.sockets import (
    Datagram,
    Departure,
    LocalQueue,
    TimestampingSocket,
    routed_source,
)
from daemon.sources.probe.stamp import Codec
from estimator import Probes, quoted

_CLOCK_STEP_NS = 1_000_000
# A flow is replaced after the first time of silence, and then again after each second time.
_FIRST_RENEWAL_SECONDS, _RENEWAL_SECONDS = 2.0, 10.0

log = logging.getLogger(__name__)


class Notices:
    """The log messages of one probed link, each written once for as long as it holds."""

    def __init__(self, node: str, link: str) -> None:
        self._subject = f"node {quoted(node)}, link {quoted(link)}"
        self._last: dict[str, str] = {}

    def tell(self, topic: str, message: str, level: int = logging.WARNING) -> None:
        """Log the message, unless it is the last one on its topic."""
        if self._last.get(topic) != message:
            self._last[topic] = message
            log.log(level, "%s: %s", self._subject, message)


class Setup(NamedTuple):
    """The settings of a link's sockets. When one of them changes, its probing starts again."""

    node: str
    interface: str
    interface_index: int
    port: int
    source_port: int | None
    key: bytes | None


class _Flow:
    """The packets of one protocol to one target. Its socket is opened by the first of them.

    A NAT whose public address has changed keeps its dead mapping for as long as packets use it. So
    a flow that gets no answer is replaced by one from a new port, or with a new echo identifier.
    The socket before it is still read, in case the answers are only slow.

    A socket is bound to an address as well as to the interface, since a rule may choose the routing
    table by it. Until one is answered, each new flow tries the interface's next address.
    """

    def __init__(self, setup: Setup, queue: LocalQueue, target: Address, *, udp: bool) -> None:
        self.target, self._setup, self._queue = target, setup, queue
        self._own_port: int | None = (setup.source_port or 0) if udp else None
        self._port = setup.port if udp else 0
        self._addresses: Sequence[Address] = ()
        self._socket: TimestampingSocket | None = None
        self._before: TimestampingSocket | None = None
        # Which of the addresses is used, and whether it has ever been answered.
        self.turn, self._was_answered = 0, False
        self._unanswered, self._since, self._was_renewed = 0, math.inf, False

    def close(self) -> None:
        for each in filter(None, (self._socket, self._before)):
            each.close()
        self._socket = self._before = None

    def aim(self, target: Address, addresses: Sequence[Address]) -> None:
        """`addresses` are those of the interface from which the target can be probed."""
        if (target, addresses) != (self.target, self._addresses):
            self._retire(keep_reading=bool(addresses) and target == self.target)
            self.target, self._addresses = target, addresses
            self.turn, self._was_answered = 0, False

    def send(self, data: bytes, token: bytes) -> Departure | None:
        self._unanswered, self._since = self._unanswered + 1, min(self._since, time.monotonic())
        try:
            self._socket = self._socket or self._open()
        except OSError as error:
            return Departure(token, 0, refusal=f"cannot open a socket: {error.strerror}")
        return self._socket.send(self.target, self._port, data, token)

    def read(self) -> tuple[list[Datagram], bool]:
        """What the target has sent, and whether it has said that its port is closed."""
        datagrams, closed = [], False
        for each in filter(None, (self._before, self._socket)):
            closed |= each.read_errors()
            datagrams += each.receive()
        return [d for d in datagrams if (d.source, d.port) == (self.target, self._port)], closed

    def take_answer(self) -> None:
        self._unanswered, self._since, self._was_renewed = 0, math.inf, False
        self._was_answered = True

    def renew_if_silent(self, now: float, significant_count: float) -> bool:
        is_first = not self._was_renewed and self._unanswered >= significant_count
        if now - self._since < (_FIRST_RENEWAL_SECONDS if is_first else _RENEWAL_SECONDS):
            return False
        self._since, self._was_renewed = math.inf, True
        self.turn += not self._was_answered
        if self._own_port and self._was_answered:
            return False
        self._retire(keep_reading=True)
        return True

    def _retire(self, *, keep_reading: bool) -> None:
        last, self._socket = self._socket, None
        self.close()
        self._before = last
        # A configured port cannot be bound twice.
        if self._own_port or not keep_reading:
            self.close()

    def _open(self) -> TimestampingSocket:
        source, interface = "", self._setup.interface
        if self._addresses and not (self.target.version == 6 and self.target.is_link_local):
            first = routed_source(interface, self.target)
            sources = list(dict.fromkeys(filter(None, (first, *self._addresses))))
            source = str(sources[self.turn % len(sources)])
        version = self.target.version
        return TimestampingSocket(interface, self._queue, version, self._own_port, source)


class Prober:
    """`now` is on the monotonic clock."""

    def __init__(self, setup: Setup, queue: LocalQueue, target: Address, notices: Notices) -> None:
        # The address that the results are of. It follows `target` once that has answered.
        self.measured = target
        self._notices, self._topic = notices, f"target {target}"
        self._udp = _Flow(setup, queue, target, udp=True)
        self._icmp = _Flow(setup, queue, target, udp=False)
        echo = None
        try:
            TimestampingSocket(setup.interface, queue, target.version, None).close()
            echo = EchoSession(target.version, self._icmp.send)
        except OSError as error:
            remedy = "it needs CAP_NET_RAW, or this group in the sysctl net.ipv4.ping_group_range"
            notices.tell("echo", f"cannot use ICMP echo: {error.strerror}; {remedy}")
        stamp = StampSession(Codec(setup.key), self._udp.send)
        # An echo reply is not authenticated, so with a key it measures nothing.
        self.sender = Sender(stamp, echo, measure_by_echo=not setup.key)
        self._clock_offset_ns = _clock_offset_ns()
        self._answered_at = -math.inf
        self._has_address, self._address_lost_at = False, -math.inf

    @property
    def target(self) -> Address:
        return self._udp.target

    def close(self) -> None:
        self._udp.close()
        self._icmp.close()

    def aim(self, target: Address, addresses: Sequence[Address], now: float) -> None:
        """Follow the interface's addresses, and a name that has moved to another address.

        A silence goes on until the new address answers, so a dead link does not look healthy.
        """
        if target != self.target:
            self.sender.forget_requests()
            self.sender.take_request()
            if self.sender.echo:
                self.sender.echo.version = target.version
        if self._has_address and not addresses:
            self._address_lost_at = now
        self._has_address = bool(addresses)
        self._udp.aim(target, addresses)
        self._icmp.aim(target, addresses)

    def is_answering(self, now: float) -> bool:
        return now - self._answered_at < _RENEWAL_SECONDS / 2

    def read(self, now: float) -> None:
        """Give the sender all that has arrived, and replace the flows that are silent."""
        sender = self.sender
        replies, closed = self._udp.read()
        if closed:
            self._udp.take_answer()
            sender.take_port_closed()
        echoes = self._icmp.read()[0] if sender.needs_echo(now) else []
        before, self._clock_offset_ns = self._clock_offset_ns, _clock_offset_ns()
        if abs(self._clock_offset_ns - before) > _CLOCK_STEP_NS:
            sender.forget_requests()
        for flow, datagrams, take in (
            (self._udp, replies, sender.take_stamp_reply),
            (self._icmp, echoes, sender.take_echo_reply),
        ):
            for datagram in datagrams:
                if take(datagram.data, datagram.received_ns, now):
                    flow.take_answer()
                    self.measured, self._answered_at = self.target, now
        if self._udp.renew_if_silent(now, sender.significant_count()):
            sender.stamp.flow_changed()
        if not (sender.echo and sender.needs_echo(now)):
            self._icmp.close()
            self._icmp.take_answer()
            self._icmp.turn = self._udp.turn
        elif self._icmp.renew_if_silent(now, sender.significant_count()):
            sender.echo.identifier = secrets.randbits(16)

    def report(self, now: float, hz: float) -> Probes:
        probes = self.sender.report(now, hz)
        if self._lacks_address(now):
            probes.unsent = True
            if self._address_lost_at > -math.inf:
                lost_seconds = round(now - self._address_lost_at, 3)
                probes.silent_seconds = max(probes.silent_seconds, lost_seconds)
        return probes

    def log_state(self, now: float) -> None:
        sender, target, tell = self.sender, self.target, self._notices.tell
        if self._lacks_address(now):
            reason = f"the interface has no IPv{target.version} address"
            tell(self._topic, f"cannot send probes to {target}: {reason}")
        elif refusals := sender.refusals(now):
            tell(self._topic, f"cannot send probes to {target}: {refusals.reason}")
        elif sender.method == "STAMP" and sender.stamp.has_useless_timestamps:
            result = "its timestamps are useless, so only round trips are measured"
            tell(self._topic, f"{target} answers STAMP, but {result}")
        elif sender.method and self.measured == target and self.is_answering(now):
            tell(self._topic, f"{target} answers {sender.method}", logging.INFO)
        elif not sender.method and sender.has_waited(now):
            tell(self._topic, f"{target} does not answer probes")

    def _lacks_address(self, now: float) -> bool:
        """An unnumbered interface borrows another's address, and is fine if that is answered."""
        if self._has_address or self._answered_at > self._address_lost_at:
            return False
        if self._address_lost_at == -math.inf:
            return self.sender.has_waited(now)
        return now - self._address_lost_at >= UNSENT_SECONDS


def _clock_offset_ns() -> int:
    """How far the wall clock is ahead of the monotonic one. It changes only when the clock is set.

    A pause between the two readings can only lower the difference, so the larger of two is taken.
    """
    return max(time.time_ns() - time.monotonic_ns(), time.time_ns() - time.monotonic_ns())
