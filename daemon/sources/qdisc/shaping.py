"""The rate and the buffer that a tree of qdiscs amounts to."""

from collections.abc import Iterable
from typing import NamedTuple

from daemon.sources.qdisc.htb import drain_rate, leaves_of
from daemon.sources.qdisc.interfaces import Interface
from daemon.sources.qdisc.netlink import Netlink
from daemon.sources.qdisc.options import qdisc_options
from daemon.sources.qdisc.queues import ChangingError, Queue, read_classes


class Shape(NamedTuple):
    rate_bps: float | None = None
    shaper: str | None = None
    limit_packets: int | None = None
    limit_bytes: int | None = None
    # Some traffic meets a shaper and some does not, so no one rate is right.
    partly_shaped: bool = False
    holds_packets: bool = False


class Shapes:
    def __init__(self, netlink: Netlink) -> None:
        self._netlink = netlink
        # By interface and qdisc: the htb classes that last had a backlog.
        self._busy: dict[tuple[int, int], set[int]] = {}
        self._busy_before = self._busy

    def start_sample(self) -> None:
        self._busy_before, self._busy = self._busy, {}

    def of(self, interface: Interface, qdisc: Queue, tree: list[Queue]) -> Shape:
        options = qdisc_options(qdisc.kind, qdisc.options)
        below = {each.parent: self.of(interface, each, tree) for each in tree if qdisc.holds(each)}
        holds_packets = options.holds_packets or any(e.holds_packets for e in below.values())
        if qdisc.kind == "htb":
            shape = self._of_htb(interface.index, qdisc, options.default_class or 0, below)
        elif len(below) == 1:
            [shape] = below.values()
        elif below:
            partly = any(each.rate_bps or each.partly_shaped for each in below.values())
            shape = Shape(None, None, *_limits(below.values()), partly_shaped=partly)
        elif qdisc.kind == "pfifo_fast":
            shape = Shape(limit_packets=interface.tx_queue_packets)
        else:
            shape = Shape(None, None, options.limit_packets, options.limit_bytes)
        if options.rate_bps and (shape.rate_bps is None or options.rate_bps <= shape.rate_bps):
            shape = shape._replace(rate_bps=options.rate_bps, shaper=qdisc.kind)
        return shape._replace(holds_packets=True) if holds_packets else shape

    def _of_htb(self, index: int, qdisc: Queue, default: int, below: dict[int, Shape]) -> Shape:
        classes = read_classes(self._netlink, index, qdisc)
        if below and not classes:
            raise ChangingError
        if not classes:
            return Shape()
        leaves = leaves_of(classes)
        handles = {each.handle for each in leaves}
        busy = (
            {each.handle for each in leaves if each.packets}
            or self._busy_before.get((index, qdisc.handle), set()) & handles
            or {qdisc.handle | default} & handles
            or handles
        )
        self._busy[index, qdisc.handle] = busy
        caps = {leaf: shape.rate_bps for leaf, shape in below.items() if shape.rate_bps}
        buffers = [below.get(leaf, Shape()) for leaf in busy]
        return Shape(drain_rate(classes, busy, caps), "htb", *_limits(buffers))


def _limits(shapes: Iterable[Shape]) -> tuple[int | None, int | None]:
    packets, sizes = zip(*((each.limit_packets, each.limit_bytes) for each in shapes), strict=True)
    return None if None in packets else sum(packets), None if None in sizes else sum(sizes)
