"""Reports from a large network, cheap enough to make that the publisher is no bottleneck."""

import json

import numpy as np

RATE_BPS = 100e6
PACKET_BYTES = 800


class Nodes:
    """Each node has links to random peers, at loads of 0.1 to 0.9 and bursts of 1 to 8 packets."""

    def __init__(self, nodes: int, links: int, lines: int = 3, seed: int = 0) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self.names = [f"n{number}" for number in range(nodes)]
        shape = nodes, links, lines
        self._load = np.broadcast_to(rng.uniform(0.1, 0.9, (nodes, links, 1)), shape)
        self._burst = np.broadcast_to(rng.choice([1, 2, 4, 8], (nodes, links, 1)), shape)
        self._sent = np.zeros(shape, dtype=np.int64)
        self._templates = [self._template(name, links, lines) for name in self.names]

    def advance(self, seconds: float) -> list[list[int]]:
        """Each node's numbers after that much more time, for `payload`."""
        rng, load, burst = self._rng, self._load, self._burst
        mean = load * seconds * RATE_BPS / (8 * PACKET_BYTES)
        self._sent += rng.normal(mean, np.sqrt(mean * (2 * burst - 1))).clip(0).astype(np.int64)
        queue = (rng.random(load.shape) < load) * rng.geometric((1 - load) / burst)
        columns = queue, queue * PACKET_BYTES, self._sent, self._sent * PACKET_BYTES
        return np.stack(columns, axis=-1).reshape(len(self.names), -1).tolist()

    def payload(self, node: int, ts: float, numbers: list[int]) -> bytes:
        return self._templates[node] % (ts, *numbers)

    def _template(self, name: str, links: int, width: int) -> bytes:
        varying = dict.fromkeys(["queue_packets", "queue_bytes", "tx_packets", "tx_bytes"], "%d")
        lines = [
            {"line": f"ge-0/0/{number}", "rate_bps": int(RATE_BPS), **varying, "drops": 0}
            for number in range(width)
        ]
        states = [
            {
                "link": f"{name}-{number}",
                "peer": str(self._rng.choice(self.names)),
                "propagation_seconds": round(self._rng.uniform(0.001, 0.01), 4),
                "lines": lines,
            }
            for number in range(links)
        ]
        text = json.dumps({"node": name, "ts": "%.4f", "links": states}, separators=(",", ":"))
        return text.replace('"%d"', "%d").replace('"%.4f"', "%.4f").encode()
