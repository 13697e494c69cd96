"""One probed interface: its targets, its rate of probes, and their results in its reports."""

import logging
import math
import time
from dataclasses import dataclass, field
from ipaddress import ip_network

from daemon.common.far_end import Address, Addressing
from daemon.config.agent import InterfaceSettings
from daemon.sources.probe.prober import Notices, Prober, Setup
from daemon.sources.probe.reflector import Listener, Reflector
from daemon.sources.probe.sockets import LocalQueue
from daemon.sources.probe.stamp import Codec
from daemon.sources.probe.targets import NamedTarget, NeighbourSearch
from estimator import LinkState, Probes, quoted

# A direction carries this end's requests and its replies to the other end's. Each may take this
# share of the rate, which leaves a margin below 0.5% for the rare larger packets.
_SHARE_OF_RATE = 0.0022
# A request with the headers of UDP, IPv6 and Ethernet, without a key and with one.
_FRAME_BYTES, _SIGNED_FRAME_BYTES = 126, 214
# A link without a rate is probed as if it had this one.
_ASSUMED_BPS = 2e6
# A report's first target is the only one that older daemons read, so it must be a healthy one. It
# keeps its place until its lateness is twice another's plus this margin, which two losses exceed.
_MARGIN_SECONDS, _LOST_SECONDS, _MEMORY_RESULTS = 0.08, 1.0, 20


@dataclass(slots=True, eq=False)
class _ProbedTarget:
    # Both are None for the far end that `probe = true` finds.
    name: str | None
    named: NamedTarget | None
    prober: Prober | None = None
    # A probe is sent when this has grown to 1.
    credit: float = 1.0
    # The prober's last report. Its results are passed on only once.
    last: Probes = field(default_factory=Probes)
    # The recent mean round trip, in which a lost probe counts as `_LOST_SECONDS`.
    mean_seconds: float | None = None

    @property
    def lateness_seconds(self) -> float:
        """A target of which nothing is known comes last, since it would look healthy."""
        late = (self.mean_seconds or 0.0) + self.last.silent_seconds
        return late + _LOST_SECONDS * self.last.unsent if late else math.inf

    def drop_prober(self) -> None:
        if self.prober:
            self.prober.close()
        self.prober, self.last, self.mean_seconds = None, Probes(), None

    def take_report(self, probes: Probes) -> None:
        self.last = probes
        for result in probes.results:
            if result.lost != "back":
                seconds = result.round_trip_seconds or _LOST_SECONDS
                mean = seconds if self.mean_seconds is None else self.mean_seconds
                self.mean_seconds = mean + (seconds - mean) / _MEMORY_RESULTS

    def next_report(self) -> Probes:
        probes, self.last = self.last, Probes()
        self.last.silent_seconds, self.last.unsent = probes.silent_seconds, probes.unsent
        if self.named:
            probes.target = str(self.prober.measured) if self.prober else self.name
            probes.unresolved = self.named.problem is not None
        return probes


