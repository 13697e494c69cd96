"""From an interface to the queues in which its packets wait."""

import functools
from typing import NamedTuple

from daemon.sources.qdisc.interfaces import Interface, Interfaces
from daemon.sources.qdisc.netlink import Netlink
from daemon.sources.qdisc.queues import (
    ROOT,
    ChangingError,
    Counters,
    Queue,
    read_counters,
    read_qdiscs,
)
from daemon.sources.qdisc.shaping import Shape, Shapes
from estimator import LineState

_LINK_SPEED, _CONFIG = "the link speed", "the settings"
_MULTIQUEUE_KINDS = ("mq", "mqprio")
# Under other qdiscs a healthy line can hold a backlog and send nothing: fq paces flows, and htb and
# cake pay for a large packet after it has gone.
_EAGER_KINDS = {
    *("tbf", "mq", "prio"),
    *("pfifo", "bfifo", "pfifo_fast", "pfifo_head_drop"),
    *("sfq", "red", "codel", "fq_codel", "pie", "fq_pie"),
}


class Line(NamedTuple):
    state: LineState
    qdisc: str | None = None
    # The kind of the shaper, or words for another origin.
    rate_from: str | None = None
    # A tbf that sends as fast as it can while it has a backlog.
    eager: bool = False


class Reading:
    """The queues of the `wanted` interfaces at one instant."""

    def __init__(
        self, netlink: Netlink, interfaces: Interfaces, shapes: Shapes, wanted: set[int]
    ) -> None:
        self._netlink, self._interfaces, self._shapes = netlink, interfaces, shapes
        self._trees = read_qdiscs(netlink, wanted)
        shapes.start_sample()

    def lines(self, interface: Interface, configured_bps: float | None) -> list[Line]:
        if not interface.up or interface.standby:
            return [Line(LineState(line=interface.name, up=False))]
        tree = self._trees.get(interface.index, [])
        root = next((each for each in tree if each.parent == ROOT), None)
        if root is None:
            raise ChangingError
        shape = self._shapes.of(interface, root, tree)
        if not (shape.rate_bps or shape.partly_shaped or shape.holds_packets):
            # Unless it is shaped, a virtual interface hands every packet on at once.
            if lower := self._interfaces.lower(interface):
                return self.lines(lower, configured_bps)
            if interface.kind == "bond":
                members = self._interfaces.members(interface)
                return [line for each in members for line in self.lines(each, configured_bps)]
        if shape.partly_shaped and root.kind in _MULTIQUEUE_KINDS:
            queues = sorted((each for each in tree if root.holds(each)), key=lambda q: q.parent)
            shapes = [self._shapes.of(interface, each, tree) for each in queues]
            if all(each.rate_bps for each in shapes):
                return [
                    self._line(f"{interface.name}:{queue.parent & 0xFFFF:x}", interface, queue, own)
                    for queue, own in zip(queues, shapes, strict=True)
                ]
        return [self._line(interface.name, interface, root, shape, configured_bps)]

    def _line(
        self,
        name: str,
        interface: Interface,
        qdisc: Queue,
        shape: Shape,
        configured_bps: float | None = None,
    ) -> Line:
        state, rate_from = LineState(line=name), None
        speed = None if shape.partly_shaped else self._interfaces.speed_bps(interface)
        if shape.rate_bps and (speed is None or shape.rate_bps <= speed):
            state.rate_bps, rate_from = shape.rate_bps, shape.shaper
        elif speed or configured_bps:
            state.rate_bps, rate_from = speed or configured_bps, _LINK_SPEED if speed else _CONFIG

        if qdisc.kind == "noqueue":
            # It counts nothing, and its empty queue says nothing of the one further on.
            if interface.index not in self._counters:
                raise ChangingError
            state.tx_packets, state.tx_bytes, state.drops = self._counters[interface.index]
            return Line(state, qdisc.kind, rate_from)
        state.tx_packets, state.tx_bytes = qdisc.tx_packets, qdisc.tx_bytes
        state.drops = qdisc.drops
        if not shape.holds_packets:
            state.queue_packets, state.queue_bytes = qdisc.packets, qdisc.bytes
        state.limit_packets, state.limit_bytes = shape.limit_packets, shape.limit_bytes
        kinds = (each.kind for each in self._trees[interface.index])
        eager = rate_from == "tbf" and not shape.partly_shaped and _EAGER_KINDS.issuperset(kinds)
        return Line(state, qdisc.kind, rate_from, eager)

    @functools.cached_property
    def _counters(self) -> dict[int, Counters]:
        return read_counters(self._netlink)
