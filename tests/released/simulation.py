"""A seeded recording of four kinds of link, simulated packet by packet and sampled at 10 Hz."""

import json
from collections import deque

import numpy as np

START, SECONDS, HERTZ = 1_797_743_400, 75, 10
LIMIT_PACKETS = 40


class Line:
    def __init__(self, name, rate_bps):
        self.name, self.rate_bps, self.up = name, rate_bps, True
        self.queue = deque()  # The finish time and the size of each packet.
        self.counters = {"tx_packets": 0, "tx_bytes": 0, "drops": 0}

    def advance(self, now):
        while self.queue and self.queue[0][0] <= now:
            self.counters["tx_packets"] += 1
            self.counters["tx_bytes"] += self.queue.popleft()[1]

    def finish_time(self, now, size):
        return (self.queue[-1][0] if self.queue else now) + 8 * size / self.rate_bps

    def take(self, now, size):
        if len(self.queue) < LIMIT_PACKETS:
            self.queue.append((self.finish_time(now, size), size))
        else:
            self.counters["drops"] += 1

    def state(self):
        return {
            "line": self.name,
            "rate_bps": self.rate_bps,
            "up": self.up,
            "limit_packets": LIMIT_PACKETS,
            "queue_packets": len(self.queue),
            "queue_bytes": sum(size for _, size in self.queue),
            **self.counters,
        }


class Link:
    """Batches of a geometric number of packets arrive as a Poisson process."""

    def __init__(self, random, name, peer, rates, load, *, batch=1, dispatch="shortest"):
        self.random, self.batch = random, batch
        self.facts = {"link": name, "peer": peer, "dispatch": dispatch}
        self.lines = [Line(f"eth{number}", rate) for number, rate in enumerate(rates)]
        self.gap = batch * 8 * 1000 / (load * sum(rates))
        self.next_arrival = random.exponential(self.gap)

    def state(self, now):
        while self.next_arrival <= now:
            self._arrive(self.next_arrival)
            self.next_arrival += self.random.exponential(self.gap)
        for line in self.lines:
            line.advance(now)
        lines = [line.state() for line in self.lines]
        return {**self.facts, "propagation_seconds": 0.002, "lines": lines}

    def _arrive(self, now):
        lines = [line for line in self.lines if line.up]
        for line in lines:
            line.advance(now)
        hashed = lines[self.random.integers(len(lines))]
        for _ in range(self.random.geometric(1 / self.batch)):
            size = int(self.random.choice([500, 1500]))
            finishes = [line.finish_time(now, size) for line in lines]
            chosen = hashed if self.facts["dispatch"] == "hash" else lines[np.argmin(finishes)]
            chosen.take(now, size)


def recording():
    random = np.random.default_rng(1)
    failing = Link(random, "failing", "c", [2e6, 2e6], 0.6)
    nodes = {
        "a": [
            Link(random, "bundle", "b", [3e6, 1e6], 0.75, batch=3),
            Link(random, "hashed", "c", [2e6, 2e6], 0.6, batch=2, dispatch="hash"),
        ],
        "b": [Link(random, "single", "a", [2e6], 0.7), failing],
    }
    lines = []
    for step in range(1, SECONDS * HERTZ + 1):
        now = step / HERTZ
        # The line that is left is then overloaded.
        failing.lines[1].up = now < 45
        for node, links in nodes.items():
            report = {"node": node, "ts": START + now, "links": [k.state(now) for k in links]}
            lines.append(json.dumps(report, separators=(",", ":")) + "\n")
    return "".join(lines).encode()
