"""Probe results as arrays, and what is known of the queues at a link's two ends.

A probe may say how long it waited in each end's queue, and that is then taken out exactly. If it
does not, the figures of the sampled queue have to explain that part of its delay and loss.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.estimate import ClassEstimate, LinkEstimate
from estimator.report import Probe

# Above this utilization, a queue may not have been empty for any probe.
_SATURATED = 0.9


class KnownQueue(NamedTuple):
    """A sampled queue over one interval. A queue that nobody reports has the defaults."""

    wait_seconds: float = 0.0
    # The wait of the slowest class, which may be the one that the probes are in.
    worst_wait_seconds: float = 0.0
    drops: bool = False
    saturated: bool = False

    @classmethod
    def of(cls, links: Sequence[LinkEstimate]) -> "KnownQueue":
        """The worst of these links, any of which the probes may have taken."""
        queue = cls()
        for link in links:
            parts: list[LinkEstimate | ClassEstimate] = [link, *link.classes]
            fixed = link.propagation_seconds or 0
            waits = [max((part.delay_seconds or 0) - fixed, 0) for part in parts]
            saturated = link.status == "overloaded" or (link.utilization or 0) > _SATURATED
            queue = queue.or_worse(cls(waits[0], max(waits), bool(link.loss), saturated))
        return queue

    def or_worse(self, other: "KnownQueue") -> "KnownQueue":
        return KnownQueue._make(map(max, self, other))


class Answers(NamedTuple):
    """The answered probes in order of time. The waits that they measured are taken out."""

    time: Floats
    round_trip: Floats
    # It includes the offset between the two clocks, and is NaN if the far end gave no time.
    forward: Floats
    local_wait: Floats
    # What the queues that a probe did not measure may have added to it, on average and at worst.
    explained: Floats
    worst_explained: Floats


class Fates(NamedTuple):
    """The probes that count towards this direction's hidden loss, in order of time."""

    time: Floats
    lost: Bools
    direction_unknown: Bools


class Results(NamedTuple):
    answers: Answers
    fates: Fates
    # Whether the round trips can show the floor, which a full queue in all of them would hide.
    show_floor: bool


def read_results(
    timed: Sequence[tuple[float, Probe]], local: KnownQueue, remote: KnownQueue
) -> Results:
    """Each probe comes with the time at which it was sent, on its node's time line."""
    rows = [
        (
            time,
            probe.round_trip_seconds,
            probe.forward_seconds,
            probe.local_queue_seconds,
            probe.remote_queue_seconds,
            probe.lost == "forward",
            probe.lost == "back",
        )
        for time, probe in timed
    ]
    table = np.array(rows, float).reshape(-1, 7)
    table = table[np.argsort(table[:, 0], kind="stable")]
    time, round_trip, forward, local_wait, remote_wait, lost_forward, lost_back = table.T
    answered = ~np.isnan(round_trip)
    includes_local, includes_remote = np.isnan(local_wait), np.isnan(remote_wait)
    local_wait, remote_wait = np.nan_to_num(local_wait), np.nan_to_num(remote_wait)

    # With a one-way time, the far end's queue is in the other direction and explains nothing.
    mixed = includes_remote & np.isnan(forward)
    answers = Answers(
        time=time,
        round_trip=np.maximum(round_trip - local_wait - remote_wait, 0),
        forward=forward - local_wait,
        local_wait=local_wait,
        explained=includes_local * local.wait_seconds + mixed * remote.wait_seconds,
        worst_explained=includes_local * local.worst_wait_seconds
        + mixed * remote.worst_wait_seconds,
    )

    # A full queue does not drop probes and traffic alike, so its share cannot be subtracted.
    # Instead, a loss is left out if a queue that is dropping packets may have caused it.
    lost = ~answered & (lost_back == 0)
    direction_unknown = lost & (lost_forward == 0)
    counts = ~(lost & includes_local & local.drops | direction_unknown & remote.drops)
    behind_full_queue = includes_local & local.saturated | includes_remote & remote.saturated
    return Results(
        Answers._make(column[answered] for column in answers),
        Fates(time[counts], lost[counts], direction_unknown[counts]),
        show_floor=np.count_nonzero(answered & ~behind_full_queue) * 4 >= answered.sum(),
    )
