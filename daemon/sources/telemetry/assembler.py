"""Turns payloads of metrics into reports, with bounds on the memory that this takes.

Each metric is mapped to a node, a line and a queue by its tags. What fits none is refused as
`unmatched`. The caller gives the time, so this module has no clock and no I/O.
"""

from collections import Counter
from collections.abc import Iterator

from daemon.config.telemetry import FieldMapping, Tag, TelemetrySettings
from daemon.sources.telemetry.formats import Metric, read_metrics, unix_seconds
from daemon.sources.telemetry.leaves import TimedValue
from daemon.sources.telemetry.line import FACTS, LINE_FACTS, DeviceLine
from daemon.sources.telemetry.link import Link
from daemon.sources.telemetry.mapping import Mapping, quoted_path
from daemon.sources.telemetry.names import ConfiguredLines
from daemon.sources.telemetry.values import convert
from estimator import MAX_FAULTS_PER_PAYLOAD, Refusal, RefusedError, Report, Settings, quoted

_FORGET_SECONDS = 3600.0
_LISTED_LEAVES = 5


class Assembler:
    def __init__(self, settings: TelemetrySettings, engine: Settings) -> None:
        self._settings, self._limits = settings, engine.limits
        self._mapping = Mapping(settings.fields)
        self._configured = ConfiguredLines(engine)
        self._links: dict[tuple[str, str], Link] = {}
        # What the tables hold, for each node and in all.
        self._held: Counter[str] = Counter()
        self._total = 0

    def read(self, payload: bytes, now: float, unix_now: float) -> Iterator[Report | Refusal]:
        """`now` is on a clock that never goes back; `unix_now` stamps metrics that have no time."""
        faults = 0
        for metric in read_metrics(payload):
            if isinstance(metric, Refusal):
                yield metric
                if (faults := faults + 1) == MAX_FAULTS_PER_PAYLOAD:
                    yield Refusal("malformed", f"gave up on a payload after {faults} faults")
                    return
                continue
            try:
                yield from self._add(metric, now, unix_now)
            except RefusedError as error:
                yield error.refusal

    def expire(self, now: float) -> Iterator[Report | Refusal]:
        """Close the samples that have waited for long enough, and forget silent links."""
        for key, link in list(self._links.items()):
            before = _entries(link)
            results = list(link.finished(now)) if link.waiting else []
            if now - link.heard > _FORGET_SECONDS:
                del self._links[key]
                self._account(link.node, -before)
            elif before != _entries(link):
                self._account(link.node, _entries(link) - before)
            yield from results

    def _add(self, metric: Metric, now: float, unix_now: float) -> list[Report | Refusal]:
        settings = self._settings
        if settings.measurements and metric.name not in settings.measurements:
            raise RefusedError("unmatched", f"metric {quoted(metric.name)} is not in measurements")
        leaves = metric.fields or metric.values
        mapped = [
            (found, value) for path, value in leaves.items() if (found := self._mapping.find(path))
        ]
        if not mapped:
            seen = ", ".join(map(quoted_path, sorted(leaves)[:_LISTED_LEAVES])) or "it has none"
            cause = f"no leaf of metric {quoted(metric.name)} has a mapping in fields: {seen}"
            raise RefusedError("unmatched", cause)
        node = self._required_tag(metric, settings.node_tag)
        node = settings.node_names.get(node, node)
        name = self._required_tag(metric, settings.line_tag)
        configured = self._configured.link_of(node, name)
        if configured is None and settings.configured_only:
            raise RefusedError("unmatched", self._configured.why_unknown(node, name))
        if configured is None:
            self._configured.warn_if_misspelled(node, name)
        try:
            stamp = metric.timestamp
            ts = unix_now if stamp is None else unix_seconds(stamp, settings.timestamp_unit)
        except ValueError as error:
            raise RefusedError("invalid", f"node {quoted(node)}: {str(error)[:200]}") from None
        queue, peer = self._queue(metric), self._tag(metric, settings.peer_tag)
        key = (node, configured or self._tag(metric, settings.link_tag) or name)

        link = self._links.get(key)
        before = _entries(link) if link else 0
        link = link or Link(*key, settings, self._limits.queues_per_line, now)
        line = link.lines.get(name) or DeviceLine()
        self._check_limits(link, line, name, [_key(mapping, queue) for mapping, _ in mapped])
        self._links[key], link.lines[name] = link, line
        link.heard, link.peer = now, peer or link.peer
        tags = hash(frozenset(metric.tags.items()))
        results: list[Report | Refusal | None] = []
        for mapping, value in mapped:
            try:
                reading = TimedValue(ts, convert(mapping, value))
            except ValueError as error:
                where = f"node {quoted(node)}, line {quoted(name)}, {quoted(mapping.leaf)}"
                results.append(Refusal("invalid", f"{where}: {error}"))
                if mapping.field not in ("up", "rate_bps"):
                    continue
                # The last state or rate no longer holds: the line is down, or its rate unknown.
                reading = TimedValue(ts, 0)
            if mapping.field in FACTS:
                results.append(link.set_fact(line, _key(mapping, queue), reading))
            else:
                leaf = _key(mapping, queue)
                results.append(link.add(line, leaf, mapping.field, reading, tags, now))
        results += link.finished(now)
        self._account(node, _entries(link) - before)
        return [result for result in results if result is not None]

    def _check_limits(
        self, link: Link, line: DeviceLine, name: str, keys: list[tuple[str, str]]
    ) -> None:
        """Once the tables are half full, only leaves that they already know are let in."""
        if name not in link.lines and len(link.lines) >= self._limits.lines_per_link:
            where = f"node {quoted(link.node)}, link {quoted(link.name)}"
            raise RefusedError("over_limit", f"{where}: over {self._limits.lines_per_link} lines")
        known = all(key in line.leaves or key in line.facts for key in keys)
        for held, most, setting in (
            (self._held[link.node], self._settings.max_leaves_per_node, "max_leaves_per_node"),
            (self._total, self._settings.max_leaves, "max_leaves"),
        ):
            if held >= (most if known else most / 2):
                cause = f"node {quoted(link.node)}: too many leaves are held: see {setting}"
                raise RefusedError("over_limit", cause)

    def _account(self, node: str, change: int) -> None:
        self._total += change
        self._held[node] += change
        if not self._held[node]:
            del self._held[node]

    def _tag(self, metric: Metric, tag: Tag | None) -> str:
        name = _first_tag(metric, tag)
        value = str(metric.tags[name]) if name else ""
        if len(value) > (most := self._limits.name_characters):
            raise RefusedError("over_limit", f"name {quoted(value)} is over {most} characters")
        return value

    def _queue(self, metric: Metric) -> str:
        """Telegraf's tag `name` is a queue in some metrics, and the line itself in others."""
        line_tag = _first_tag(metric, self._settings.line_tag)
        queue_tag = _first_tag(metric, self._settings.queue_tag)
        return "" if queue_tag == line_tag else self._tag(metric, queue_tag)

    def _required_tag(self, metric: Metric, tag: Tag) -> str:
        if value := self._tag(metric, tag):
            return value
        cause = f"metric {quoted(metric.name)} has no tag {tag!r}, only {quoted(list(metric.tags))}"
        raise RefusedError("invalid", cause)


def _first_tag(metric: Metric, tag: Tag | None) -> str | None:
    for name in (tag,) if isinstance(tag, str) else tag or ():
        if name in metric.tags:
            return name
    return None


def _key(mapping: FieldMapping, queue: str) -> tuple[str, str]:
    if mapping.field in LINE_FACTS:
        return mapping.field, ""
    return mapping.field if mapping.field in FACTS else mapping.leaf, queue


def _entries(link: Link) -> int:
    """How many entries the link holds, which count against `max_leaves`."""
    return len(link.lines) + link.size + link.waiting