class ProbedInterface:
    """It lives for as long as its `setup` holds. `update` opens the sockets."""

    def __init__(self, setup: Setup, settings: InterfaceSettings, most_hz: float) -> None:
        self.setup = setup
        # These two may be replaced. `most_hz` is the rate at which `probe` is called.
        self.settings, self.most_hz = settings, most_hz
        self.needs_neighbours = not settings.targets
        self._notices = Notices(setup.node, settings.link_name)
        self._search = NeighbourSearch(setup.interface, setup.port, self._notices)
        self._queue = LocalQueue()
        self._reflector = Reflector(Codec(setup.key), setup.node)
        self._reflector.welcome_hz = self._affordable_hz(_ASSUMED_BPS)
        self._listener = Listener(self._reflector, self._hear)
        # The first is also the first in the reports.
        self._targets: list[_ProbedTarget] = []
        self._is_up, self._has_news = True, False

    def close(self) -> None:
        self._listener.close()
        for target in self._targets:
            target.drop_prober()

    def update(self, addressing: Addressing) -> None:
        """Follow the settings, addresses and names, and try again what could not be opened."""
        now = time.monotonic()
        self._follow_settings()
        for target in self._targets:
            if target.named:
                address = self._resolved(target, target.named, addressing, now)
            else:
                address = self._far_end(target, addressing)
            if address is None:
                target.drop_prober()
                target.last.unsent = not addressing.own
                continue
            prober = target.prober or Prober(self.setup, self._queue, address, self._notices)
            target.prober = prober
            prober.aim(address, addressing.sources_for(address), now)
            prober.sender.echo_can_be_silent = len(self._targets) > 1
            if self._is_up:
                prober.log_state(now)
        self._tell_peer(now)
        named = (str(each.prober.target) for each in self._targets if each.prober and each.named)
        allowed = (*self.settings.reflect_from, *named)
        self._listener.allowed = [ip_network(each, strict=False) for each in allowed]
        self._listener.addressing = addressing
        if problem := self._listener.open(self.setup.interface, self._queue, self.setup.port):
            self._notices.tell("reflector", problem)

    def probe(self) -> None:
        """Read the replies, and send the probes that the link's rate allows."""
        if not self._is_up:
            return
        now, self._has_news = time.monotonic(), True
        for target in self._targets:
            if prober := target.prober:
                prober.read(now)
                target.credit += self._hz(prober) / self.most_hz
                if target.credit >= 1:
                    target.credit -= 1
                    prober.sender.send(time.time_ns(), now)

    def add_to(self, link: LinkState) -> None:
        """Put the new results into the link's report, and take the rate and the queue from it."""
        if self._has_news or not self._is_up:
            self._has_news = False
            self._follow_lines(link)
            for target in self._targets:
                if prober := target.prober:
                    if not self._is_up:
                        # What was sent as the link went down was not lost on the path.
                        prober.sender.forget_requests()
                    target.take_report(prober.report(time.monotonic(), self._hz(prober)))
            if len(self._targets) > 1:
                self._put_healthy_target_first()
        link.peer = link.peer or self._told_peer()
        link.probes = self._targets[0].next_report() if self._targets else Probes()
        if len(self._targets) > 1:
            # Two names may have one address.
            others = {
                each.target: each for each in map(_ProbedTarget.next_report, self._targets[1:])
            }
            others.pop(link.probes.target, None)
            link.probes.others = tuple(others.values())

    def _follow_settings(self) -> None:
        names = self.settings.targets or (None,)
        for target in self._targets:
            if target.name not in names:
                target.drop_prober()
        kept = {each.name: each for each in self._targets if each.name in names}
        for place, name in enumerate(names):
            if name not in kept:
                # The targets take turns, so that they do not all meet the same instant's queue.
                named = NamedTarget(name) if name else None
                kept[name] = _ProbedTarget(name, named, credit=1 - place / len(names))
        self._targets = list(kept.values())

    def _resolved(
        self, target: _ProbedTarget, named: NamedTarget, addressing: Addressing, now: float
    ) -> Address | None:
        """One of the target's addresses. The present one stays for as long as it is as good."""
        prober = target.prober
        named.refresh(now, is_answering=bool(prober and prober.is_answering(now)))
        topic, name = f"name {target.name}", quoted(target.name)
        if named.problem:
            self._notices.tell(topic, f"cannot resolve {name}: {named.problem}")
        present = prober.target if prober else None
        taken = {each.prober.target for each in self._targets if each.prober and each is not target}
        address = min(
            (each for each in named.addresses if not (named.is_name and each in taken)),
            key=lambda each: (not addressing.sources_for(each), each != present, each.version),
            default=None,
        )
        if address and not named.problem and named.is_name:
            self._notices.tell(topic, f"{name} is probed at {address}", logging.INFO)
        return address

    def _far_end(self, target: _ProbedTarget, addressing: Addressing) -> Address | None:
        """If the address that showed the far end is removed, its probes go on, and are unsent."""
        present, found = target.prober.target if target.prober else None, addressing.other_end()
        if not found and present and not addressing.sources_for(present):
            return present
        self.needs_neighbours = not found
        found = found or self._search.choose(addressing.link_local_neighbours)
        if found != present:
            target.drop_prober()
        return found

    def _put_healthy_target_first(self) -> None:
        best = min(self._targets, key=lambda each: each.lateness_seconds)
        if self._targets[0].lateness_seconds > 2 * best.lateness_seconds + _MARGIN_SECONDS:
            self._targets.remove(best)
            self._targets.insert(0, best)

    def _told_peer(self) -> str | None:
        """The name that the agents among the targets give, if they agree."""
        names = {each.prober.sender.stamp.peer for each in self._targets if each.prober} - {None}
        return names.pop() if len(names) == 1 else None

    def _tell_peer(self, now: float) -> None:
        told, peer, tell = self._told_peer(), self.settings.peer, self._notices.tell
        senders = (each.prober.sender for each in self._targets if each.prober)
        if told and peer not in (None, told):
            tell("peer", f"the peer is {quoted(peer)}, but the far end is {quoted(told)}")
        elif told:
            tell("peer", f"the far end is node {quoted(told)}", logging.INFO)
        elif not peer and any(each.method and each.has_waited(now) for each in senders):
            tell("peer", "the far end gives no name, so no route uses the link until it has a peer")

    def _follow_lines(self, link: LinkState) -> None:
        lines = [line for line in link.lines if line.up is not False]
        slowest = min((line.rate_bps or _ASSUMED_BPS for line in lines), default=_ASSUMED_BPS)
        self._is_up, self._reflector.welcome_hz = bool(lines), self._affordable_hz(slowest)
        self._queue.sampled = "none"
        if any(line.queue_packets is not None for line in lines):
            # The transmit queues of eth0 are the lines eth0:1, eth0:2 and so on.
            is_own = lines[0].line.partition(":")[0] == self.setup.interface
            self._queue.sampled = "own" if is_own else "lower"
        # netem has a buffer whose backlog is not reported.
        self._queue.may_be_full = not lines or any(
            line.limit_packets if line.queue_packets is None else line.queue_packets
            for line in lines
        )

    def _affordable_hz(self, rate_bps: float) -> float:
        frame_bytes = _SIGNED_FRAME_BYTES if self.setup.key else _FRAME_BYTES
        return min(self.most_hz, _SHARE_OF_RATE * rate_bps / (8 * frame_bytes))

    def _hz(self, prober: Prober) -> float:
        """The targets share the rate. The slower end sets it, since a request brings a reply."""
        own_hz = min(self._reflector.welcome_hz, self.most_hz) / len(self._targets)
        return min(own_hz, prober.sender.stamp.welcome_hz)

    def _hear(self, source: Address) -> None:
        self._search.hear(source)
        for target in self._targets:
            if target.prober and source == target.prober.target:
                target.prober.sender.take_request()
