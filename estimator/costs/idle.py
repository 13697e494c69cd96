"""A link's idle cost: its propagation delay plus the sending time of one packet, both held steady.

The measured packet size follows the traffic, and the traffic follows the cost. If the size were
taken as measured, a link that carries only pings would look much faster than an equal link that
carries the data. So the size is a mean weighted by utilization, it leaves out light traffic, and it
changes only when it is more than a tenth off. A measured propagation delay is held in the same way.
"""

from dataclasses import dataclass

from estimator.costs.inputs import CostInput
from estimator.ingest.records import DEFAULT_PACKET_BYTES

_TOLERANCE = 0.1
# Below this utilization the traffic may be only pings, hellos and acknowledgements. The
# acknowledgements of a download that fills the other direction use about 4%.
_LIGHT_UTILIZATION = 0.1
# Without counters, the load is the share of samples with a backlog, and a few samples can catch a
# ping by chance. So packets up to this size need a higher load, in several readings in a row.
_SMALL_BYTES = 300
_SURE_UTILIZATION, _SURE_READINGS = 0.3, 5
# The mean size covers this much sending time.
_MEMORY_BUSY_SECONDS = 600.0
# The size from before a restart counts for this much sending time.
_RESUMED_BUSY_SECONDS = 10.0
# The release priced a link that carried only pings for their size. Such a size is not taken up.
_LEAST_RESUMED_BYTES = 256
# The least idle cost of a link without a rate, whose sending time is not known. A cost is a
# multiple of the idle cost, so one of microseconds could never outweigh a detour.
_UNKNOWN_IDLE_SECONDS = 1e-3


@dataclass(slots=True)
class IdleCost:
    """The parts of one link's idle cost."""

    packet_bytes: float = DEFAULT_PACKET_BYTES
    packet_seconds: float = 0.0
    propagation_seconds: float = 0.0
    _mean_bytes: float = DEFAULT_PACKET_BYTES
    # The sending time that the mean covers. It is None until the link has carried data.
    _busy_seconds: float | None = None
    _loaded_readings: int = 0

    def update(self, link: CostInput, elapsed_seconds: float) -> None:
        """Take figures that cover `elapsed_seconds`."""
        if link.packet_bytes_given:
            self.packet_bytes = self._mean_bytes = link.packet_bytes
        elif link.fresh:
            load = link.utilization or 0.0
            self._loaded_readings = self._loaded_readings + 1 if load > _SURE_UTILIZATION else 0
            sure = link.has_counters or link.packet_bytes > _SMALL_BYTES
            if load > _LIGHT_UTILIZATION and (sure or self._loaded_readings >= _SURE_READINGS):
                self._add_to_mean(link.packet_bytes, load * elapsed_seconds)
        self.packet_seconds = link.packet_seconds * (self.packet_bytes / link.packet_bytes)

        propagation, held = link.propagation_seconds or 0.0, self.propagation_seconds
        if link.propagation_basis != "measured" or (
            abs(propagation - held) > _TOLERANCE * (held + self.packet_seconds)
        ):
            self.propagation_seconds = propagation

    def seconds(self, path_seconds: float | None) -> float:
        """The idle cost, with the path's usual delay in place of the propagation if it is given."""
        delay = path_seconds or self.propagation_seconds
        if not self.packet_seconds:
            return max(delay, _UNKNOWN_IDLE_SECONDS)
        return delay + self.packet_seconds

    def resume(self, link: CostInput, idle_seconds: float) -> None:
        """Take up the packet size that the idle cost from before a restart implies.

        A size above the usual one is not taken up. Such an idle cost is more likely to include a
        propagation delay that probes have yet to measure again.
        """
        if link.packet_seconds > 0 and link.propagation_basis != "measured":
            sending_seconds = idle_seconds - (link.propagation_seconds or 0.0)
            size = link.packet_bytes * sending_seconds / link.packet_seconds
            usual = max(link.packet_bytes, DEFAULT_PACKET_BYTES)
            if _LEAST_RESUMED_BYTES <= size <= (1 + _TOLERANCE) * usual:
                self.packet_bytes = self._mean_bytes = size
                self._busy_seconds = _RESUMED_BUSY_SECONDS

    def _add_to_mean(self, size: float, busy_seconds: float) -> None:
        if self._busy_seconds is None:
            self.packet_bytes = self._mean_bytes = size
        total = (self._busy_seconds or 0.0) + busy_seconds
        if total > 0:
            self._mean_bytes += (size - self._mean_bytes) * busy_seconds / total
        if abs(self._mean_bytes - self.packet_bytes) > _TOLERANCE * self.packet_bytes:
            self.packet_bytes = self._mean_bytes
        self._busy_seconds = total if total < _MEMORY_BUSY_SECONDS else _MEMORY_BUSY_SECONDS
