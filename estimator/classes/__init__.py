"""The delay of each class of traffic, on links that have a scheduler.

`readings` keeps a window of `samples` of each line's queues. `line` finds their `loads`, checks the
`evidence` against the `scheduler`, and solves the model. `queues` then works out the `figures` of
each queue, from `measured` and `modelled`. `link` joins them into classes, and `predictions` adds
traffic to them.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import structs

from estimator.classes.conservation import checked_by_backlog
from estimator.classes.figures import SPARSE
from estimator.classes.line import Line, estimate_line
from estimator.classes.link import ClassedLink
from estimator.classes.queues import Observed
from estimator.classes.readings import CounterReader, Entry, QueueLog, Reading
from estimator.classes.samples import DEPTHS, LineFacts
from estimator.classes.scheduler import Scheduler, read_scheduler
from estimator.estimate import ClassEstimate
from estimator.ingest.registry import Link
from estimator.report import LinkState, QueueState
from estimator.settings import Settings
from estimator.view import LinkView


class ClassEstimator:
    """The refinement that gives links their classes. It does no work for links with one FIFO."""

    def __init__(self) -> None:
        # The logs of each link's lines, by the link's slot and the line's name.
        self._logs: dict[int, dict[str, QueueLog]] = {}
        self._reader = CounterReader()
        # The figures of each link's lines. They hold until its next report, which saves polled
        # links most of the work.
        self._lines: dict[int, list[Line]] = {}
        # The queues to which the settings give flow queueing. The first tick brings the settings.
        self._settings: Settings | None = None
        self._with_flows: set[str] = set()

    def observe(self, link: Link, state: LinkState, time: float, when: float) -> None:
        for line in state.lines:
            if line.queues and self._has_classes(line.queues):
                self._logs.setdefault(link.slot, {})
        if (logs := self._logs.get(link.slot)) is None:
            return
        for line in state.lines:
            if line.queues and line.up is not False:
                log = logs.get(line.line) or logs.setdefault(line.line, QueueLog())
                log.add(Reading(time, when, state.controller_packets or 0, line.queues))
                log.overhead_bytes = line.overhead_bytes

    def forget(self, slot: int) -> None:
        self._lines.pop(slot, None)
        for log in self._logs.pop(slot, {}).values():
            self._reader.release(log)

    def has_work(self, settings: Settings) -> bool:
        return bool(self._logs) or settings is not self._settings

    def refine(
        self, views: dict[int, LinkView], links: Mapping[int, Link], now: float, settings: Settings
    ) -> None:
        if settings is not self._settings:
            given = [*settings.classes, *(each for link in settings.links for each in link.classes)]
            self._settings, self._lines = settings, {}
            self._with_flows = {each.queue for each in given if each.flow_queueing}
        entries = {slot: self._entries(links[slot], views[slot]) for slot in self._logs}
        every = [entry for of_link in entries.values() for entry in of_link]
        self._reader.advance(every, now, settings)
        for slot, of_link in entries.items():
            if with_queues := [entry for entry in of_link if entry.log.queues]:
                views[slot] = self._refined(views[slot], with_queues, now, settings)
            if not views[slot].estimate.classes:
                self.forget(slot)

    def _has_classes(self, queues: Sequence[QueueState]) -> bool:
        if len(queues) > 1 or self._settings is None:
            return True
        return bool(queues[0].flow_queueing or queues[0].queue in self._with_flows)

    def _entries(self, link: Link, view: LinkView) -> list[Entry]:
        """The link's lines that are up and have queues. The logs of the others are dropped."""
        assert view.sampled is not None
        logs, own, entries = self._logs[link.slot], view.sampled, []
        rates = own.results.facts.rate_bps[own.row].tolist()
        up = {name: column for column, name in enumerate(own.line_names) if rates[column]}
        for name, log in list(logs.items()):
            if name not in up:
                self._reader.release(logs.pop(name))
                continue
            overhead = log.overhead_bytes
            if overhead is None and name in link.static_lines:
                overhead = link.static_lines[name].overhead_bytes
            utilization = own.results.interval.counted_utilization[own.row, up[name]]
            line = LineFacts(rates[up[name]], overhead or 0, own.packet_bytes, utilization)
            entries.append(Entry(log, link, line))
        return entries

    def _refined(
        self, view: LinkView, entries: list[Entry], now: float, settings: Settings
    ) -> LinkView:
        link, own, most_classes = entries[0].link, view.sampled, settings.limits.queues_per_line
        assert own is not None
        facts = own.results.facts
        if own.fresh or own.fit is None or link.slot not in self._lines:
            self._lines.pop(link.slot, None)
            schedulers = _schedulers(entries, settings)
            if not any(len(each.names) > 1 or each.flow_queueing.any() for each in schedulers):
                return view
            observed = [
                _observed(entry, scheduler, now, settings, depths=not facts.queue_suspect[own.row])
                for entry, scheduler in zip(entries, schedulers, strict=True)
                if len(entry.log.samples.time)
            ]
            # A link without a fit is stale, or its rate is missing or suspect.
            if own.fit is None or not observed:
                return _with_names_only(view, schedulers, most_classes)
            self._lines[link.slot] = checked_by_backlog(list(map(estimate_line, observed)), view)

        lines, rate = self._lines[link.slot], own.rate_bps
        in_controller = lines[0].controller_packets * 8 * own.packet_bytes / rate
        target = link.static.p99_target_seconds or settings.traffic.p99_target_seconds
        return ClassedLink(
            fifo=view,
            lines=lines,
            rate_bps=rate,
            extra_seconds=(view.estimate.propagation_seconds or 0) + in_controller,
            p99_target_seconds=target,
            most_classes=most_classes,
        ).view()


def _schedulers(entries: list[Entry], settings: Settings) -> list[Scheduler]:
    """The scheduler of each line. A link's own settings win over the general ones."""
    static = {each.queue: each for each in settings.classes}
    for each in entries[0].link.static.classes:
        given = {name: value for name, value in structs.asdict(each).items() if value is not None}
        static[each.queue] = structs.replace(static.get(each.queue, each), **given)
    return [
        read_scheduler(list(log.queues.values()), static, line.rate_bps) for log, _, line in entries
    ]


def _observed(
    entry: Entry, scheduler: Scheduler, now: float, settings: Settings, *, depths: bool
) -> Observed:
    samples, interval = entry.log.samples, settings.interval_seconds
    if not depths:
        samples = samples.without(DEPTHS)
    # An interval without a reading keeps the figures of the last one that had any.
    when = samples.when[:, 0]
    recent = np.count_nonzero(when > now - interval) or np.count_nonzero(
        when > when.max() - interval
    )
    warnings = ("counters_suspect",) if entry.log.counters_suspect else ()
    return Observed(scheduler, samples, entry.log.packet_bytes, entry.line, int(recent), warnings)


def _with_names_only(view: LinkView, schedulers: list[Scheduler], most: int) -> LinkView:
    """The classes stay listed without figures, so that queries for them remain valid."""
    names = list(dict.fromkeys(name for each in schedulers for name in each.names))[:most]
    if SPARSE not in names and any(each.flow_queueing.any() for each in schedulers):
        names.append(SPARSE)
    classes = tuple(ClassEstimate(name=name) for name in names)
    return structs.replace(view, estimate=structs.replace(view.estimate, classes=classes))
