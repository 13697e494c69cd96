"""Finds the lines of an interface, which are the places where its packets wait to be sent."""

import math
from typing import NamedTuple

from daemon.common.netlink import Netlink
from daemon.sources.qdisc.interfaces import Interface, Interfaces
from daemon.sources.qdisc.meter import LinePlan, Meter
from daemon.sources.qdisc.options import ETHERNET, NO_FRAMING, qdisc_options, size_table
from daemon.sources.qdisc.qdiscs import (
    MINOR,
    ROOT,
    ChangingError,
    Counters,
    Tree,
    read_counters,
    read_qdiscs,
)
from daemon.sources.qdisc.shaping import Shape, limits, shape_of
from estimator import LineState

# A line with more queues is reported as a whole, so that reports stay small.
MOST_QUEUES = 64
_LINK_SPEED, _CONFIG, _FLOW_CEILING = "the link speed", "the settings", "fq's maxrate"
# Under other qdiscs a healthy line can hold a backlog and send nothing: fq paces flows, and htb and
# cake pay for a large packet after it has gone.
_WORK_CONSERVING_KINDS = {
    *("tbf", "mq", "prio"),
    *("pfifo", "bfifo", "pfifo_fast", "pfifo_head_drop"),
    *("sfq", "red", "codel", "fq_codel", "pie", "fq_pie"),
}


class SampledLine(NamedTuple):
    state: LineState
    # None for a line that is down.
    plan: LinePlan | None = None


class _Planned(NamedTuple):
    # The settings of the qdiscs from which the plans were made.
    settings: list[object]
    # Empty if the interface hands its packets on to others.
    plans: list[LinePlan]
    meters: dict[str, Meter]


