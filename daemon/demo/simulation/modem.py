"""A simulated link with a slower modem behind it, whose queue only probes can see."""

import random
from collections import deque

from msgspec import structs

from daemon.demo.simulation.link import Link
from estimator import LinkState, Probe, Probes

_PROBE_BYTES, _PROBE_HZ = 106, 5.0


class ModemLink(Link):
    """One line, and then the modem. Its reports have probes instead of a propagation delay.

    The far end answers each probe at once, and the answers meet no queue.
    """

    def __init__(
        self, node: str, peer: str, rate_bps: float, modem: Link, rng: random.Random
    ) -> None:
        super().__init__(node, peer, [rate_bps], limit_packets=100)
        self._modem, self._rng = modem, rng
        self._next_probe = 0.0
        # For each probe under way: when it was sent, when its fate is known, and its result.
        self._probes: deque[tuple[float, float, Probe]] = deque()

    def send(self, now: float, size: int, flow: int = 0) -> float | None:
        self._probe_until(now)
        left = super().send(now, size, flow)
        return None if left is None else self._modem.send(left, size)

    def state(self, now: float) -> LinkState:
        self._probe_until(now)
        results = []
        while self._probes and self._probes[0][1] <= now:
            sent, _, probe = self._probes.popleft()
            results.append(structs.replace(probe, age_seconds=now - sent))
        state = super().state(now)
        return structs.replace(state, propagation_seconds=None, probes=Probes(results=results))

    def _probe_until(self, now: float) -> None:
        while (sent := self._next_probe) <= now:
            self._next_probe += self._rng.uniform(0.5, 1.5) / _PROBE_HZ
            if (left := super().send(sent, _PROBE_BYTES)) is None:
                continue
            probe, known = Probe(local_queue_seconds=left - sent, lost="forward"), left
            if (arrived := self._modem.send(left, _PROBE_BYTES)) is not None:
                known = arrived + self._modem.propagation_seconds
                probe = Probe(
                    round_trip_seconds=known - sent,
                    forward_seconds=arrived - sent,
                    local_queue_seconds=left - sent,
                )
            self._probes.append((sent, known, probe))
