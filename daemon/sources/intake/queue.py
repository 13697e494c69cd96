"""A fair queue: one FIFO for each sender, served in round robin by bytes.

When it is full, the oldest payloads of the longest FIFOs are dropped ("shed"). So a sender that
floods the daemon loses only its own input.
"""

import heapq
from collections import OrderedDict, deque
from collections.abc import Callable, Container, Iterable

from msgspec import Struct

from daemon.config.sections import IntakeSettings
from estimator import Refusal, Report

# Choosing what to shed looks at every FIFO, so the queue is emptied to this share at once.
_SHED_TO = 0.9
_QUANTUM_BYTES = 64 * 1024
# Even an empty payload takes about as long to handle as this many bytes of reports.
_OVERHEAD_BYTES = 1024


class Waiting(Struct, frozen=True, gc=False):
    received: float
    size: int
    read: Callable[[], Iterable[Report | Refusal]]


class _Fifo(deque[Waiting]):
    __slots__ = ("size",)
    size: int


class FairQueue:
    """`on_shed` is called with the sender of each payload that is dropped."""

    def __init__(self, settings: IntakeSettings, on_shed: Callable[[str], None]) -> None:
        self.settings = settings
        self.known_senders: Container[str] = ()
        self.payloads = self.size = 0
        self._on_shed = on_shed
        self._fifos: OrderedDict[str, _Fifo] = OrderedDict()
        self._served = 0

    def put(self, sender: str, waiting: Waiting) -> None:
        fifo = self._fifos.get(sender)
        if fifo is None:
            fifo = self._fifos[sender] = _Fifo()
            fifo.size = 0
        fifo.append(waiting)
        fifo.size += waiting.size
        self.size += waiting.size
        self.payloads += 1
        if self.payloads > self.settings.queue_payloads or self.size > self.settings.queue_bytes:
            self._shed_excess()

    def take(self, now: float) -> Waiting | None:
        if not self._fifos:
            return None
        sender = next(iter(self._fifos))
        fifo = self._fifos[sender]
        while len(fifo) > 1 and now - fifo[0].received > self.settings.wait_seconds:
            self._shed(sender)
        waiting = self._pop(sender)
        self._served += waiting.size + _OVERHEAD_BYTES
        if not fifo or self._served >= _QUANTUM_BYTES:
            self._served = 0
            if fifo:
                self._fifos.move_to_end(sender)
        return waiting

    def _shed_excess(self) -> None:
        """Shed the oldest payloads of the longest FIFOs."""
        # A flood under changing names has only short FIFOs, so unknown senders count as one.
        unknown = [sender for sender in self._fifos if sender not in self.known_senders]
        fifos = [self._fifos[sender] for sender in unknown]
        crowded = self._fullness(sum(map(len, fifos)), sum(fifo.size for fifo in fifos)) > 0.5
        for senders in (unknown if crowded else (), self._fifos):
            if self._is_low_enough():
                return
            fullest = [self._rank(sender) for sender in senders]
            heapq.heapify(fullest)
            while fullest and not self._is_low_enough():
                *_, sender = heapq.heappop(fullest)
                self._shed(sender)
                if sender in self._fifos:
                    heapq.heappush(fullest, self._rank(sender))

    def _is_low_enough(self) -> bool:
        return self._fullness(self.payloads, self.size) <= _SHED_TO

    def _rank(self, sender: str) -> tuple[float, float, str]:
        fifo = self._fifos[sender]
        return -self._fullness(len(fifo), fifo.size), fifo[0].received, sender

    def _fullness(self, payloads: int, size: int) -> float:
        return max(payloads / self.settings.queue_payloads, size / self.settings.queue_bytes)

    def _shed(self, sender: str) -> None:
        self._pop(sender)
        self._on_shed(sender)

    def _pop(self, sender: str) -> Waiting:
        fifo = self._fifos[sender]
        waiting = fifo.popleft()
        fifo.size -= waiting.size
        self.size -= waiting.size
        self.payloads -= 1
        if not fifo:
            del self._fifos[sender]
        return waiting
