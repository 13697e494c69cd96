"""Which nodes, links and lines exist, how often they report, and which samples are accepted."""

import bisect
import functools
import math
import sys
from collections.abc import Callable, Container, Mapping, Sequence
from types import MappingProxyType

from msgspec import Struct, field, structs

from estimator.ingest.batch import Batch
from estimator.ingest.clock import NodeClock
from estimator.ingest.records import Layout, pack_lines, pack_link
from estimator.report import (
    LineState,
    LinkState,
    PartialReport,
    QueueState,
    Reason,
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
_NONE_ABSENT: Mapping[tuple[str, str], float] = MappingProxyType({})
_UNREAD = QueueState(queue="unread")
_UNCONFIGURED: tuple[LinkSettings, dict[str, LineSettings]] = LinkSettings(node="", link=""), {}


class Link(Struct, eq=False, gc=False):
    """A link that reports to this engine.

    `slot` numbers it for its whole life. Its `batch` and `row` change with its layout.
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
    # The latest state of the queue in each place of each line, and the places that a line has.
    queues: Sequence[Sequence[QueueState | None]] = ()
    places: int = 0
    # Since when reports have left out each (line, queue), or each (line, "").
    absent_since: Mapping[tuple[str, str], float] = _NONE_ABSENT
    # The names in a report that has every line and queue in its place, or None if some are absent.
    usual_names: list[str | list[str]] | None = None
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


# Takes a stored sample that has probes, with its times on the node's time line and on the engine's
# clock. Raising `RefusedError` refuses only the probes.
ProbeListener = Callable[[Link, LinkState, float, float], None]


class Node:
    def __init__(self) -> None:
        self.clock = NodeClock()
        self.links: dict[str, Link] = {}
        self.heard = -math.inf
        self.line_samples = 0


class Registry:
    def __init__(self, settings: Settings, take_probes: ProbeListener) -> None:
        self._take_probes = take_probes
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
            except Exception as error:
                reason: Reason = "invalid"
                if isinstance(error, RefusedError):
                    reason = error.refusal.reason
                elif (link := node.links.get(state.link)) and link.batch:
                    link.batch.errors[link.row] = error
                where = f"node {quoted(report.node)}, link {quoted(state.link)}"
                refusal = refusal or Refusal(reason, f"{where}: {error}")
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
        names: list[str | list[str]] = []
        for line in state.lines:
            names.append(line.line)
            if line.queues:
                names.append([queue.queue for queue in line.queues])
        if names == link.usual_names:
            lines = pack_lines(
                state.lines, link.static_lines, link.places, state.probes is not None
            )
            if link.places:
                link.queues = [line.queues or () for line in state.lines]
        else:
            lines = self._pack_changed(node, link, state, when)
        assert link.batch is not None
        head = pack_link(state, link.static, link.row, in_order, time, when)
        link.batch.pending.samples.write(head + lines)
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
        if state.probes is not None:
            self._take_probes(link, state, time, when)

    def _pack_changed(self, node: Node, link: Link, state: LinkState, when: float) -> bytes:
        """Pack a sample whose lines or queues are not those of the last, or not in their order.

        A line that is left out is down. It keeps its place for a window, and so does a queue. Other
        lines, or more queues than there are places, need a new row, which starts a new window.
        """
        given = {line.line: line for line in state.lines}
        if len(given) < len(state.lines):
            raise RefusedError("invalid", "a line is given twice")
        if len(given) > self._limits.lines_per_link:
            raise RefusedError("over_limit", f"more than {self._limits.lines_per_link} lines")
        listed = {name: self._by_name(line.queues or ()) for name, line in given.items()}
        oldest = when - max(link.window_seconds, self._settings.window_seconds)
        keys = [(name, "") for name in link.line_names if name and name not in given]
        for name, places in zip(link.line_names, link.queues, strict=False):
            keys += [(name, q.queue) for q in places if q and q.queue not in listed.get(name, ())]
        absent = {
            key: since for key in keys if (since := link.absent_since.get(key, when)) >= oldest
        }
        names = (*given, *(name for name, queue in absent if not queue))
        if len(names) > self._limits.lines_per_link:
            names, absent = tuple(given), {}
        # A link without lines is down; it still needs a column to say so.
        if new_row := {*(names or ("",))} != {*link.line_names}:
            self._check_names(*names)
        names, size = (_shared(names or ("",)), 0) if new_row else (link.line_names, link.places)

        earlier = zip(names, link.queues, strict=False)
        queues = [_placed(name, places, listed.get(name, {}), absent) for name, places in earlier]
        if new_row := new_row or max(map(len, queues)) > size:
            queues = [list(listed.get(name, {}).values()) for name in names]
            absent = {key: since for key, since in absent.items() if not key[1]}
            size = max(*map(len, queues), min(2 * size, self._limits.queues_per_line))

        def as_read(line: str, queue: QueueState | None) -> QueueState | None:
            """A queue that has just gone is unread once, so that no sum of its line lacks it."""
            since = queue and absent.get((line, queue.queue))
            return queue if since is None else _UNREAD if since == when else None

        lines = [
            structs.replace(given[name], queues=[as_read(name, each) for each in places])
            if name in given
            else None
            for name, places in zip(names, queues, strict=True)
        ]
        packed = pack_lines(lines, link.static_lines, size, state.probes is not None)
        if new_row:
            node.line_samples += _RESHAPE_SAMPLES * (link.batch is not None)
            self._release_row(link)
            self._assign_row(link, Layout(len(names), size))
        link.line_names, link.places, link.absent_since = names, size, absent or _NONE_ABSENT
        link.queues = queues if size else ((),) * len(names)
        link.usual_names = None if absent else _usual_names(names, queues)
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

    def _by_name(self, queues: Sequence[QueueState]) -> dict[str, QueueState]:
        if len(queues) > self._limits.queues_per_line:
            raise RefusedError("over_limit", f"more than {self._limits.queues_per_line} queues")
        by_name = {queue.queue: queue for queue in queues}
        if len(by_name) < len(queues):
            raise RefusedError("invalid", "a queue is given twice")
        self._check_names(*by_name)
        return by_name

    def _check_names(self, *names: str | None) -> None:
        most = self._limits.name_characters
        for name in filter(None, names):
            if len(name) > most:
                raise RefusedError("over_limit", f"name {quoted(name)} is over {most} characters")
            try:
                name.encode()
            except UnicodeEncodeError:
                raise RefusedError("invalid", f"name {quoted(name)} is not valid Unicode") from None

    def _assign_row(self, link: Link, layout: Layout) -> None:
        alike = [batch for batch in self.batches if batch.layout == layout]
        fitting = (batch for batch in alike if batch.free_rows)
        link.batch = next(fitting, None) or Batch(layout, first=not alike)
        link.row = link.batch.free_rows.pop()
        self.batches.setdefault(link.batch, {})[link.row] = link

    def _release_row(self, link: Link) -> None:
        if link.batch is not None:
            del self.batches[link.batch][link.row]
            link.batch.released.append(link.row)
            link.batch = None


def _placed(
    line: str,
    earlier: Sequence[QueueState | None],
    listed: Mapping[str, QueueState],
    absent: Container[tuple[str, str]],
) -> list[QueueState | None]:
    """Each queue keeps its place, also while it is `absent`. New ones take the free places."""
    new = dict(listed)
    kept = [q and new.pop(q.queue, q if (line, q.queue) in absent else None) for q in earlier]
    others = iter(new.values())
    return [*(each or next(others, None) for each in kept), *others]


def _usual_names(
    lines: Sequence[str], queues: Sequence[Sequence[QueueState | None]]
) -> list[str | list[str]]:
    """An empty place before a queue has the name "", which no report can match."""
    names: list[str | list[str]] = []
    for line, places in zip(lines, queues, strict=True):
        own = [each.queue if each else "" for each in places]
        while own and not own[-1]:
            own.pop()
        names += [line, own] if own else [line]
    return names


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
