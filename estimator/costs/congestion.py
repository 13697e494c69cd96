"""Whether a link is jammed, busy or calm, from figures that are noisy."""

from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats, fill_unknown
from estimator.costs.policy import MeasuredLinks, State
from estimator.delay.overload import LOSSY_SHARE, SATURATED_UTILIZATION

REMEMBERS = (
    "smoothed_utilization",
    "smoothed_wait_packets",
    "smoothed_loss",
    "suspect_intervals",
    "suspect_wait_packets",
)

# Changes of load, in link capacities: one that is no noise, and one that fits on no like link.
LUMP, HUGE_LUMP = 0.07, 0.6

# Queues, as multiples of the dead zone. The last is a sum over the intervals of a suspect run.
_NOTABLE, _LONG, _CLIPPED, _STANDING = 2, 4.5, 8, 30
# On a nearly full link, chance alone makes long queues.
_STANDING_IF_NEARLY_FULL = 90
# Those queues must stay clear of the noise, however small the dead zone is.
_LEAST_UNIT_PACKETS = 2
_BUSY_UTILIZATION = 0.8
# Less is usual for a small buffer near its capacity, and shedding such traffic does harm.
_SPILLING = 0.05
# One burst can saturate a shorter interval, so it takes a run of those to make a jam.
_TELLING_SECONDS, _TELLING_INTERVALS = 2.5, 3
_WAIT_MEMORY_SECONDS = 16


class Congestion(NamedTuple):
    # Overloaded, or a long queue stands or spills.
    jammed: Bools
    # Not jammed, but the usual queue is beyond the dead zone.
    busy: Bools
    # For how many intervals in a row it has looked like a jam.
    run: Floats
    # The wait beyond the dead zone.
    excess_seconds: Floats
    # From 0 to 1, as that grows to a second dead zone; 1 in a jam.
    severity: Floats
    # What is offered, dropped traffic included, as a share of the capacity.
    load: Floats


def diagnose(links: MeasuredLinks, state: State, dead_zone_packets: float) -> Congestion:
    unit = max(dead_zone_packets, _LEAST_UNIT_PACKETS)
    wait = links.wait_seconds / links.packet_seconds
    queued = wait > dead_zone_packets
    utilization = fill_unknown(links.utilization, state["smoothed_utilization"])
    saturated = utilization >= SATURATED_UTILIZATION

    def smooth(name: str, values: Floats, seconds: float) -> Floats:
        weight = np.minimum(links.elapsed_seconds / seconds, 1)
        state[name] = state[name] + weight * (values - state[name])
        return state[name]

    usual_utilization = smooth("smoothed_utilization", utilization, _TELLING_SECONDS)

    overloaded = links.overloaded & queued | (links.overloaded | saturated) & (
        links.loss > LOSSY_SHARE
    )
    # Bursts overflow a small buffer, though it empties between them and the line is never full.
    usual_loss = smooth("smoothed_loss", links.loss, _TELLING_SECONDS)
    spilling = (usual_loss > _SPILLING) & (wait > unit * _NOTABLE)
    suspect = overloaded | spilling | (wait > unit * np.where(saturated, _NOTABLE, _LONG))
    run = state["suspect_intervals"] = suspect * (state["suspect_intervals"] + 1)
    total = state["suspect_wait_packets"] = suspect * (state["suspect_wait_packets"] + wait)
    nearly_full = (utilization > _BUSY_UTILIZATION) & ~saturated
    standing = total >= unit * np.where(nearly_full, _STANDING_IF_NEARLY_FULL, _STANDING)
    jammed = (run >= _TELLING_INTERVALS) & (overloaded | standing | spilling)
    jammed |= overloaded & (links.elapsed_seconds >= _TELLING_SECONDS)

    # A jam's queue is left out, or the link would seem busy long after it has shed the traffic.
    usual = np.where(jammed, state["smoothed_wait_packets"], np.minimum(wait, _CLIPPED * unit))
    usual_wait = smooth("smoothed_wait_packets", usual, _WAIT_MEMORY_SECONDS)
    excess = np.maximum(np.where(jammed, wait, usual_wait) - dead_zone_packets, 0)
    # Utilization tells a busy link from unlucky samples; but bursts queue on a quiet link too.
    believable = (usual_utilization > _BUSY_UTILIZATION) | queued & (usual_wait > _NOTABLE * unit)
    return Congestion(
        jammed=jammed,
        busy=~jammed & (excess > 0) & believable,
        run=run,
        excess_seconds=excess * links.packet_seconds,
        severity=np.where(jammed, 1, np.minimum(excess / unit, 1)),
        load=usual_utilization / (1 - np.minimum(links.loss, 0.5)),
    )
