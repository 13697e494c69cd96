"""Renders the links' series in Prometheus's text format.

The text is written here because prometheus-client needs seconds for ten thousand links, and would
block the event loop for all of that time.
"""

import asyncio
import math
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import msgspec

from estimator import LinkEstimate, Snapshot

_LINKS_PER_PIECE = 1000
_PERCENTILES = {"50": "p50", "90": "p90", "99": "p99", "99.9": "p999"}
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})

Value = Callable[[LinkEstimate], float | None]


class _Gauge(NamedTuple):
    name: str
    help: str
    # For each series of a link: its further labels, and its value.
    series: dict[str, Value]


def _percentiles(field: str) -> dict[str, Value]:
    return {
        f',percentile="{label}"': attrgetter(f"{field}.{name}")
        for label, name in _PERCENTILES.items()
    }


_GAUGES = (
    _Gauge("up", "1 if the link is up and its reports are fresh.", {"": lambda link: int(link.up)}),
    _Gauge(
        "overloaded",
        "1 if the link is offered more than it can carry.",
        {"": lambda link: int(link.status == "overloaded") if link.up else None},
    ),
    _Gauge(
        "delay_seconds",
        "Delay of one more packet, propagation included.",
        {"": attrgetter("delay_seconds")},
    ),
    _Gauge(
        "cost_seconds",
        "The cost that routing uses. It is a damped weight, not a delay that packets meet.",
        {"": attrgetter("cost_seconds")},
    ),
    _Gauge("utilization_ratio", "Share of the capacity in use.", {"": attrgetter("utilization")}),
    _Gauge("loss_ratio", "Share of the packets dropped.", {"": attrgetter("loss")}),
    _Gauge(
        "packet_delay_seconds",
        "Percentiles of the delay that traffic met over the window.",
        _percentiles("packet_delay_seconds"),
    ),
    _Gauge(
        "queue_packets",
        "Percentiles of the backlog, from the fitted model.",
        _percentiles("queue_packets"),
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
        batches = []
        labels: dict[tuple[str, str, str | None], bytes] = {}
        for start in range(0, len(snapshot.links), _LINKS_PER_PIECE):
            # A learned link is exported by the daemon that measures it.
            links = [x for x in snapshot.links[start : start + _LINKS_PER_PIECE] if not x.learned]
            keys = [(link.node, link.link, link.peer) for link in links]
            texts = [self._labels.get(key) or _label_text(*key) for key in keys]
            labels.update(zip(keys, texts, strict=True))
            batches.append((links, texts))
            yield b""
        self._labels = labels
        for gauge in _GAUGES:
            name = f"linkdelay_link_{gauge.name}"
            header = f"# HELP {name} {gauge.help}\n# TYPE {name} gauge\n".encode()
            for more_labels, value in gauge.series.items():
                line = f"{name}{{%b{more_labels}}} %b\n".encode()
                for links, texts in batches:
                    piece = _lines(line, texts, list(map(value, links)))
                    yield piece and header + piece
                    header = b"" if piece else header


def _lines(line: bytes, labels: list[bytes], values: list[float | None]) -> bytes:
    # The JSON encoder prints numbers several times faster than repr, and all unknowns as null.
    numbers = msgspec.json.encode(values)[1:-1].split(b",")
    pairs = zip(labels, numbers, strict=False)
    return b"".join([line % pair for pair in pairs if pair[1] != b"null"])


def _label_text(node: str, link: str, peer: str | None) -> bytes:
    node, link, peer = (name.translate(_ESCAPES) for name in (node, link, peer or ""))
    return f'node="{node}",link="{link}",peer="{peer}"'.encode()
