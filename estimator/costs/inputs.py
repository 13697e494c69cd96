"""What costs are worked out from: each link's figures at one tick, and what is known of routing."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from estimator.estimate import PropagationBasis, Status

# TCP slows down before it loses this much, so such loss is a fault or traffic that does not.
HEAVY_LOSS = 0.08
# Less traffic than this fills no modem, radio or tunnel.
_TRICKLE_BPS = 1e5


class CostInput(Struct, frozen=True, gc=False):
    """One link that reports to this engine, at one tick. What is unknown is None."""

    # The link's number for as long as the engine knows it.
    slot: int
    node: str
    link: str
    peer: str | None
    status: Status
    warnings: tuple[str, ...]
    # Whether the link has reported since the last tick. If not, these are its last figures.
    fresh: bool
    has_counters: bool
    # The mean packet size, and whether the node or the config gave it.
    packet_bytes: float
    packet_bytes_given: bool
    # The time that the idle link takes to send such a packet. Both are 0 if the link has no rate.
    packet_seconds: float
    rate_bps: float
    utilization: float | None
    throughput_bps: float | None
    # The share of packets that the local queue drops.
    local_loss: float | None
    # The wait in the local queue, without the packet's own sending time.
    wait_seconds: float | None
    # The rest are as in the link's estimate.
    pooled_upper_seconds: float | None
    propagation_seconds: float | None
    propagation_basis: PropagationBasis
    hidden_delay_seconds: float | None = None
    usual_delay_seconds: float | None = None
    hidden_loss: float | None = None
    loss_probes: int | None = None

    @property
    def carried_bps(self) -> float:
        return self.throughput_bps or (self.utilization or 0.0) * self.rate_bps

    @property
    def suspect(self) -> bool:
        """Whether the device's own reading contradicts the local wait, which is then not used."""
        return "queue_suspect" in self.warnings or "rate_suspect" in self.warnings

    @property
    def hidden_wait_seconds(self) -> float:
        """The wait in a queue that probes have found past the local one."""
        return (self.hidden_delay_seconds or 0.0) if "hidden_delay" in self.warnings else 0.0

    @property
    def fills_hidden_queue(self) -> bool:
        """Whether there is such a queue, and the link carries enough to be its cause."""
        return "hidden_delay" in self.warnings and self.carried_bps > _TRICKLE_BPS


class Routing(NamedTuple):
    """What one source knows of how a node routes. `Engine.declare_routing` describes the fields."""

    multipath: frozenset[frozenset[str]]
    under_shares: frozenset[str]
    costs: Mapping[str, float]


def in_ms(seconds: float) -> str:
    return f"{float(f'{seconds * 1e3:.3g}'):g} ms"
