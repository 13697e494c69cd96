"""The sender and the reflector of one probed interface, on its sockets and the event loop."""

import asyncio
import errno
import functools
import logging
import random
import time
from collections.abc import Callable
from ipaddress import IPv6Address, ip_address, ip_network

from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.sources.probe import echo
from daemon.sources.probe.far_end import Addressing
from daemon.sources.probe.reflector import Reflector
from daemon.sources.probe.sender import Sender
from daemon.sources.probe.sessions import EchoSession, StampSession
from daemon.sources.probe.sockets import Address, Datagram, SampledQueue, TimestampingSocket
from daemon.sources.probe.stamp import Codec
from estimator import LinkState, Probes, quoted

# A direction carries this end's requests and its replies to the other end's. Each may take this
# share of the rate, which leaves a margin below 0.5% for the rare larger packets.
_SHARE_OF_RATE = 0.0022
# A request with the headers of UDP, IPv6 and Ethernet, without a key and with one.
_FRAME_BYTES, _SIGNED_FRAME_BYTES = 126, 214
# A link without a rate is probed as if it had this one.
_ASSUMED_BPS = 2e6
# A packet that has passed no router still has the TTL with which hosts send.
_INITIAL_TTLS = (64, 128, 255)
_ALL_NODES = IPv6Address("ff02::1")
_CLOCK_STEP_SECONDS = 1e-3
# Two link-local neighbours are already too many, so a few are enough to remember.
_MOST_HEARD = 4

log = logging.getLogger(__name__)