class Lines:
    """Call `start_sample`, and then `of` for each interface."""

    def __init__(self, netlink: Netlink, interfaces: Interfaces) -> None:
        self._netlink, self._interfaces = netlink, interfaces
        self._trees: dict[int, Tree] = {}
        self._counters: dict[int, Counters] | None = None
        # By interface and configured rate. What a sample does not use is forgotten.
        self._planned: dict[tuple[int, float | None], _Planned] = {}
        self._planned_before = self._planned
        self._outdated = False

    def start_sample(self, wanted: set[int], interfaces_changed: bool) -> None:
        """Read the qdiscs of the `wanted` interfaces, all at one instant."""
        self._outdated = self._netlink.tc_changed() or interfaces_changed
        self._trees, self._counters = read_qdiscs(self._netlink, wanted), None
        self._planned_before, self._planned = self._planned, {}

    def of(
        self, interface: Interface, configured_bps: float | None, now: float
    ) -> list[SampledLine]:
        if not interface.up or interface.standby:
            return [SampledLine(LineState(line=interface.name, up=False))]
        tree = self._trees.get(interface.index, {})
        if ROOT not in tree:
            raise ChangingError
        _, plans, meters = self._current(interface, tree, configured_bps)
        if not plans:
            lower = self._interfaces.lower(interface)
            others = [lower] if lower else self._interfaces.members(interface)
            return [line for each in others for line in self.of(each, configured_bps, now)]
        if tree[ROOT].kind == "noqueue":
            return [SampledLine(self._counters_only(interface, plans[0]), plans[0])]
        return [SampledLine(meters[plan.name].read(plan, tree, now), plan) for plan in plans]

    def _current(self, interface: Interface, tree: Tree, configured_bps: float | None) -> _Planned:
        key = interface.index, configured_bps
        settings: list[object] = [
            (each.kind, each.handle, each.parent, qdisc_options(each.kind, each.options))
            for each in tree.values()
        ]
        planned = self._planned.get(key) or self._planned_before.get(key)
        if not planned or self._outdated or planned.settings != settings:
            plans = self._plans(interface, tree, configured_bps)
            earlier = planned.meters if planned else {}
            meters = {plan.name: earlier.get(plan.name) or Meter() for plan in plans}
            planned = _Planned(settings, plans, meters)
        self._planned[key] = planned
        return planned

    def _plans(
        self, interface: Interface, tree: Tree, configured_bps: float | None
    ) -> list[LinePlan]:
        root = tree[ROOT]
        shape = shape_of(self._netlink, interface, tree, root)
        passes_on = self._interfaces.lower(interface) or interface.kind == "bond"
        if passes_on and not _delays_packets(shape):
            return []
        if shape.partly_shaped:
            shapes = {
                key: shape_of(self._netlink, interface, tree, qdisc)
                for key, qdisc in sorted(tree.items())
                if root.is_parent_of(qdisc)
            }
            if all(each.rate_bps for each in shapes.values()):
                return [
                    self._plan(f"{interface.name}:{key & MINOR:x}", interface, tree, key, own, None)
                    for key, own in shapes.items()
                ]
        return [self._plan(interface.name, interface, tree, ROOT, shape, configured_bps)]

    def _plan(
        self,
        name: str,
        interface: Interface,
        tree: Tree,
        top: int,
        shape: Shape,
        configured_bps: float | None,
    ) -> LinePlan:
        leaves = shape.leaves
        speed = None if shape.partly_shaped else self._interfaces.speed_bps(interface)
        table = size_table(tree[top].size_table)
        rate, rate_from, framing = None, None, NO_FRAMING
        if shape.rate_bps and shape.rate_bps <= (speed or math.inf):
            rate, rate_from, framing = shape.rate_bps, shape.shaper, shape.framing
        elif configured_bps:
            rate, rate_from = configured_bps, _CONFIG
        elif speed:
            rate, rate_from = speed, _LINK_SPEED
            # A size table is the operator's own account of the framing.
            framing = ETHERNET if interface.header_bytes and table == NO_FRAMING else NO_FRAMING
        elif len(leaves) == 1 and leaves[0].options.flow_ceiling_bps:
            rate, rate_from = leaves[0].options.flow_ceiling_bps, _FLOW_CEILING

        limit_packets, limit_bytes = limits(leaves)
        too_many = len(leaves) > MOST_QUEUES
        one_fifo = (
            len(leaves) == 1 and not leaves[0].options.flow_queueing and leaves[0].tin is None
        )
        return LinePlan(
            name=name,
            top=top,
            kind=tree[top].kind,
            rate_bps=rate,
            rate_from=rate_from,
            framing=framing,
            frame_bytes=table.charged(interface.frame_bytes) if interface.frame_bytes else math.inf,
            limit_packets=limit_packets,
            limit_bytes=limit_bytes,
            holds_packets=shape.holds_packets,
            leaves=() if one_fifo or too_many else leaves,
            unreported_queues=len(leaves) if too_many else 0,
            work_conserving=rate_from == "tbf"
            and not shape.partly_shaped
            and all(leaf.service.ceiling_bps == math.inf for leaf in leaves)
            and _WORK_CONSERVING_KINDS.issuperset(each.kind for each in tree.values()),
        )

    def _counters_only(self, interface: Interface, plan: LinePlan) -> LineState:
        """noqueue counts nothing, and its empty queue says nothing about the one further on."""
        if self._counters is None:
            self._counters = read_counters(self._netlink)
        if interface.index not in self._counters:
            raise ChangingError
        line = LineState(line=plan.name, rate_bps=plan.rate_bps)
        line.tx_packets, line.tx_bytes, line.drops = self._counters[interface.index]
        line.overhead_bytes = plan.framing.overhead or None
        return line


def _delays_packets(shape: Shape) -> bool:
    """Whether packets can wait in these qdiscs. If not, a VLAN or bond hands them on at once."""
    paced = any(leaf.options.flow_ceiling_bps for leaf in shape.leaves)
    return shape.is_limited or shape.partly_shaped or shape.holds_packets or paced
