"""What costs are worked out from: each link's figures at one tick, and what is known of routing."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from estimator.estimate import PropagationBasis, Status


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


class Routing(NamedTuple):
    """What one source knows of how a node routes. `Engine.declare_routing` describes the fields."""

    multipath: frozenset[frozenset[str]]
    under_shares: frozenset[str]
    costs: Mapping[str, float]
