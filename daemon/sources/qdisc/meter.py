"""Turns the statistics of a line's qdiscs into the line's state, at every sample."""

import math
import struct
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from daemon.sources.qdisc.achieved import AchievedRate
from daemon.sources.qdisc.cake import Tin, Tins, combined_tins
from daemon.sources.qdisc.options import NO_FRAMING, Framing
from daemon.sources.qdisc.qdiscs import Qdisc, Statistics, Tree
from daemon.sources.qdisc.shaping import Leaf
from estimator import LineState, QueueState

# tc_fq_codel_xstats: the lengths of the lists of new and of old flows.
_FQ_CODEL_FLOWS = struct.Struct("=20xII")
# The mean overhead follows the traffic with this time constant.
_MEMORY_SECONDS = 5.0


class LinePlan(NamedTuple):
    """What is known of a line from the settings alone."""

    name: str
    # The key in the tree of the line's topmost qdisc, and its kind.
    top: int
    kind: str
    rate_bps: float | None
    # The kind of the shaper, or words for another origin.
    rate_from: str | None
    framing: Framing
    # The largest packet on the wire, as the qdiscs count it. Anything larger is a GSO packet.
    frame_bytes: float
    limit_packets: int | None
    limit_bytes: int | None
    holds_packets: bool
    # The queues to report. A single FIFO is not reported.
    leaves: tuple[Leaf, ...]
    # The number of queues, if there are too many to report.
    unreported_queues: int
    # Whether it is a tbf that always sends while it has a backlog.
    work_conserving: bool


class _MeanOverhead:
    """The recent mean overhead per packet, where it depends on the size of the packet.

    The kernel does not count packets by size. So the packets that one queue sent between two
    samples are all taken to have their mean size.
    """

    def __init__(self) -> None:
        self._counters: Sequence[tuple[int, int]] = ()
        self._time = self._bytes = self._packets = 0.0

    def update(
        self, framing: Framing, counters: Sequence[tuple[int, int]], now: float
    ) -> float | None:
        """`counters` has the packets and bytes that each queue has sent."""
        before = self._counters if len(self._counters) == len(counters) else counters
        steps = [
            (packets - packets_before, size - size_before)
            for (packets, size), (packets_before, size_before) in zip(counters, before, strict=True)
            if packets > packets_before and size > size_before
        ]
        if steps:
            kept = math.exp((self._time - now) / _MEMORY_SECONDS)
            extra = sum(count * framing.charged(size / count) - size for count, size in steps)
            self._bytes = kept * self._bytes + extra
            self._packets = kept * self._packets + sum(count for count, _ in steps)
            self._time = now
        self._counters = counters
        return self._bytes / self._packets if self._packets else None


