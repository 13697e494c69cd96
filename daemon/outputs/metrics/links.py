"""Renders the series of the links and their classes in Prometheus's text format.

The text is written here because prometheus-client needs seconds for ten thousand links, and would
block the event loop for all of that time. Gauges are grouped by what they describe, so that the
gauges of classes, probes and warnings cost nothing for a link that has none.
"""

import asyncio
import math
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec

from estimator import Snapshot

_ROWS_PER_PIECE = 1000
_PERCENTILES = {"50": "p50", "90": "p90", "99": "p99", "99.9": "p999"}
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})

# It takes a link or a class.
Value = Callable[[Any], float | None]


class _Gauge(NamedTuple):
    name: str
    help: str
    # For each series of a row: its further labels, and its value.
    series: dict[str, Value]


def _gauge(name: str, meaning: str, value: Value | str) -> _Gauge:
    return _Gauge(name, meaning, {"": attrgetter(value) if isinstance(value, str) else value})


def _percentiles(name: str, meaning: str, field: str) -> _Gauge:
    series: dict[str, Value] = {
        f',percentile="{label}"': attrgetter(f"{field}.{level}")
        for label, level in _PERCENTILES.items()
    }
    return _Gauge(name, meaning, series)


_OF_LINKS = (
    _gauge("link_up", "1 if the link is up and its reports are fresh.", lambda link: int(link.up)),
    _gauge(
        "link_overloaded",
        "1 if the link is offered more than it can carry.",
        lambda link: int(link.status == "overloaded") if link.up else None,
    ),
    _gauge(
        "link_delay_seconds", "Delay of one more packet, propagation included.", "delay_seconds"
    ),
    _gauge(
        "link_cost_seconds",
        "The cost that routing uses. It is a damped weight, not a delay that packets meet.",
        "cost_seconds",
    ),
    _gauge("link_utilization_ratio", "Share of the capacity in use.", "utilization"),
    _gauge("link_loss_ratio", "Share of the packets dropped.", "loss"),
    _percentiles(
        "link_packet_delay_seconds",
        "Percentiles of the delay that traffic met over the window.",
        "packet_delay_seconds",
    ),
    _percentiles(
        "link_queue_packets", "Percentiles of the backlog, from the fitted model.", "queue_packets"
    ),
)
_OF_PROBED_LINKS = (
    _gauge("link_propagation_seconds", "The fixed part of the delay.", "propagation_seconds"),
    _gauge(
        "link_local_delay_seconds",
        "The part of the delay spent waiting in the local queue and being sent.",
        "local_delay_seconds",
    ),
    _gauge(
        "link_hidden_delay_seconds",
        "The part of the delay that probes meet in queues past the local one.",
        "hidden_delay_seconds",
    ),
)
_OF_WARNINGS = (_gauge("link_warning", "1 while the link has this warning.", lambda _: 1),)
_OF_CLASSES = (
    _gauge(
        "class_overloaded",
        "1 if the class is offered more than the scheduler lets it send.",
        lambda each: int(each.overloaded),
    ),
    _gauge(
        "class_delay_seconds",
        "Delay of one more packet of the class, propagation included.",
        "delay_seconds",
    ),
    _gauge("class_utilization_ratio", "Share of the link's capacity that it uses.", "utilization"),
    _gauge("class_loss_ratio", "Share of the class's packets dropped.", "loss"),
    _percentiles(
        "class_packet_delay_seconds",
        "Percentiles of the delay that the class's traffic met over the window.",
        "packet_delay_seconds",
    ),
)


class LinkMetrics:
    """Renders a snapshot once, however many scrape it, and lets other work in between pieces."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._rendered_at = math.nan
        self._pieces: list[bytes] = []
        self._labels: dict[tuple[str, str, str | None], bytes] = {}

    async def render(self, snapshot: Snapshot) -> Sequence[bytes]:
        async with self._lock:
            if snapshot.now != self._rendered_at:
                pieces = []
                for piece in self._render(snapshot):
                    if piece:
                        pieces.append(piece)
                    await asyncio.sleep(0)
                self._rendered_at, self._pieces = snapshot.now, pieces
            return self._pieces

    def _render(self, snapshot: Snapshot) -> Iterator[bytes]:
        links, probed, warnings, classes = (_Rows() for _ in range(4))
        labels: dict[tuple[str, str, str | None], bytes] = {}
        for start in range(0, len(snapshot.links), _ROWS_PER_PIECE):
            # A learned link is exported by the daemon that measures it.
            batch = [x for x in snapshot.links[start : start + _ROWS_PER_PIECE] if not x.learned]
            keys = [(link.node, link.link, link.peer) for link in batch]
            texts = [self._labels.get(key) or _link_labels(*key) for key in keys]
            labels.update(zip(keys, texts, strict=True))
            links.labels += texts
            links.subjects += batch
            for text, link in zip(texts, batch, strict=True):
                if link.hidden_delay_seconds is not None or link.propagation_basis == "measured":
                    probed.add(text, link)
                for reason in link.warnings:
                    warnings.add(text + _label("reason", reason), link)
                if link.classes and link.up:
                    for each in link.classes:
                        classes.add(text + _label("class", each.name), each)
            yield b""
        self._labels = labels
        yield from links.render(_OF_LINKS)
        yield from probed.render(_OF_PROBED_LINKS)
        yield from warnings.render(_OF_WARNINGS)
        yield from classes.render(_OF_CLASSES)


class _Rows:
    """The links or classes that a group of gauges describes, each with the text of its labels."""

    def __init__(self) -> None:
        self.labels: list[bytes] = []
        self.subjects: list[Any] = []

    def add(self, labels: bytes, subject: object) -> None:
        self.labels.append(labels)
        self.subjects.append(subject)

    def render(self, gauges: Sequence[_Gauge]) -> Iterator[bytes]:
        """Yield the text in pieces, of which some are empty. A gauge without series has no text."""
        batches = [
            (self.labels[at : at + _ROWS_PER_PIECE], self.subjects[at : at + _ROWS_PER_PIECE])
            for at in range(0, len(self.labels), _ROWS_PER_PIECE)
        ]
        for gauge in gauges:
            name = f"linkdelay_{gauge.name}"
            header = f"# HELP {name} {gauge.help}\n# TYPE {name} gauge\n".encode()
            for more_labels, value in gauge.series.items():
                line = f"{name}{{%b{more_labels}}} %b\n".encode()
                for labels, subjects in batches:
                    piece = _lines(line, labels, list(map(value, subjects)))
                    yield piece and header + piece
                    header = b"" if piece else header


def _lines(line: bytes, labels: list[bytes], values: list[float | None]) -> bytes:
    # The JSON encoder prints numbers several times faster than repr, and all unknowns as null.
    numbers = msgspec.json.encode(values)[1:-1].split(b",")
    pairs = zip(labels, numbers, strict=False)
    return b"".join([line % pair for pair in pairs if pair[1] != b"null"])


def _link_labels(node: str, link: str, peer: str | None) -> bytes:
    node, link, peer = (name.translate(_ESCAPES) for name in (node, link, peer or ""))
    return f'node="{node}",link="{link}",peer="{peer}"'.encode()


def _label(name: str, value: str) -> bytes:
    return f',{name}="{value.translate(_ESCAPES)}"'.encode()
