"""Payloads of metrics in, reports out. It has no clock of its own."""

from collections import Counter
from collections.abc import Iterator

from daemon.config.telemetry import FieldMapping, Tag, TelemetrySettings
from daemon.sources.telemetry.formats import Metric, read_metrics, unix_seconds
from daemon.sources.telemetry.leaves import Line, Reading
from daemon.sources.telemetry.link import Link
from daemon.sources.telemetry.mapping import Mapping, convert
from estimator import MAX_FAULTS_PER_PAYLOAD, Refusal, RefusedError, Report, Settings, quoted

_LINE_FACTS = ("rate_bps", "up")
_QUEUE_FACTS = ("limit_packets", "limit_bytes")
_FORGET_SECONDS = 3600.0


class Assembler:
    def __init__(self, settings: TelemetrySettings, engine: Settings) -> None:
        self._settings, self._limits = settings, engine.limits
        self._mapping = Mapping(settings.fields)
        self._configured = {
            (link.node, line.line): link.link for link in engine.links for line in link.lines
        }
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
            before = _weight(link)
            results = list(link.finished(now)) if link.waiting else []
            if now - link.heard > _FORGET_SECONDS:
                del self._links[key]
                self._account(link.node, -before)
            elif before != _weight(link):
                self._account(link.node, _weight(link) - before)
            yield from results

    def _add(self, metric: Metric, now: float, unix_now: float) -> list[Report | Refusal]:
        settings = self._settings
        if settings.measurements and metric.name not in settings.measurements:
            return []
        leaves = (metric.fields or metric.values).items()
        mapped = [(found, value) for path, value in leaves if (found := self._mapping.find(path))]
        if not mapped:
            return []
        node = self._required_tag(metric, settings.node_tag)
        node = settings.node_names.get(node, node)
        name = self._required_tag(metric, settings.line_tag)
        configured = self._configured.get((node, name))
        if settings.configured_only and configured is None:
            return []
        try:
            stamp = metric.timestamp
            ts = unix_now if stamp is None else unix_seconds(stamp, settings.timestamp_unit)
        except ValueError as error:
            raise RefusedError("invalid", f"node {quoted(node)}: {str(error)[:200]}") from None
        queue, peer = self._tag(metric, settings.queue_tag), self._tag(metric, settings.peer_tag)
        key = (node, configured or self._tag(metric, settings.link_tag) or name)

        link = self._links.get(key)
        before = _weight(link) if link else 0
        link = link or Link(*key, settings, now)
        line = link.lines.get(name) or Line()
        self._check_room(link, line, name, [_key(mapping, queue) for mapping, _ in mapped])
        self._links[key], link.lines[name] = link, line
        link.heard, link.peer = now, peer or link.peer
        tags = hash(frozenset(metric.tags.items()))
        results: list[Report | Refusal | None] = []
        for mapping, value in mapped:
            try:
                reading = Reading(ts, convert(mapping, value))
            except ValueError as error:
                where = f"node {quoted(node)}, line {quoted(name)}, {quoted(mapping.leaf)}"
                results.append(Refusal("invalid", f"{where}: {error}"))
                continue
            if mapping.field in _LINE_FACTS + _QUEUE_FACTS:
                results.append(link.set_fact(line, _key(mapping, queue), reading))
            else:
                leaf = _key(mapping, queue)
                results.append(link.add(line, leaf, mapping.field, reading, tags, now))
        results += link.finished(now)
        self._account(node, _weight(link) - before)
        return [result for result in results if result is not None]

    def _check_room(self, link: Link, line: Line, name: str, keys: list[tuple[str, str]]) -> None:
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
        names = (tag,) if isinstance(tag, str) else tag or ()
        value = next((str(metric.tags[name]) for name in names if name in metric.tags), "")
        if len(value) > (most := self._limits.name_characters):
            raise RefusedError("over_limit", f"name {quoted(value)} is over {most} characters")
        return value

    def _required_tag(self, metric: Metric, tag: Tag) -> str:
        if value := self._tag(metric, tag):
            return value
        cause = f"metric {quoted(metric.name)} has no tag {tag!r}, only {quoted(list(metric.tags))}"
        raise RefusedError("invalid", cause)


def _key(mapping: FieldMapping, queue: str) -> tuple[str, str]:
    if mapping.field in _LINE_FACTS:
        return mapping.field, ""
    return mapping.field if mapping.field in _QUEUE_FACTS else mapping.leaf, queue


def _weight(link: Link) -> int:
    return len(link.lines) + link.size + link.waiting
