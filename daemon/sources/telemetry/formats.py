"""Parses Telegraf's JSON, Influx lines and gnmic's events. The content shows the format."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

import msgspec
from msgspec import Struct

from daemon.common.json_objects import json_objects
from daemon.common.text import TextLine, decode_chunks, split_lines
from estimator import Reason, Refusal, quoted

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_PLAUSIBLE_SECONDS = (1e9, 4e9)

_KEY = r"(?:[^\\ ,=]|\\.)++"
_TAG = re.compile(rf",({_KEY})=((?:[^\\ ,]|\\.)++)")
_FIELD = re.compile(rf'({_KEY})=("(?:[^\\"]|\\.)*+"|[^ ,"]++)')
_INFLUX_LINE = re.compile(
    rf"(?P<name>(?:[^\\ ,]|\\.)++)(?P<tags>(?:{_TAG.pattern})*+) ++"
    rf"(?P<fields>{_FIELD.pattern}(?:,{_FIELD.pattern})*+)(?: ++(?P<time>-?\d{{1,19}}))?"
)
_ESCAPE = re.compile(r"\\([ ,=])")
_INFLUX_INTEGER = re.compile(r"-?\d+[iu]")


class Metric(Struct, gc=False):
    """Telegraf says `fields` where gnmic says `values`."""

    name: str = ""
    timestamp: int | float | str | None = None
    tags: dict[str, str | int] = {}
    fields: dict[str, Any] = {}
    values: dict[str, Any] = {}


class _Document(Metric, gc=False):
    # Telegraf's batch. Each is decoded alone, so that a bad one costs the others nothing.
    metrics: list[msgspec.Raw] = []
    # These mark formats that we do not read.
    updates: Any = None
    links: Any = None


_decode_document = msgspec.json.Decoder(_Document).decode
_decode_metric = msgspec.json.Decoder(Metric).decode


def read_metrics(payload: bytes) -> Iterator[Metric | Refusal]:
    lines = split_lines(decode_chunks([payload]))
    if payload.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] not in (b"{", b"["):
        for line in lines:
            if (text := (line.text or "").strip()) and not text.startswith("#"):
                yield _influx_metric(text)
        return
    for document in json_documents(lines):
        yield from [document] if isinstance(document, Refusal) else _json_metrics(document)


def json_documents(lines: Iterable[TextLine]) -> Iterator[str | Refusal]:
    return (found for _, found in json_objects(lines, top_key="timestamp"))


def unix_seconds(timestamp: int | float | str, unit: str | None) -> float:
    """Raises ValueError. A wrong unit would make every rate wrong, so none is guessed at."""
    if isinstance(timestamp, str):
        if not timestamp.isdecimal():
            when = datetime.fromisoformat(timestamp)
            if when.tzinfo is None:
                raise ValueError(f"timestamp {quoted(timestamp)} has no time zone")
            return when.timestamp()
        timestamp = int(timestamp)
    earliest, latest = (0, 1e11) if unit else _PLAUSIBLE_SECONDS
    for per_second in [_PER_SECOND[unit]] if unit else _PER_SECOND.values():
        if earliest * per_second <= timestamp <= latest * per_second:
            return timestamp / per_second
    raise ValueError(f"timestamp {quoted(timestamp)} is no date of our time: see timestamp_unit")


def _json_metrics(text: str) -> Iterator[Metric | Refusal]:
    try:
        document = _decode_document(text)
    except (ValueError, RecursionError) as error:
        yield _not_a_metric(error)
        return
    if document.updates is not None:
        yield Refusal("malformed", "this is gnmic's json format: run it with --format event")
    elif document.links is not None:
        yield Refusal("malformed", "this is a state report, which needs no [[telemetry]] section")
    elif not document.metrics:
        yield document
    for raw in document.metrics:
        try:
            yield _decode_metric(raw)
        except (ValueError, RecursionError) as error:
            yield _not_a_metric(error)


def _not_a_metric(error: Exception) -> Refusal:
    reason: Reason = "too_deep" if isinstance(error, RecursionError) else "malformed"
    return Refusal(reason, f"not a Telegraf metric or a gnmic event: {str(error)[:200]}")


def _influx_metric(text: str) -> Metric | Refusal:
    if not (found := _INFLUX_LINE.fullmatch(text)):
        return Refusal("malformed", f"neither JSON nor an Influx line: {quoted(text)}")
    return Metric(
        name=_unescaped(found["name"]),
        timestamp=found["time"],
        tags={_unescaped(key): _unescaped(value) for key, value in _TAG.findall(found["tags"])},
        fields={_unescaped(key): _plain(value) for key, value in _FIELD.findall(found["fields"])},
    )


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text)


def _plain(value: str) -> str:
    """Values stay text, as gnmic's counters are: the mapping knows which type each should have."""
    if value.startswith('"'):
        return value[1:-1]
    return value[:-1] if _INFLUX_INTEGER.fullmatch(value) else value
