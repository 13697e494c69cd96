"""Works out what a tree of qdiscs amounts to: one rate, one buffer, and the queues at its leaves.

The result depends only on the settings of the qdiscs, so it is kept until they change.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from daemon.common.netlink import Netlink
from daemon.sources.qdisc.cake import tin_names
from daemon.sources.qdisc.interfaces import Interface
from daemon.sources.qdisc.options import (
    NO_FRAMING,
    Framing,
    Options,
    hfsc_class,
    htb_class,
    qdisc_options,
)
from daemon.sources.qdisc.qdiscs import (
    MINOR,
    ROOT,
    ChangingError,
    Qdisc,
    TrafficClass,
    Tree,
    class_name,
    read_classes,
)

# tc numbers mqprio's traffic classes from here.
_FIRST_TRAFFIC_CLASS = 0xFFE0


class Service(NamedTuple):
    """What a scheduler gives to one class. The fields are those of `QueueState`."""

    priority: int | None = None
    share: float | None = None
    assured_bps: float | None = None
    ceiling_bps: float = math.inf


class _Hierarchy(NamedTuple):
    """The rate of an htb or hfsc as a whole, and what it gives to each of its leaf classes."""

    # Infinite if some traffic is not limited.
    rate_bps: float
    framing: Framing
    # By class handle.
    leaves: dict[int, Service]


class Leaf(NamedTuple):
    """A queue in which packets wait."""

    name: str
    # The qdiscs whose statistics add up to this queue's, as keys of the tree.
    qdiscs: tuple[int, ...]
    options: Options
    tin: int | None = None
    service: Service = Service()


class Shape(NamedTuple):
    leaves: tuple[Leaf, ...] = ()
    rate_bps: float | None = None
    # The kind of the qdisc that sets the rate, and what it charges for a packet.
    shaper: str | None = None
    framing: Framing = NO_FRAMING
    # Some transmit queues have a shaper and others have none, so no one rate is right.
    partly_shaped: bool = False
    holds_packets: bool = False

    @property
    def is_limited(self) -> bool:
        """Whether a shaper limits all of its traffic, or that of some class."""
        return bool(self.rate_bps) or any(e.service.ceiling_bps < math.inf for e in self.leaves)


def shape_of(netlink: Netlink, interface: Interface, tree: Tree, qdisc: Qdisc) -> Shape:
    options = qdisc_options(qdisc.kind, qdisc.options)
    below = {
        parent: shape_of(netlink, interface, tree, child)
        for parent, child in sorted(tree.items())
        if qdisc.is_parent_of(child)
    }
    if qdisc.kind in ("htb", "hfsc"):
        classes = read_classes(netlink, interface.index, qdisc)
        if below and not classes:
            raise ChangingError
        read = _htb_hierarchy if qdisc.kind == "htb" else _hfsc_hierarchy
        shape = _hierarchy(qdisc, read(classes), below) if classes else Shape()
    elif qdisc.kind == "cake_mq" and below:
        # Each transmit queue has a cake. All show the same settings, and share the one rate.
        shape = next(iter(below.values()))
        tins = tuple(leaf._replace(qdiscs=tuple(below)) for leaf in shape.leaves)
        shape = shape._replace(leaves=tins, shaper=shape.shaper and qdisc.kind)
    elif len(below) == 1:
        [shape] = below.values()
    elif qdisc.kind in ("mq", "mqprio"):
        shape = _transmit_queues(qdisc, options, below)
    elif below:
        # Of the other schedulers, only prio says in which order it serves its classes.
        bands = {
            each: Service((each & MINOR) - 1 if qdisc.kind == "prio" else None) for each in below
        }
        shape = Shape(_scheduled(bands, below))
    else:
        shape = Shape(_own_leaves(interface, qdisc, options))

    if options.rate_bps and options.rate_bps <= (shape.rate_bps or math.inf):
        framing = options.framing
        if options.strips_link_header:
            framing = framing._replace(overhead=framing.overhead - interface.header_bytes)
        shape = shape._replace(rate_bps=options.rate_bps, shaper=qdisc.kind, framing=framing)
    holds = options.holds_packets or any(each.holds_packets for each in below.values())
    if options.holds_packets:
        leaves = (e._replace(options=e.options._replace(holds_packets=True)) for e in shape.leaves)
        shape = shape._replace(leaves=tuple(leaves))
    return shape._replace(holds_packets=holds)


def limits(leaves: Iterable[Leaf]) -> tuple[int | None, int | None]:
    """The size of all their buffers together, in packets and in bytes, where all have one."""
    options = [leaf.options for leaf in leaves]
    return _total([e.limit_packets for e in options]), _total([e.limit_bytes for e in options])


def _total(amounts: list[int | None]) -> int | None:
    return None if not amounts or None in amounts else sum(filter(None, amounts))


def _own_leaves(interface: Interface, qdisc: Qdisc, options: Options) -> tuple[Leaf, ...]:
    if options.tins:
        # Without a rate, cake shares the line among its tins and gives none of them priority.
        return tuple(
            Leaf(
                name,
                (qdisc.parent,),
                options,
                tin,
                Service(options.tins - 1 - tin if options.rate_bps else None),
            )
            for tin, name in enumerate(tin_names(options.tins))
        )
    if qdisc.kind == "pfifo_fast":
        options = options._replace(limit_packets=interface.tx_queue_packets)
    return (Leaf(qdisc.kind, (qdisc.parent,), options),)


def _hierarchy(qdisc: Qdisc, hierarchy: _Hierarchy, below: dict[int, Shape]) -> Shape:
    services = {handle: each for handle, each in hierarchy.leaves.items() if handle in below}
    leaves, rate = _scheduled(services, below), hierarchy.rate_bps
    if len(services) == 1:
        # The only class is the line, so its own limit is the line's rate.
        [(handle, service)] = services.items()
        rate = service.ceiling_bps
        if (below[handle].rate_bps or math.inf) < rate:
            return below[handle]._replace(leaves=leaves)
    if math.isinf(rate):
        return Shape(leaves)
    return Shape(leaves, rate, qdisc.kind, hierarchy.framing)


def _htb_hierarchy(classes: list[TrafficClass]) -> _Hierarchy:
    """A class gets its `rate`, and borrows up to its `ceil` while an ancestor has some to spare."""
    settings = {each.handle: htb_class(each.options) for each in classes}
    children = _children(classes)

    def assured(handle: int) -> float:
        # Children get their own rates even if those add up to more than their parent's.
        return max(settings[handle].rate_bps, sum(map(assured, children.get(handle, ()))))

    leaves = {}
    for path in _paths(children):
        own = settings[path[-1]]
        ceiling = 0.0
        # From the top down. A class at the top has no lender, so its `ceil` has no effect.
        for handle in path:
            ceiling = min(max(settings[handle].rate_bps, ceiling), settings[handle].ceiling_bps)
        leaves[path[-1]] = Service(own.priority, own.quantum, own.rate_bps, ceiling)
    tops = children[ROOT]
    return _Hierarchy(sum(map(assured, tops)), settings[tops[0]].framing, leaves)


def _hfsc_hierarchy(classes: list[TrafficClass]) -> _Hierarchy:
    """A class is assured its real-time rate. The rest is shared, within the upper limits."""
    settings = {each.handle: hfsc_class(each.options) for each in classes}
    children = _children(classes)

    def rates(handle: int) -> tuple[float, float]:
        """The real-time rate of the leaves under a class, and the most that they can all send."""
        own = settings[handle]
        if handle in children:
            below = [rates(child) for child in children[handle]]
            real_time, most = sum(each[0] for each in below), sum(each[1] for each in below)
        else:
            real_time, most = own.real_time_bps, math.inf if own.link_share_bps else 0.0
        return real_time, max(real_time, min(most, own.upper_limit_bps or math.inf))

    leaves = {}
    for path in _paths(children):
        own = settings[path[-1]]
        # The qdisc makes the class at the top for itself. It has no curve, and carries nothing.
        if len(path) > 1:
            limit = min(settings[handle].upper_limit_bps or math.inf for handle in path)
            leaves[path[-1]] = Service(
                share=own.link_share_bps or None,
                assured_bps=own.real_time_bps or None,
                ceiling_bps=max(own.real_time_bps, limit if own.link_share_bps else 0.0),
            )
    return _Hierarchy(rates(children[ROOT][0])[1] or math.inf, NO_FRAMING, leaves)


def _children(classes: list[TrafficClass]) -> dict[int, list[int]]:
    children: dict[int, list[int]] = {}
    for each in classes:
        children.setdefault(each.parent, []).append(each.handle)
    return children


def _paths(children: dict[int, list[int]], parent: int = ROOT) -> Iterator[tuple[int, ...]]:
    """For each leaf, the handles from the top class down to it."""
    for handle in children[parent]:
        if handle in children:
            yield from ((handle, *below) for below in _paths(children, handle))
        else:
            yield (handle,)


def _scheduled(services: dict[int, Service], below: dict[int, Shape]) -> tuple[Leaf, ...]:
    """The leaves under a scheduler's classes. A class that is a single queue gives it its name."""
    leaves, ranks = [], []
    for handle, outer in sorted(services.items()):
        inner = below[handle]
        for leaf in inner.leaves:
            own = leaf.service
            ceiling = min(outer.ceiling_bps, own.ceiling_bps, inner.rate_bps or math.inf)
            if len(inner.leaves) == 1:
                name, own = class_name(handle), outer
            elif leaf.tin is not None and len(services) > 1:
                name = f"{class_name(handle)} {leaf.name}"
            else:
                name = leaf.name
            leaves.append(leaf._replace(name=name, service=own._replace(ceiling_bps=ceiling)))
            ranks.append((outer.priority or 0, leaf.service.priority or 0))
    if all(leaf.service.priority is None for leaf in leaves) and len(set(ranks)) <= 1:
        return tuple(leaves)
    # An outer scheduler's priority comes before an inner one's. The result counts from 0.
    order = {rank: number for number, rank in enumerate(sorted(set(ranks)))}
    return tuple(
        leaf._replace(service=leaf.service._replace(priority=order[rank]))
        for leaf, rank in zip(leaves, ranks, strict=True)
    )


