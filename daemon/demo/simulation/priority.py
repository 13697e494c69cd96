"""A simulated link whose scheduler sends voice ahead of all other traffic."""

from msgspec import structs

from daemon.demo.simulation.arrivals import Packets
from daemon.demo.simulation.link import Link, Packet, SimulatedLine
from estimator import LineState, LinkState, QueueState

_LIMIT_PACKETS = 100


class PriorityLink(Link):
    """One line with the queues `voice` and `bulk`. A packet that is being sent is never cut off.

    The link draws the voice packets itself, ahead of time. So it knows which of them will overtake
    a bulk packet as soon as that packet arrives.
    """

    def __init__(
        self, node: str, peer: str, rate_bps: float, voice: Packets, *, propagation_seconds: float
    ) -> None:
        super().__init__(node, peer, [rate_bps], propagation_seconds=propagation_seconds)
        self._voice = SimulatedLine("voice", rate_bps, None)
        self._bulk = SimulatedLine("bulk", rate_bps, _LIMIT_PACKETS)
        self._calls, self._next_voice = voice, next(voice)
        self._free_at = 0.0

    def send(self, now: float, size: int, flow: int = 0) -> float | None:
        self._bulk.advance(now)
        if self._bulk.accepts_at() > now:
            self._bulk.drops += 1
            return None
        while self._next_voice[0] <= max(now, self._free_at):
            self._send_voice()
        return self._transmit(self._bulk, now, size) + self.propagation_seconds

    def state(self, now: float) -> LinkState:
        while self._next_voice[0] <= now:
            self._send_voice()
        (line,) = self.lines
        queues = [_queue_state(each, n, now) for n, each in enumerate((self._voice, self._bulk))]
        lines = [LineState(line=line.name, rate_bps=line.rate_bps, queues=queues)]
        return structs.replace(super().state(now), lines=lines)

    def _send_voice(self) -> None:
        self._transmit(self._voice, *self._next_voice)
        self._next_voice = next(self._calls)

    def _transmit(self, queue: SimulatedLine, arrived: float, size: int) -> float:
        self._free_at = max(arrived, self._free_at) + 8 * size / queue.rate_bps
        queue.packets.append(Packet(arrived, self._free_at, size))
        return self._free_at


def _queue_state(queue: SimulatedLine, priority: int, now: float) -> QueueState:
    queue.advance(now)
    state = queue.state(now)
    return QueueState(
        queue=queue.name,
        priority=priority,
        queue_packets=state.queue_packets,
        queue_bytes=state.queue_bytes,
        limit_packets=state.limit_packets,
        tx_packets=state.tx_packets,
        tx_bytes=state.tx_bytes,
        drops=state.drops,
    )
