"""Which nodes, links and lines exist, how often they report, and which samples are accepted."""

import bisect
import functools
import math
import sys
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Protocol

from msgspec import Struct, field, structs

from estimator.ingest.batch import FIRST_ROWS, ROWS, Batch
from estimator.ingest.clock import NodeClock
from estimator.ingest.queue_sums import QueueSums
from estimator.ingest.records import pack_lines, pack_link, with_plain_lines
from estimator.report import (
    LineState,
    LinkState,
    PartialReport,
    QueueState,
    Refusal,
    RefusedError,
    Report,
    quoted,
)
from estimator.settings import FORGET_AFTER_STALE_TIMES, LineSettings, LinkSettings, Settings

# A change of lines takes a new row, so it counts for this many samples against the node's rate.
_RESHAPE_SAMPLES = 20
# Until its period is known, a link with counters is kept as if it were polled this slowly.
_SLOWEST_PERIOD_SECONDS = 360.0
_NUDGE_SECONDS, _FOREVER = 1e-6, math.inf
_SHARED_NAMES = 1024
_NONE_ABSENT: Mapping[str, float] = MappingProxyType({})
_UNCONFIGURED: tuple[LinkSettings, dict[str, LineSettings]] = LinkSettings(node="", link=""), {}


class Link(Struct, eq=False, gc=False):
    """A link that reports to this engine.

    `slot` numbers it for its whole life. Its `batch` and `row` change with its lines.
    """

    node: str
    name: str
    static: LinkSettings
    static_lines: Mapping[str, LineSettings]
    reported_peer: str | None
    # Whether its first report had counters.
    has_counters: bool
    slot: int = -1
    batch: Batch | None = None
    row: int = 0
    line_names: tuple[str, ...] = ()
    absent_since: Mapping[str, float] = _NONE_ABSENT
    # None until the lines are set up, and while some are absent.
    usual_lines: tuple[str, ...] | None = None
    # None until a line has queues.
    queue_sums: QueueSums | None = None
    heard: float = -math.inf
    # On the node's time line: the newest sample, the newest at the last tick, and all since.
    newest: float = -math.inf
    settled: float = -math.inf
    times: list[float] = field(default_factory=list)
    # The longest silence that a report ended: in this interval, and in the last few that had one.
    silence: float = 0.0
    silences: tuple[float, ...] = ()
    # These follow the link's reporting period, unless the settings give them.
    window_seconds: float = 0.0
    stale_after_seconds: float = 0.0

    @property
    def peer(self) -> str | None:
        return self.reported_peer or self.static.peer

    def end_interval(self) -> None:
        self.settled = self.newest
        self.times.clear()
        if self.silence:
            self.silences, self.silence = (*self.silences[-3:], self.silence), 0.0

    def silence_limit(self, settings: Settings) -> float:
        """How long the link is remembered. One reading of counters may be from a slow poll."""
        usual = FORGET_AFTER_STALE_TIMES * self.stale_after_seconds
        may_be_slow = self.has_counters and not self.silences
        slowest = may_be_slow * settings.stale_after_for(_SLOWEST_PERIOD_SECONDS)
        return settings.forget_after_seconds or max(usual, slowest)


class SampleListener(Protocol):
    def observe(self, link: Link, state: LinkState, time: float, when: float) -> None:
        """Take a stored sample that has queues or probes.

        Raising `RefusedError` refuses only this part of it. `time` is on the node's time line and
        `when` on the engine's clock. Samples may come out of order within an interval.
        """


class Node:
    def __init__(self) -> None:
        self.clock = NodeClock()
        self.links: dict[str, Link] = {}
        self.heard = -math.inf
        self.line_samples = 0