def _transmit_queues(qdisc: Qdisc, options: Options, below: dict[int, Shape]) -> Shape:
    """Flows are hashed over transmit queues, so only mqprio's groups of them are classes."""
    groups = {
        class_name(qdisc.handle | _FIRST_TRAFFIC_CLASS + index): [
            parent for parent in below if (parent & MINOR) - 1 in queues
        ]
        for index, queues in enumerate(options.traffic_classes)
    } or {qdisc.kind: list(below)}
    leaves, shapers, partly_shaped = [], [], False
    for name, parents in groups.items():
        if not parents:
            continue
        leaf, shapes = _merged(name, parents, below), [below[parent] for parent in parents]
        if len(groups) > 1 and all(each.rate_bps for each in shapes):
            ceiling = sum(each.rate_bps or 0.0 for each in shapes)
            leaf = leaf._replace(service=Service(ceiling_bps=ceiling))
            shapers.append(shapes[0])
        else:
            partly_shaped |= any(each.is_limited for each in shapes)
        leaves.append(leaf)
    if shapers and len(shapers) == len(leaves):
        rate = sum(leaf.service.ceiling_bps for leaf in leaves)
        return Shape(tuple(leaves), rate, shapers[0].shaper, shapers[0].framing)
    return Shape(tuple(leaves), partly_shaped=partly_shaped)


def _merged(name: str, parents: Sequence[int], below: dict[int, Shape]) -> Leaf:
    leaves = [leaf for parent in parents for leaf in below[parent].leaves]
    ceilings = {leaf.options.flow_ceiling_bps for leaf in leaves}
    limit_packets, limit_bytes = limits(leaves)
    options = Options(
        limit_packets=limit_packets,
        limit_bytes=limit_bytes,
        flow_queueing=bool(leaves) and all(leaf.options.flow_queueing for leaf in leaves),
        sparse_first=all(leaf.options.sparse_first for leaf in leaves),
        flow_ceiling_bps=ceilings.pop() if len(ceilings) == 1 else None,
        holds_packets=any(leaf.options.holds_packets for leaf in leaves),
    )
    names = {leaf.name for leaf in leaves}
    return Leaf(names.pop() if name == "mq" and len(names) == 1 else name, tuple(parents), options)
