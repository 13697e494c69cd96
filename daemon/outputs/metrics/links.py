"""Renders the series of the links and their classes in Prometheus's text format.

The text is written here because prometheus-client needs seconds for ten thousand links. Gauges are
grouped by what they describe, so that the gauges of classes, probes and warnings cost nothing for a
link that has none.
"""

import traceback
from collections.abc import Callable, Mapping, Sequence
from itertools import chain, compress
from operator import attrgetter
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import msgspec

from daemon.common.failures import note_failure
from estimator import LinkEstimate, Snapshot

_LINKS_PER_BATCH = 250
_PERCENTILES = {"50": "p50", "90": "p90", "99": "p99", "99.9": "p999"}
_UP = {"ok": 1, "overloaded": 1, "stale": 0, "down": 0}
_OVERLOADED = {"ok": 0, "overloaded": 1}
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
    _gauge("link_up", "1 if the link is up and its reports are fresh.", lambda x: _UP[x.status]),
    _gauge(
        "link_overloaded",
        "1 if the link is offered more than it can carry.",
        lambda link: _OVERLOADED.get(link.status),
    ),
    _gauge(
        "link_delay_seconds", "Delay of one more packet, propagation included.", "delay_seconds"
    ),
    _gauge(
        "link_cost_seconds",
        "The cost that routing uses. It is a damped weight, not a delay that packets meet.",
        "cost_seconds",
    ),
    _gauge(
        "link_marginal_delay_seconds",
        "What one more packet adds to the total delay of all packets, with loss priced in.",
        "marginal_delay_seconds",
    ),
    _gauge("link_throughput_bps", "Bits sent per second.", "throughput_bps"),
    _gauge("link_throughput_pps", "Packets sent per second.", "throughput_pps"),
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
    _gauge(
        "link_usual_delay_seconds",
        "Median one-way delay past the local queue, propagation included.",
        "usual_delay_seconds",
    ),
    _gauge(
        "link_jitter_seconds", "How much the delay past the local queue varies.", "jitter_seconds"
    ),
    _gauge(
        "link_hidden_loss_ratio", "Share of the packets lost past the local queue.", "hidden_loss"
    ),
    _gauge("link_loss_probes", "Probes on which the hidden loss rests.", "loss_probes"),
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
_OF_SHARES = (
    _gauge("link_share_ratio", "The link's share of the node's traffic to the link's peer.", float),
)
_OF_STATES = (_gauge("link_cost_state", "1 for the state that the cost policy is in.", int),)
_GROUPS = (_OF_LINKS, _OF_PROBED_LINKS, _OF_WARNINGS, _OF_CLASSES, _OF_SHARES, _OF_STATES)

# By node and link.
_Shares = Mapping[tuple[str, str], float]


class LinkMetrics:
    """Renders a snapshot once, however many scrape it.

    The text lasts only as long as its snapshot, so nothing is held while nobody scrapes.
    """

    def __init__(self) -> None:
        self._rendered: WeakKeyDictionary[Snapshot, list[bytes]] = WeakKeyDictionary()

    def render(self, snapshot: Snapshot) -> Sequence[bytes]:
        if snapshot not in self._rendered:
            self._rendered.clear()
            self._rendered[snapshot] = _render(snapshot)
        return self._rendered[snapshot]


def _render(snapshot: Snapshot) -> list[bytes]:
    """All gauges of one batch are rendered together, while its links are in the CPU's cache."""
    links, shares = snapshot.links, snapshot.share_table.to_peers()
    families: dict[str, list[bytes]] = {}
    for start in range(0, len(links), _LINKS_PER_BATCH):
        # A learned link is exported by the daemon that measures it.
        batch = [link for link in links[start : start + _LINKS_PER_BATCH] if not link.learned]
        for gauge, text in _contained(batch, snapshot, shares):
            families.setdefault(gauge.name, [_header(gauge)]).append(text)
    return [piece for gauge in chain(*_GROUPS) for piece in families.get(gauge.name, ())]


