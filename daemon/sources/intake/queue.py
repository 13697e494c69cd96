"""A queue with a lane for each sender, so that a flood costs only the sender who floods."""

import heapq
from collections import OrderedDict, deque
from collections.abc import Callable, Container, Iterable

from msgspec import Struct

from daemon.config.intake import IntakeSettings
from estimator import Refusal, Report

# Choosing what to shed looks at every lane, so it makes room for many payloads at once.
_SHED_TO = 0.9
_TURN_BYTES = 64 * 1024
# Even an empty payload takes about as long to handle as this many bytes of reports.
_OVERHEAD_BYTES = 1024


class Waiting(Struct, frozen=True, gc=False):
    received: float
    size: int
    read: Callable[[], Iterable[Report | Refusal]]


class _Lane(deque[Waiting]):
    size = 0


class FairQueue:
    """Lanes take turns. `on_shed` is told the sender of each payload that is dropped."""

    def __init__(self, settings: IntakeSettings, on_shed: Callable[[str], None]) -> None:
        self.settings = settings
        self.familiar: Container[str] = ()
        self.payloads = self.size = 0
        self._on_shed = on_shed
        self._lanes: OrderedDict[str, _Lane] = OrderedDict()
        self._served = 0

    def put(self, sender: str, waiting: Waiting) -> None:
        lane = self._lanes.get(sender)
        if lane is None:
            lane = self._lanes[sender] = _Lane()
        lane.append(waiting)
        lane.size += waiting.size
        self.size += waiting.size
        self.payloads += 1
        if self.payloads > self.settings.queue_payloads or self.size > self.settings.queue_bytes:
            self._make_room()

    def take(self, now: float) -> Waiting | None:
        if not self._lanes:
            return None
        sender, lane = next(iter(self._lanes.items()))
        while len(lane) > 1 and now - lane[0].received > self.settings.wait_seconds:
            self._shed(sender)
        waiting = self._pop(sender)
        self._served += waiting.size + _OVERHEAD_BYTES
        if not lane or self._served >= _TURN_BYTES:
            self._served = 0
            if lane:
                self._lanes.move_to_end(sender)
        return waiting

    def _make_room(self) -> None:
        """Shed the oldest payloads of the fullest lanes."""
        # A flood under ever new names has only short lanes, so strangers answer for it together.
        strangers = [sender for sender in self._lanes if sender not in self.familiar]
        lanes = [self._lanes[sender] for sender in strangers]
        crowded = self._fullness(sum(map(len, lanes)), sum(lane.size for lane in lanes)) > 0.5
        for senders in (strangers if crowded else (), self._lanes):
            if self._has_room():
                return
            fullest = [self._rank(sender) for sender in senders]
            heapq.heapify(fullest)
            while fullest and not self._has_room():
                *_, sender = heapq.heappop(fullest)
                self._shed(sender)
                if sender in self._lanes:
                    heapq.heappush(fullest, self._rank(sender))

    def _has_room(self) -> bool:
        return self._fullness(self.payloads, self.size) <= _SHED_TO

    def _rank(self, sender: str) -> tuple[float, float, str]:
        lane = self._lanes[sender]
        return -self._fullness(len(lane), lane.size), lane[0].received, sender

    def _fullness(self, payloads: int, size: int) -> float:
        return max(payloads / self.settings.queue_payloads, size / self.settings.queue_bytes)

    def _shed(self, sender: str) -> None:
        self._pop(sender)
        self._on_shed(sender)

    def _pop(self, sender: str) -> Waiting:
        lane = self._lanes[sender]
        waiting = lane.popleft()
        lane.size -= waiting.size
        self.size -= waiting.size
        self.payloads -= 1
        if not lane:
            del self._lanes[sender]
        return waiting
