"""The figures that a link's cost is worked out from."""

from collections.abc import Iterable, Iterator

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


def readings_of(views: Iterable[LinkView]) -> Iterator[Reading]:
    """The readings of links that are sampled here."""
    facts = None
    for view in views:
        own = view.sampled
        assert own is not None
        if own.results.facts is not facts:
            facts = own.results.facts
            rates, given = facts.rate_bps.sum(axis=1).tolist(), facts.packet_bytes_given.tolist()
        yield Reading(
            view.estimate,
            own.slot,
            own.fresh,
            own.has_counters,
            own.packet_bytes,
            given[own.row],
            own.packet_seconds,
            rates[own.row],
        )
