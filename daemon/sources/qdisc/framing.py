"""The bytes that a shaper or a wire charges for a packet, beyond those that the counters show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# The mean overhead follows the traffic with this time constant.
_MEMORY_SECONDS = 5.0


class Framing(NamedTuple):
    """A packet gains `overhead` bytes, is padded to `minimum` bytes, and is cut into cells."""

    overhead: int = 0
    minimum: int = 0
    cell_payload: int = 0
    cell_header: float = 0

    def charged(self, packet_bytes: float) -> float:
        size = max(packet_bytes + self.overhead, self.minimum)
        if self.cell_payload:
            return math.ceil(size / self.cell_payload) * (self.cell_payload + self.cell_header)
        return size


NO_FRAMING = Framing()
# The preamble, the checksum and the gap between frames.
ETHERNET = Framing(overhead=24, minimum=84)
ATM_CELL = 48, 5


class MeanOverhead:
    """The recent mean overhead per packet, where it depends on the size of the packet.

    The kernel does not count packets by size. So the packets that one queue sent between two
    samples are all taken to have their mean size.
    """

    def __init__(self) -> None:
        self._counters: Sequence[tuple[int, int]] = ()
        self._time = self._bytes = self._packets = 0.0

    def update(
        self, framing: Framing, counters: Sequence[tuple[int, int]], now: float
    ) -> float | None:
        """`counters` has the packets and bytes that each queue has sent."""
        before = self._counters if len(self._counters) == len(counters) else counters
        steps = [
            (packets - packets_before, size - size_before)
            for (packets, size), (packets_before, size_before) in zip(counters, before, strict=True)
            if packets > packets_before and size > size_before
        ]
        if steps:
            kept = math.exp((self._time - now) / _MEMORY_SECONDS)
            extra = sum(count * framing.charged(size / count) - size for count, size in steps)
            self._bytes = kept * self._bytes + extra
            self._packets = kept * self._packets + sum(count for count, _ in steps)
            self._time = now
        self._counters = counters
        return self._bytes / self._packets if self._packets else None
