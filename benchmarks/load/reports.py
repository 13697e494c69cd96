"""Reports from a large network, cheap enough to make that the publisher is no bottleneck.

They have the fields that the agent sends for tbf over a FIFO, or for htb over one FIFO per class.
"""

import json
from typing import NamedTuple

import numpy as np

from daemon.config.agent import AgentSettings

RATE_BPS = 100e6
PACKET_BYTES = 800
LIMIT_PACKETS = 1000
PROBE_LOSS = 0.002

_VARYING = dict.fromkeys(["queue_packets", "queue_bytes", "tx_packets", "tx_bytes"], "%d")
_ANSWERED = (
    b'{"age_seconds":%.7f,"round_trip_seconds":%.7f,"forward_seconds":%.7f,'
    b'"local_queue_seconds":%.7f,"remote_queue_seconds":0.000004}'
)
_LOST = b'{"age_seconds":%.7f,"local_queue_seconds":%.7f,"lost":"forward"}'


class Kind(NamedTuple):
    """What each link has. A line without classes is one FIFO."""

    lines: int = 1
    classes: int = 0
    probed: bool = False


KINDS = {
    "bare": Kind(),
    "bundle": Kind(lines=3),
    "probed": Kind(probed=True),
    "three-classes-probed": Kind(classes=3, probed=True),
    "eight-classes": Kind(classes=8),
}


class Nodes:
    """Each node has links to random peers, at loads of 0.1 to 0.9 and bursts of 1 to 8 packets."""

    def __init__(self, nodes: int, links: int, kind: Kind = KINDS["bundle"], seed: int = 0) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self.names, self._kind = [f"n{number}" for number in range(nodes)], kind
        shape = nodes, links, kind.lines
        self._load = np.broadcast_to(rng.uniform(0.1, 0.9, (nodes, links, 1)), shape)
        self._burst = np.broadcast_to(rng.choice([1, 2, 4, 8], (nodes, links, 1)), shape)
        self._propagation = rng.uniform(0.001, 0.01, (nodes, links)).round(4)
        # A class of lower priority has more of the traffic, and still more of the backlog.
        ranks = np.arange(1, max(kind.classes, 1) + 1)
        self._traffic_shares, self._backlog_shares = ranks / sum(ranks), ranks**2 / sum(ranks**2)
        self._sent = np.zeros((*shape, len(ranks)), dtype=np.int64)
        self._probe_hz = AgentSettings().probes_per_second(links)
        self._probes_due = rng.random((nodes, links))
        self._templates = [self._template(node) for node in range(nodes)]

    def advance(self, seconds: float) -> list[list[int | bytes]]:
        """Each node's values after that much more time, for `payload`."""
        rng, load, burst = self._rng, self._load, self._burst
        mean = (load * seconds * RATE_BPS / (8 * PACKET_BYTES))[..., None] * self._traffic_shares
        spread = np.sqrt(mean * (2 * burst[..., None] - 1))
        self._sent += rng.normal(mean, spread).clip(0).astype(np.int64)
        queue, sent = rng.multinomial(self._backlogs(), self._backlog_shares), self._sent
        queues = np.stack([queue, queue * PACKET_BYTES, sent, sent * PACKET_BYTES], axis=-1)
        if self._kind.classes:
            queues = np.concatenate([queues.sum(axis=-2, keepdims=True), queues], axis=-2)
        values = queues.reshape(*self._propagation.shape, -1)
        if self._kind.probed:
            values = np.concatenate([values, self._probes(seconds)[..., None]], axis=-1)
        return values.reshape(len(self.names), -1).tolist()

    def payload(self, node: int, ts: float, values: list[int | bytes]) -> bytes:
        return self._templates[node] % (ts, *values)

    def _backlogs(self) -> np.ndarray:
        rng, load = self._rng, self._load
        waiting = rng.geometric((1 - load) / self._burst).clip(max=LIMIT_PACKETS)
        return (rng.random(load.shape) < load) * waiting

    def _probes(self, seconds: float) -> np.ndarray:
        """Each link's `probes` in JSON, at the rate that an agent with this many links chooses."""
        rng = self._rng
        counts, self._probes_due = np.divmod(self._probes_due + self._probe_hz * seconds, 1)
        results = [[] for _ in range(counts.size)]
        for turn in range(int(counts.max())):
            links = np.flatnonzero(counts > turn)
            local = self._backlogs()[..., 0].ravel()[links] * 8 * PACKET_BYTES / RATE_BPS
            path = self._propagation.ravel()[links]
            there, back = path + rng.exponential(1e-4, (2, len(links)))
            ages = 0.05 + seconds * (1 - (turn + rng.random(len(links))) / counts.ravel()[links])
            times = np.stack([ages, local + there + back, local + there, local], axis=-1).tolist()
            lost = (rng.random(len(links)) < PROBE_LOSS).tolist()
            for link, each, is_lost in zip(links.tolist(), times, lost, strict=True):
                text = _LOST % (each[0], each[3]) if is_lost else _ANSWERED % tuple(each)
                results[link].append(text)
        texts = [b'{"results":[%b]}' % b",".join(each) if each else b"{}" for each in results]
        return np.array(texts, dtype=object).reshape(counts.shape)

    def _template(self, node: int) -> bytes:
        name, kind = self.names[node], self._kind
        fifo = {**_VARYING, "limit_packets": LIMIT_PACKETS, "drops": 0}
        queues = [
            {"queue": f"1:{10 + n}", **fifo, "priority": n, "share": 1514, "assured_bps": 1e6}
            for n in range(kind.classes)
        ]
        line = {"rate_bps": RATE_BPS, **fifo}
        if queues:
            line |= {"limit_packets": LIMIT_PACKETS * len(queues), "queues": queues}
        states = [
            {
                "link": f"{name}-{number}",
                "peer": self.names[self._rng.integers(len(self.names))],
                "lines": [{"line": f"eth{n}", **line} for n in range(kind.lines)],
                **({"probes": "%b"} if kind.probed else {"propagation_seconds": propagation}),
            }
            for number, propagation in enumerate(self._propagation[node].tolist())
        ]
        text = json.dumps({"node": name, "ts": "%.4f", "links": states}, separators=(",", ":"))
        for slot in ("%d", "%b", "%.4f"):
            text = text.replace(f'"{slot}"', slot)
        return text.encode()