class ProbedInterface:
    """It lives for as long as the interface keeps its index. `update` opens the sockets."""

    def __init__(self, agent: AgentSettings, settings: InterfaceSettings, codec: Codec) -> None:
        self._agent, self._settings, self._codec = agent, settings, codec
        self._named = ip_address(settings.probe) if isinstance(settings.probe, str) else None
        self._allowed = [ip_network(each, strict=False) for each in settings.reflect_from]
        self._loop = asyncio.get_running_loop()
        self._reflector = Reflector(codec, agent.node)
        self._reflector_sockets: dict[int, TimestampingSocket] = {}
        self._sender: Sender | None = None
        self._sender_sockets: list[TimestampingSocket] = []
        self._addressing = Addressing()
        self._far_end: Address | None = None
        self._heard: set[Address] = set()
        self._solicited = False
        self._sampled_queue: SampledQueue = "none"
        self._rate_bps = _ASSUMED_BPS
        self._clock_offset = time.time() - time.monotonic()
        self._said: dict[str, str] = {}
        self._timer = self._loop.call_later(0, self._send_probe)

    @property
    def needs_neighbours(self) -> bool:
        return not (self._named or self._addressing.other_end())

    def close(self) -> None:
        self._timer.cancel()
        self._close(*self._reflector_sockets.values(), *self._sender_sockets)

    def update(self, addressing: Addressing) -> None:
        """Follow the interface's addresses, and try again to open what could not be opened."""
        self._addressing = addressing
        self._open_reflector()
        far_end = self._named or addressing.other_end() or self._link_local_neighbour()
        if far_end != self._far_end or not self._sender:
            self._close(*self._sender_sockets)
            self._far_end, self._sender, self._sender_sockets = far_end, None, []
            if far_end:
                self._open_sender(far_end)
        elif self._sender.method:
            answers = f"{far_end} answers {self._sender.method}"
            self._say("far end", logging.INFO, answers)
        else:
            self._say("far end", logging.WARNING, f"{far_end} does not answer probes")

    def add_to(self, link: LinkState) -> None:
        """Put the new results into the link's report, and take the rate and the queue from it."""
        lines = [line for line in link.lines if line.up is not False]
        self._rate_bps = min(
            (line.rate_bps or _ASSUMED_BPS for line in lines), default=_ASSUMED_BPS
        )
        self._reflector.welcome_hz = self._affordable_hz()
        if not any(line.queue_packets is not None for line in lines):
            self._sampled_queue = "none"
        else:
            self._sampled_queue = "own" if lines[0].line == self._settings.name else "lower"
        for each in (*self._reflector_sockets.values(), *self._sender_sockets):
            each.sampled_queue = self._sampled_queue
        link.probes = (
            self._sender.report(time.monotonic(), self._hz()) if self._sender else Probes()
        )
        if self._sender:
            link.peer = link.peer or self._sender.stamp.peer

    def _affordable_hz(self) -> float:
        frame_bytes = _SIGNED_FRAME_BYTES if self._codec.key else _FRAME_BYTES
        return _SHARE_OF_RATE * self._rate_bps / (8 * frame_bytes)

    def _hz(self) -> float:
        """The slower direction sets the rate, because every request also brings a reply."""
        welcome = self._sender.stamp.welcome_hz if self._sender else self._agent.probe_hz
        return min(self._agent.probe_hz, self._affordable_hz(), welcome)

    def _send_probe(self) -> None:
        # Random gaps keep the probes out of step with periodic traffic.
        self._timer = self._loop.call_later(random.uniform(0.5, 1.5) / self._hz(), self._send_probe)
        if self._sender:
            self._check_clock(self._sender)
            self._sender.send(time.time_ns(), time.monotonic())

    def _check_clock(self, sender: Sender) -> None:
        before, self._clock_offset = self._clock_offset, time.time() - time.monotonic()
        if abs(self._clock_offset - before) > _CLOCK_STEP_SECONDS:
            sender.forget_requests()

    def _open_sender(self, far_end: Address) -> None:
        name, port, version = self._settings.name, self._agent.probe_port, far_end.version
        try:
            udp = TimestampingSocket.udp(name, version)
        except OSError as error:
            self._say("far end", logging.WARNING, f"cannot probe {far_end}: {error.strerror}")
            return
        icmp = self._open_icmp(version)
        sender = self._sender = Sender(
            StampSession(self._codec, functools.partial(udp.send, far_end, port)),
            EchoSession(version, functools.partial(icmp.send, far_end, 0)) if icmp else None,
            measure_by_echo=not self._codec.key,
        )

        def read(
            source: TimestampingSocket, from_port: int, take: Callable[[bytes, int, float], None]
        ) -> None:
            self._check_clock(sender)
            if source.read_errors():
                sender.take_port_closed()
            for datagram in source.receive():
                if (datagram.source, datagram.port) == (far_end, from_port):
                    take(datagram.data, datagram.received_ns, time.monotonic())

        self._sender_sockets = [udp, icmp] if icmp else [udp]
        self._loop.add_reader(udp, read, udp, port, sender.take_stamp_reply)
        if icmp:
            self._loop.add_reader(icmp, read, icmp, 0, sender.take_echo_reply)

    def _open_icmp(self, version: int) -> TimestampingSocket | None:
        try:
            return TimestampingSocket.icmp(self._settings.name, version)
        except OSError as error:
            remedy = "it needs CAP_NET_RAW, or this group in the sysctl net.ipv4.ping_group_range"
            self._say("echo", logging.WARNING, f"cannot use ICMP echo: {error.strerror}; {remedy}")
            return None

    def _open_reflector(self) -> None:
        port = self._agent.probe_port
        for version in {4, 6}.difference(self._reflector_sockets):
            try:
                opened = TimestampingSocket.udp(self._settings.name, version, port)
            except OSError as error:
                if error.errno != errno.EAFNOSUPPORT:
                    problem = f"cannot answer probes on UDP port {port}: {error.strerror}"
                    if error.errno == errno.EACCES:
                        problem += "; it needs CAP_NET_BIND_SERVICE, or a probe_port above 1023"
                    self._say("reflector", logging.WARNING, problem)
                continue
            self._reflector_sockets[version] = opened
            self._loop.add_reader(opened, self._reflect, opened)

    def _reflect(self, on: TimestampingSocket) -> None:
        on.read_errors()
        for datagram in filter(self._may_reflect, on.receive()):
            source, port = datagram.source, datagram.port
            if source.version == 6 and source.is_link_local and len(self._heard) < _MOST_HEARD:
                self._heard.add(source)
            self._reflector.reflect(
                datagram.data,
                functools.partial(on.send, source, port, control=datagram.reply_control),
                sender=(source, port),
                ttl=datagram.ttl,
                received_ns=datagram.received_ns,
                now_ns=time.time_ns(),
                now=time.monotonic(),
            )

    def _may_reflect(self, datagram: Datagram) -> bool:
        source = datagram.source
        if datagram.port == self._agent.probe_port:
            # It may be another reflector, and the two would answer each other without end.
            return False
        adjacent = datagram.ttl in _INITIAL_TTLS and self._addressing.is_on_link(source)
        return adjacent or source == self._named or any(source in each for each in self._allowed)

    def _link_local_neighbour(self) -> Address | None:
        """A neighbour that has been chosen stays so while it is there, or while none is."""
        neighbours, self._heard = self._addressing.link_local_neighbours | self._heard, set()
        chosen = self._far_end if self._far_end and self._far_end.is_link_local else None
        if chosen and (chosen in neighbours or not neighbours):
            return chosen
        if not (self._solicited and neighbours):
            first_time, self._solicited = not self._solicited, self._solicit()
            if first_time and self._solicited:
                return None
        if len(neighbours) == 1:
            return neighbours.pop()
        self._say(
            "far end",
            logging.WARNING,
            "cannot find the far end to probe: the interface has no /30, /31 or peer address, and"
            f' {len(neighbours) or "no"} IPv6 link-local neighbours; give probe = "ADDRESS"',
        )
        return None

    def _solicit(self) -> bool:
        """Make the neighbours show themselves. The result is whether anything could be sent.

        Every host answers an echo request to all nodes, which enters it in the neighbour table.
        An agent also notes the empty datagram, which needs neither that table nor a privilege.
        """
        name, sent = self._settings.name, False
        request = echo.write_request(6, 0, 0, bytes(echo.TOKEN_BYTES))
        for make, port, data in (
            (TimestampingSocket.udp, self._agent.probe_port, b""),
            (TimestampingSocket.icmp, 0, request),
        ):
            try:
                temporary = make(name, 6)
            except OSError:
                continue
            sent |= temporary.send(_ALL_NODES, port, data, b"") is not None
            temporary.close()
        return sent

    def _close(self, *sockets: TimestampingSocket) -> None:
        for each in sockets:
            self._loop.remove_reader(each)
            each.close()

    def _say(self, topic: str, level: int, message: str) -> None:
        """Log the message, unless it is the last one on its topic."""
        if self._said.get(topic) != message:
            self._said[topic] = message
            node, link = quoted(self._agent.node), quoted(self._settings.link_name)
            log.log(level, "node %s, link %s: %s", node, link, message)