def _contained(
    batch: list[LinkEstimate], snapshot: Snapshot, shares: _Shares
) -> list[tuple[_Gauge, bytes]]:
    """The batch's series. A link that cannot be rendered gets only a warning."""
    try:
        return [
            (gauge, text)
            for rows in _rows(batch, snapshot, shares)
            for gauge in rows.gauges
            if rows.subjects and (text := rows.render(gauge))
        ]
    except Exception:
        cause = traceback.format_exc()
    if len(batch) > 1:
        return [each for link in batch for each in _contained([link], snapshot, shares)]
    note_failure("metrics", batch[0].node, batch[0].link, cause)
    rows = _Rows(_OF_WARNINGS)
    rows.add(_link_labels(batch)[0] + _label("reason", "estimate_failed"), None)
    return [(gauge, rows.render(gauge)) for gauge in rows.gauges]


class _Rows:
    """The links or classes that a group of gauges describes, each with the text of its labels."""

    def __init__(self, gauges: Sequence[_Gauge]) -> None:
        self.gauges = gauges
        self.labels: list[bytes] = []
        self.subjects: list[Any] = []

    def add(self, labels: bytes, subject: object) -> None:
        self.labels.append(labels)
        self.subjects.append(subject)

    def render(self, gauge: _Gauge) -> bytes:
        before = f"linkdelay_{gauge.name}{{".encode()
        return b"".join(
            _lines(before, self.labels, f"{more}}} ".encode(), list(map(value, self.subjects)))
            for more, value in gauge.series.items()
        )


def _rows(batch: list[LinkEstimate], snapshot: Snapshot, shares: _Shares) -> list[_Rows]:
    links, probed, warnings, classes, sharing, states = groups = [
        _Rows(gauges) for gauges in _GROUPS
    ]
    links.labels, links.subjects = _link_labels(batch), batch
    for text, link in zip(links.labels, batch, strict=True):
        has_probes = link.hidden_delay_seconds is not None or link.loss_probes is not None
        if has_probes or link.propagation_basis == "measured":
            probed.add(text, link)
        for reason in link.warnings:
            warnings.add(text + _label("reason", reason), link)
        if link.up and (share := shares.get((link.node, link.link))) is not None:
            sharing.add(text, share)
        if link.up and (price := snapshot.price(link.node, link.link)) and price.state:
            states.add(text + _label("state", price.state), 1)
        if link.classes and link.up:
            for each in link.classes:
                classes.add(text + _label("class", each.name), each)
    return groups


def _header(gauge: _Gauge) -> bytes:
    name = f"linkdelay_{gauge.name}"
    return f"# HELP {name} {gauge.help}\n# TYPE {name} gauge\n".encode()


def _lines(before: bytes, labels: list[bytes], after: bytes, values: list[float | None]) -> bytes:
    """A line for each known value: `before`, its labels, `after`, and the number."""
    # The JSON encoder prints numbers several times faster than repr, and all unknowns as null.
    encoded = msgspec.json.encode(values)[1:-1]
    numbers = encoded.split(b",")
    if b"n" in encoded:
        known = [number != b"null" for number in numbers]
        labels, numbers = list(compress(labels, known)), list(compress(numbers, known))
    if not numbers:
        return b""
    # One join over all the parts is much faster than formatting each line.
    parts = [b"\n" + before, b"", after, b""] * len(numbers)
    parts[0], parts[1::4], parts[3::4] = before, labels, numbers
    parts.append(b"\n")
    return b"".join(parts)


def _link_labels(links: list[LinkEstimate]) -> list[bytes]:
    nodes = _escaped([link.node for link in links])
    names = _escaped([link.link for link in links])
    peers = _escaped([link.peer or "" for link in links])
    return [
        f'node="{node}",link="{name}",peer="{peer}"'.encode(errors="replace")
        for node, name, peer in zip(nodes, names, peers, strict=True)
    ]


def _escaped(names: list[str]) -> list[str]:
    """Names seldom need escaping, and it is far quicker to check many of them at once."""
    joined = "".join(names)
    if any(chr(code) in joined for code in _ESCAPES):
        return [name.translate(_ESCAPES) for name in names]
    return names


def _label(name: str, value: str) -> bytes:
    return f',{name}="{value.translate(_ESCAPES)}"'.encode()