class Meter:
    """Keeps what must be remembered about one line between samples."""

    def __init__(self) -> None:
        self._achieved = AchievedRate()
        self._overhead = _MeanOverhead()
        self._cakes: defaultdict[int, Tins] = defaultdict(Tins)

    def read(self, plan: LinePlan, tree: Tree, now: float) -> LineState:
        line = LineState(
            line=plan.name,
            rate_bps=plan.rate_bps,
            limit_packets=plan.limit_packets,
            limit_bytes=plan.limit_bytes,
        )
        statistics = tree[plan.top].statistics
        _fill(line, statistics, plan.frame_bytes, plan.holds_packets)
        counters = [(statistics.tx_packets, statistics.tx_bytes)]
        if plan.leaves:
            counters = self._add_queues(line, statistics, plan, tree)
        if plan.framing != NO_FRAMING:
            line.overhead_bytes = self._mean_overhead(plan, counters, now)
        if plan.work_conserving:
            line.achieved_bps = self._achieved.update(line, now)
        return line

    def _add_queues(
        self, line: LineState, whole: Statistics, plan: LinePlan, tree: Tree
    ) -> list[tuple[int, int]]:
        """Return the packets and bytes that each queue has sent."""
        tins: dict[int, list[Tin]] = {}
        queues, counters = [], []
        tx_bytes, drops = whole.tx_bytes, whole.drops
        for leaf in plan.leaves:
            queue = _described(leaf, plan.rate_bps)
            key, charged_bytes = leaf.qdiscs[0], 0
            if leaf.tin is None:
                statistics = tree[key].statistics if len(leaf.qdiscs) == 1 else _sum(tree, leaf)
                flows = _listed_flows(tree[key]) if len(leaf.qdiscs) == 1 else None
            else:
                if key not in tins:
                    cakes = [self._cakes[each].update(tree[each]) for each in leaf.qdiscs]
                    tins[key] = combined_tins(cakes, leaf.options.rate_bps)
                if len(tins[key]) != leaf.options.tins:
                    # cake is changing its mode, so this sample has only the line's totals.
                    return [(whole.tx_packets, whole.tx_bytes)]
                tin = tins[key][leaf.tin]
                statistics, flows = tin.statistics, tin.bulk_flows
                if leaf.options.tins > 1:
                    queue.share = queue.assured_bps = tin.threshold_bps or None
                if statistics.tx_packets:
                    queue.mean_delay_seconds = tin.mean_delay_seconds
                drops -= tin.filtered_acks
                # In ingress mode a dropped packet takes its time on the line like any other.
                charged_bytes = tin.charged_bytes if leaf.options.charges_drops else 0
            counters.append((statistics.tx_packets, statistics.tx_bytes))
            _fill(queue, statistics, plan.frame_bytes, leaf.options.holds_packets)
            queue.tx_bytes = statistics.tx_bytes + charged_bytes
            tx_bytes += charged_bytes
            if flows is not None and leaf.options.flow_queueing:
                # The kernel lists a flow for a while after it has emptied.
                queue.active_flows = min(max(flows, 1), statistics.queue_packets)
            queues.append(queue)
        line.queues, line.tx_bytes, line.drops = queues, tx_bytes, drops % 2**32
        return counters

    def _mean_overhead(
        self, plan: LinePlan, counters: list[tuple[int, int]], now: float
    ) -> float | None:
        mean = self._overhead.update(plan.framing, counters, now)
        if mean is None:
            size = plan.frame_bytes if math.isfinite(plan.frame_bytes) else 1500
            mean = plan.framing.charged(size) - size
        # A report cannot say that a shaper charges less than the counters show.
        return max(round(mean, 1), 0) or None


def _described(leaf: Leaf, line_bps: float | None) -> QueueState:
    service, options = leaf.service, leaf.options
    return QueueState(
        queue=leaf.name,
        limit_packets=options.limit_packets,
        limit_bytes=options.limit_bytes,
        priority=service.priority,
        share=service.share,
        assured_bps=service.assured_bps,
        ceiling_bps=service.ceiling_bps if service.ceiling_bps < (line_bps or math.inf) else None,
        flow_queueing=options.flow_queueing or None,
        sparse_first=None if options.sparse_first else False,
        flow_ceiling_bps=options.flow_ceiling_bps,
    )


def _listed_flows(qdisc: Qdisc) -> int | None:
    if qdisc.kind == "fq_codel" and len(own := qdisc.own_statistics()) >= _FQ_CODEL_FLOWS.size:
        return sum(_FQ_CODEL_FLOWS.unpack_from(own))
    return None


def _sum(tree: Tree, leaf: Leaf) -> Statistics:
    """The sum over the leaf's qdiscs. Packet counts wrap at 32 bits, as the kernel's do."""
    each = (tree[key].statistics for key in leaf.qdiscs)
    total = Statistics._make(map(sum, zip(*each, strict=True)))
    return total._replace(tx_packets=total.tx_packets % 2**32, drops=total.drops % 2**32)


def _fill(
    state: LineState | QueueState, statistics: Statistics, frame_bytes: float, holds_packets: bool
) -> None:
    state.tx_bytes, state.tx_packets, state.drops, packets, size = statistics
    if holds_packets:
        return
    state.queue_packets, state.queue_bytes = packets, size
    if packets and round(size / frame_bytes) > packets:
        state.queue_packets = segments = _segments(statistics, frame_bytes)
        if state.limit_packets:
            state.limit_packets = round(state.limit_packets * segments / packets)


def _segments(statistics: Statistics, frame_bytes: float) -> int:
    """The packets on the wire that a backlog with GSO packets in it will become.

    The kernel counts a GSO packet once while it waits, but as all its segments when it is sent.
    The backlog's bytes give the number of full frames, and leave out small packets such as ACKs.
    A GSO packet has at least two segments, which bounds how many of the packets can be GSO packets.
    The others are taken to be small, as far as the mean size of the sent packets bears that out.
    """
    frames = statistics.queue_bytes / frame_bytes
    small = statistics.queue_packets - frames / 2
    by_mean_size = statistics.queue_bytes * statistics.tx_packets / max(statistics.tx_bytes, 1)
    return round(max(frames, min(frames + small, by_mean_size)))