class Registry:
    def __init__(self, settings: Settings, listeners: Sequence[SampleListener]) -> None:
        self._listeners = listeners
        self.nodes: dict[str, Node] = {}
        self.batches: dict[Batch, dict[int, Link]] = {}
        self._free_slots: list[int] = []
        self._link_count = 0
        self._new_links: list[Link] = []
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings, self._limits = settings, settings.limits
        self._static = {
            (link.node, link.link): (link, {line.line: line for line in link.lines})
            for link in settings.links
        }
        seconds = max(settings.interval_seconds, 1)
        self._samples_per_tick = settings.limits.line_samples_per_node_second * seconds
        for name, node in self.nodes.items():
            for link_name, link in node.links.items():
                link.static, link.static_lines = self._static.get((name, link_name), _UNCONFIGURED)

    def observe(self, report: Report, now: float) -> Refusal | None:
        try:
            node = self.nodes.get(report.node) or self._new_node(report.node)
        except RefusedError as error:
            return error.refusal
        time, when = node.clock.place(report.ts, now)
        refusal = report.refusal if isinstance(report, PartialReport) else None
        taken = not report.links
        for state in report.links:
            try:
                self._store(report, node, state, time, when, now)
                taken = True
            except RefusedError as error:
                where = f"node {quoted(report.node)}, link {quoted(state.link)}"
                refusal = refusal or Refusal(error.refusal.reason, f"{where}: {error}")
        if taken:
            node.heard = max(node.heard, when)
            self.nodes[report.node] = node
        return refusal

    def start_interval(self, now: float) -> list[Link]:
        """Close the interval, and return the links that it forgets for their long silence."""
        forgotten = []
        oldest = now - self._settings.silence_limit_seconds
        silences: tuple[float, ...] = ()
        durations = self._durations(silences)
        for name, node in list(self.nodes.items()):
            node.line_samples = 0
            for link_name, link in list(node.links.items()):
                link.end_interval()
                # The links of a node nearly always report together, and can share their silences.
                if link.silences != silences:
                    silences, durations = link.silences, self._durations(link.silences)
                link.silences, (link.window_seconds, link.stale_after_seconds) = silences, durations
                if link.heard < oldest and now - link.heard > link.silence_limit(self._settings):
                    del node.links[link_name]
                    self._release_row(link)
                    self._free_slots.append(link.slot)
                    self._link_count -= 1
                    forgotten.append(link)
            if node.heard < oldest and not node.links:
                del self.nodes[name]
        self.batches = {batch: links for batch, links in self.batches.items() if links}
        return forgotten

    def take_new_links(self) -> list[Link]:
        """The links first heard of since the last call, and not yet forgotten."""
        new, self._new_links = self._new_links, []
        return [link for link in new if link.batch is not None]

    def _durations(self, silences: Sequence[float]) -> tuple[float, float]:
        """The window and the time to turn stale, which follow the link's reporting period.

        The period is the second longest of the recent silences, so one outage is left out.
        """
        period = sorted(silences)[-2:][0] if silences else 0.0
        return self._settings.window_for(period), self._settings.stale_after_for(period)

    def _store(
        self, report: Report, node: Node, state: LinkState, time: float, when: float, now: float
    ) -> None:
        link = node.links.get(state.link) or self._new_link(report.node, node, state)
        in_order = time > link.newest
        if not in_order:
            time = _place_among_earlier(link, time, stamped=report.ts is not None)
        node.line_samples += len(state.lines) or 1
        if node.line_samples > self._samples_per_tick:
            most = self._limits.line_samples_per_node_second
            raise RefusedError("too_fast", f"the node sends over {most} line samples a second")
        if new_peer := state.peer != link.reported_peer:
            self._check_names(state.peer)
        packed, refined = None, state.probes is not None
        if link.usual_lines and not link.static_lines and link.queue_sums is None:
            head = pack_link(state, link.static, link.row, in_order, False, time, when)
            packed = with_plain_lines(head, state.lines, link.usual_lines)
        if packed is None:
            lines, details = self._pack_any_lines(node, link, state, in_order, when)
            packed = pack_link(state, link.static, link.row, in_order, True, time, when) + lines
            assert link.batch is not None
            link.batch.pending.details.write(details)
            if link.queue_sums and not refined:
                refined = any(line.queues for line in state.lines)
        assert link.batch is not None
        link.batch.pending.samples.write(packed)
        if time > link.newest:
            link.times.append(time)
            link.newest = time
            if link.silence < (silence := now - link.heard) < _FOREVER:
                link.silence = silence
            if when > link.heard:
                link.heard = when
            if new_peer:
                link.reported_peer = state.peer
        else:
            bisect.insort(link.times, time)
        if link.slot < 0:
            link.slot = self._free_slots.pop() if self._free_slots else self._link_count
            self._link_count += 1
            node.links[state.link] = link
            self._new_links.append(link)
        if refined:
            for listener in self._listeners:
                listener.observe(link, state, time, when)

    def _pack_any_lines(
        self, node: Node, link: Link, state: LinkState, in_order: bool, when: float
    ) -> tuple[bytes, bytes]:
        names = []
        for line in state.lines:
            names.append(line.line)
            if line.queues:
                self._check_queues(line.queues)
                link.queue_sums = link.queue_sums or QueueSums()
        if link.queue_sums:
            summed = link.queue_sums.complete(state.lines, in_order=in_order)
            state = structs.replace(state, lines=summed)
        if tuple(names) == link.usual_lines:
            return pack_lines(state.lines, link.static_lines, state.probes is not None)
        return self._pack_changed_lines(node, link, state, when)

    def _pack_changed_lines(
        self, node: Node, link: Link, state: LinkState, when: float
    ) -> tuple[bytes, bytes]:
        """Pack lines that are not those of the link's last report, or not in their order.

        A line that is left out is down, and is dropped after a window.
        """
        given = {line.line: line for line in state.lines}
        if len(given) < len(state.lines):
            raise RefusedError("invalid", "a line is given twice")
        if len(given) > self._limits.lines_per_link:
            raise RefusedError("over_limit", f"more than {self._limits.lines_per_link} lines")
        absent = {
            name: since
            for name in link.line_names
            if name not in given
            and (since := link.absent_since.get(name, when))
            >= when - max(link.window_seconds, self._settings.window_seconds)
        }
        if len(given) + len(absent) > self._limits.lines_per_link:
            absent = {}
        reshaped = link.batch is None or {*given, *absent} != {*link.line_names}
        # A link without lines is down; it still needs a column to say so.
        names = ((*given, *absent) or ("",)) if reshaped else link.line_names
        reshaped = reshaped and names != link.line_names
        if reshaped:
            self._check_names(*names)
            names = _shared(names)
        lines: Sequence[LineState | None] = [given.get(name) for name in names]
        packed = pack_lines(lines, link.static_lines, state.probes is not None)
        if reshaped:
            node.line_samples += _RESHAPE_SAMPLES * (link.batch is not None)
            self._release_row(link)
            self._assign_row(link, len(names))
        link.line_names, link.absent_since = names, absent or _NONE_ABSENT
        link.usual_lines = None if absent else names
        return packed

    def _new_node(self, name: str) -> Node:
        self._check_names(name)
        if len(self.nodes) >= self._limits.nodes:
            raise RefusedError(
                "over_limit", f"node {quoted(name)}: over {self._limits.nodes} nodes"
            )
        return Node()

    def _new_link(self, node_name: str, node: Node, state: LinkState) -> Link:
        self._check_names(state.link, state.peer)
        if len(node.links) >= self._limits.links_per_node:
            raise RefusedError(
                "over_limit", f"over {self._limits.links_per_node} links on the node"
            )
        if self._link_count >= self._limits.links:
            raise RefusedError("over_limit", f"over {self._limits.links} links in all")
        static = self._static.get((node_name, state.link), _UNCONFIGURED)
        parts: list[LineState | QueueState] = [*state.lines]
        parts += [queue for line in state.lines for queue in line.queues or ()]
        counted = any((part.tx_bytes, part.tx_packets) != (None, None) for part in parts)
        # Every report brings new copies of the names, and the links of a network share one.
        peer = state.peer and sys.intern(state.peer)
        return Link(sys.intern(node_name), state.link, *static, peer, counted)

    def _check_queues(self, queues: Sequence[QueueState]) -> None:
        if len(queues) > self._limits.queues_per_line:
            raise RefusedError("over_limit", f"more than {self._limits.queues_per_line} queues")
        names = {queue.queue for queue in queues}
        if len(names) < len(queues):
            raise RefusedError("invalid", "a queue is given twice")
        self._check_names(*names)

    def _check_names(self, *names: str | None) -> None:
        most = self._limits.name_characters
        for name in filter(None, names):
            if len(name) > most:
                raise RefusedError("over_limit", f"name {quoted(name)} is over {most} characters")
            try:
                name.encode()
            except UnicodeEncodeError:
                raise RefusedError("invalid", f"name {quoted(name)} is not valid Unicode") from None

    def _assign_row(self, link: Link, width: int) -> None:
        alike = [batch for batch in self.batches if batch.width == width]
        fitting = (batch for batch in alike if batch.free_rows)
        link.batch = next(fitting, None) or Batch(width, ROWS if alike else FIRST_ROWS)
        link.row = link.batch.free_rows.pop()
        self.batches.setdefault(link.batch, {})[link.row] = link

    def _release_row(self, link: Link) -> None:
        if link.batch is not None:
            del self.batches[link.batch][link.row]
            link.batch.release(link.row)
            link.batch = None


def _place_among_earlier(link: Link, time: float, *, stamped: bool) -> float:
    if not stamped:
        # Reports without `ts` that come in one payload share their time of receipt.
        return link.newest + _NUDGE_SECONDS
    place = bisect.bisect_left(link.times, time)
    if time == link.settled or time in link.times[place : place + 1]:
        raise RefusedError("duplicate", "it already has a sample with this ts")
    if time < link.settled:
        raise RefusedError("out_of_order", "ts is older than samples that are already worked out")
    return time


@functools.lru_cache(_SHARED_NAMES)
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    """One tuple for all links whose lines have these names, which saves memory and cache misses."""
    return names
