"""The figures that a link's cost is worked out from."""

from collections.abc import Iterable

from msgspec import Struct

from estimator.estimate import LinkEstimate
from estimator.view import LinkView


class Reading(Struct, frozen=True, gc=False):
    """One link that reports to this engine, at one tick."""

    link: LinkEstimate
    # The link's number for as long as the engine knows it.
    slot: int
    # Whether the link has reported since the last tick. If not, these are its last figures.
    fresh: bool
    has_counters: bool
    # The mean packet size, and whether the node or the config gave it.
    packet_bytes: float
    packet_bytes_given: bool
    # The time that the idle link takes to send such a packet. It is 0 if the link has no rate.
    packet_seconds: float
    rate_bps: float

    @property
    def carried_bps(self) -> float:
        return (self.link.utilization or 0.0) * self.rate_bps


def readings_of(views: Iterable[LinkView]) -> list[Reading]:
    """The readings of those links that are sampled here."""
    return [
        Reading(
            view.estimate,
            own.slot,
            own.fresh,
            own.has_counters,
            own.packet_bytes,
            own.packet_bytes_given,
            own.packet_seconds,
            own.rate_bps,
        )
        for view in views
        if (own := view.sampled) is not None
    ]
