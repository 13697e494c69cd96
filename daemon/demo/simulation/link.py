"""A bundle of first-in-first-out lines behind a controller."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from estimator import Dispatch, LineState, LinkState


class Packet(NamedTuple):
    handed_over: float
    sent: float
    size: int


class SimulatedLine:
    """One line. When it is taken down, it gets no more packets but sends those that it holds."""

    def __init__(self, name: str, rate_bps: float, limit_packets: int | None) -> None:
        self.name, self.rate_bps, self.limit_packets = name, rate_bps, limit_packets
        self.up = True
        self.drops = self._tx_packets = self._tx_bytes = 0
        self.packets: deque[Packet] = deque()

    def advance(self, now: float) -> None:
        while self.packets and self.packets[0].sent <= now:
            self._tx_packets += 1
            self._tx_bytes += self.packets.popleft().size

    def accepts_at(self) -> float:
        if self.limit_packets is None or len(self.packets) < self.limit_packets:
            return -math.inf
        return self.packets[-self.limit_packets].sent

    def would_send_at(self, handed_over: float, size: int) -> float:
        start = max(handed_over, self.packets[-1].sent) if self.packets else handed_over
        return start + 8 * size / self.rate_bps

    def state(self, now: float) -> LineState:
        held = [packet.size for packet in self.packets if packet.handed_over <= now]
        return LineState(
            line=self.name,
            rate_bps=self.rate_bps,
            queue_packets=len(held),
            queue_bytes=sum(held),
            limit_packets=self.limit_packets,
            tx_packets=self._tx_packets,
            tx_bytes=self._tx_bytes,
            drops=self.drops,
            up=None if self.up else False,
        )


class Link:
    """Calls must come in order of time. No packet overtakes, so its fate is known as it arrives.

    When every line's buffer is full, the controller holds up to `controller_packets`, and drops
    the rest.
    """

    def __init__(
        self,
        node: str,
        peer: str,
        rates_bps: Sequence[float],
        *,
        propagation_seconds: float = 0.0,
        limit_packets: int | None = None,
        controller_packets: int = 0,
        dispatch: Dispatch = "shortest",
    ) -> None:
        self.node, self.peer, self.name = node, peer, f"{node}-{peer}"
        self.lines = [
            SimulatedLine(f"ge-0/0/{n}", rate, limit_packets) for n, rate in enumerate(rates_bps)
        ]
        self.propagation_seconds = propagation_seconds
        self._dispatch = dispatch
        self._controller_limit = controller_packets
        self._handovers: deque[float] = deque()

    def send(self, now: float, size: int, flow: int = 0) -> float | None:
        """The time at which the packet reaches the peer, or None if it is dropped."""
        self._advance(now)
        lines = [line for line in self.lines if line.up]
        if not lines:
            return None
        if self._dispatch == "hash":
            lines = [lines[flow % len(lines)]]
        turn = self._handovers[-1] if self._handovers else now
        handed_over = max(turn, min(line.accepts_at() for line in lines))
        line = min(
            (line for line in lines if line.accepts_at() <= handed_over),
            key=lambda line: line.would_send_at(handed_over, size),
        )
        if handed_over > now:
            if len(self._handovers) >= self._controller_limit:
                line.drops += 1
                return None
            self._handovers.append(handed_over)
        sent = line.would_send_at(handed_over, size)
        line.packets.append(Packet(handed_over, sent, size))
        return sent + self.propagation_seconds

    def state(self, now: float) -> LinkState:
        self._advance(now)
        return LinkState(
            link=self.name,
            peer=self.peer,
            controller_packets=len(self._handovers),
            dispatch=self._dispatch,
            propagation_seconds=self.propagation_seconds,
            lines=[line.state(now) for line in self.lines],
        )

    def _advance(self, now: float) -> None:
        while self._handovers and self._handovers[0] <= now:
            self._handovers.popleft()
        for line in self.lines:
            line.advance(now)
