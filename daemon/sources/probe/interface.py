"""One probed interface: its far end, its rate of probes, and their results in its reports."""

import logging
import time
from ipaddress import ip_address, ip_network

from daemon.common.far_end import Addressing
from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.sources.probe.listener import Listener
from daemon.sources.probe.neighbour import NeighbourSearch
from daemon.sources.probe.notices import Notices
from daemon.sources.probe.prober import Prober
from daemon.sources.probe.reflector import Reflector
from daemon.sources.probe.sender import Sender
from daemon.sources.probe.sockets import Address, SampledQueue
from daemon.sources.probe.stamp import Codec
from estimator import LinkState, Probes, quoted

# A direction carries this end's requests and its replies to the other end's. Each may take this
# share of the rate, which leaves a margin below 0.5% for the rare larger packets.
_SHARE_OF_RATE = 0.0022
# A request with the headers of UDP, IPv6 and Ethernet, without a key and with one.
_FRAME_BYTES, _SIGNED_FRAME_BYTES = 126, 214
# A link without a rate is probed as if it had this one.
_ASSUMED_BPS = 2e6


class ProbedInterface:
    """It lives for as long as the interface keeps its index. `update` opens the sockets."""

    def __init__(self, agent: AgentSettings, settings: InterfaceSettings, codec: Codec) -> None:
        self._name, self._port, self._codec = settings.name, agent.probe_port, codec
        self._most_hz, self._peer = agent.probes_per_second, settings.peer
        self._named = ip_address(settings.probe) if isinstance(settings.probe, str) else None
        self._notices = Notices(agent.node, settings.link_name)
        self._search = NeighbourSearch(self._name, self._port, self._notices)
        self._reflector = Reflector(codec, agent.node)
        allowed = [*settings.reflect_from, *([str(self._named)] if self._named else [])]
        prefixes = [ip_network(each, strict=False) for each in allowed]
        self._listener = Listener(self._reflector, prefixes, self._hear)
        self._prober: Prober | None = None
        self._reflector.welcome_hz = self._affordable_hz(_ASSUMED_BPS)
        # A probe is sent when this has grown to 1.
        self._credit = 1.0
        self._has_news = False
        self._silent_seconds = 0.0
        self.needs_neighbours = not self._named

    def close(self) -> None:
        self._listener.close()
        if self._prober:
            self._prober.close()

    def update(self, addressing: Addressing) -> None:
        """Follow the interface's addresses, and try again to open what could not be opened."""
        self._listener.addressing = addressing
        self._listener.open(self._name, self._port, self._notices)
        far_end = self._named or addressing.other_end()
        self.needs_neighbours = not far_end
        far_end = far_end or self._search.choose(addressing.link_local_neighbours)
        if not self._prober or self._prober.far_end != far_end:
            self._turn_to(far_end)
        elif method := self._prober.sender.method:
            self._notices.tell("far end", f"{far_end} answers {method}", logging.INFO)
            self._tell_peer(self._prober.sender)
        elif self._prober.sender.has_waited(time.monotonic()):
            self._notices.tell("far end", f"{far_end} does not answer probes")

    def probe(self) -> None:
        """Read the replies, and send a probe if the link's rate allows one.

        The caller does this at random times, `AgentSettings.probes_per_second` times a second.
        """
        if not self._prober:
            return
        now = time.monotonic()
        self._prober.read(now)
        self._has_news = True
        self._credit += self._hz(self._prober) / self._most_hz
        if self._credit >= 1:
            self._credit -= 1
            self._prober.sender.send(time.time_ns(), now)

    def add_to(self, link: LinkState) -> None:
        """Put the new results into the link's report, and take the rate and the queue from it."""
        if not self._prober:
            link.probes = Probes()
            return
        sender = self._prober.sender
        link.peer = link.peer or sender.stamp.peer
        if self._has_news:
            self._has_news = False
            self._follow_lines(link, self._prober)
            link.probes = sender.report(time.monotonic(), self._hz(self._prober))
            self._silent_seconds = link.probes.silent_seconds
        else:
            silent = self._silent_seconds
            link.probes = Probes(silent_seconds=silent) if silent else Probes()

    def _tell_peer(self, sender: Sender) -> None:
        told = sender.stamp.peer
        if told and self._peer not in (None, told):
            self._notices.tell(
                "peer", f"the peer is {quoted(self._peer)}, but the far end is {quoted(told)}"
            )
        elif told:
            self._notices.tell("peer", f"the far end is node {quoted(told)}", logging.INFO)
        elif not self._peer and sender.has_waited(time.monotonic()):
            self._notices.tell(
                "peer", "the far end gives no name, so no route uses the link until it has a peer"
            )

    def _follow_lines(self, link: LinkState, prober: Prober) -> None:
        lines = [line for line in link.lines if line.up is not False]
        slowest = min((line.rate_bps or _ASSUMED_BPS for line in lines), default=_ASSUMED_BPS)
        self._reflector.welcome_hz = self._affordable_hz(slowest)
        sampled: SampledQueue = "none"
        if any(line.queue_packets is not None for line in lines):
            # The transmit queues of eth0 are the lines eth0:1, eth0:2 and so on.
            sampled = "own" if lines[0].line.partition(":")[0] == self._name else "lower"
        for each in (*self._listener.sockets.values(), *prober.sockets):
            each.sampled_queue = sampled

    def _affordable_hz(self, rate_bps: float) -> float:
        frame_bytes = _SIGNED_FRAME_BYTES if self._codec.key else _FRAME_BYTES
        return min(self._most_hz, _SHARE_OF_RATE * rate_bps / (8 * frame_bytes))

    def _hz(self, prober: Prober) -> float:
        """The slower end sets the rate, because every request also brings a reply."""
        return min(self._reflector.welcome_hz, prober.sender.stamp.welcome_hz)

    def _turn_to(self, far_end: Address | None) -> None:
        if self._prober:
            self._prober.close()
        self._prober, self._silent_seconds = None, 0.0
        if far_end:
            try:
                self._prober = Prober(self._name, far_end, self._port, self._codec, self._notices)
            except OSError as error:
                self._notices.tell("far end", f"cannot probe {far_end}: {error.strerror}")

    def _hear(self, source: Address) -> None:
        self._search.hear(source)
        if self._prober and source == self._prober.far_end:
            self._prober.sender.take_request()
