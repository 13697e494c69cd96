"""The wait in each queue of a scheduler, for Poisson arrivals at given loads.

The model is M/G/1 with head-of-line priority. A fair scheduler fits into it by max-min fairness:
another queue's traffic is served along with a queue's own as far as their weighted loads are equal,
and after it beyond that. A queue waits at least as it would on a line of its available rate, which
covers ceilings. Means are Cobham's formula, and `queueing.PriorityMG1` gives the distributions.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

import queueing
from estimator.arrays import Floats
from estimator.classes.scheduler import Scheduler
from estimator.delay.distribution import Delays
from estimator.delay.overload import SATURATED_UTILIZATION
from estimator.delay.quantiles import LOG_TAILS, at_log_tails, mean_of
from estimator.traffic.model import limited

# The size of a sparse flow's packets, which is about that of a voice packet.
SPARSE_PACKET_BYTES = 200
# Packets of one class are taken to be nearly of one size. With exactly one size the solver would
# take ten times as long.
_SIZE_STAGES = 32
_CACHED_SHAPES = 4096
_LEAST_SPARE = 1 - SATURATED_UTILIZATION


class Competition(NamedTuple):
    """The loads that are served before a queue, with it and after it, and their packets' sizes.

    The sizes are multiples of the size of the packets that are served with it.
    """

    before: float
    own: float
    after: float
    size_before: float = 1.0
    size_after: float = 1.0


class Wait(NamedTuple):
    """The model of one queue. Times are in seconds, and rates are shares of the line's rate."""

    # The mean wait without a buffer limit. For a saturated queue it is that just below saturation.
    mean: float
    competition: Competition
    packet_seconds: float
    offered: float
    available: float
    saturated: bool
    # The longest wait that the buffer allows. It is infinite if that is unknown.
    longest: float

    @property
    def spare(self) -> float:
        return max(self.available - self.offered, 0)

    @property
    def known(self) -> bool:
        """A saturated queue has no steady state, unless its buffer sets one."""
        return not self.saturated or (math.isfinite(self.longest) and self.offered > 0)

    def mean_delay(self) -> float | None:
        """The mean of `delays` without the solver, for which the wait is taken as exponential."""
        if not self.known:
            return None
        return self.packet_seconds + self._in_buffer(self.mean * LOG_TAILS)[0]

    def delays(self) -> Delays | None:
        """The distribution of the wait and the packet's own sending time."""
        if not self.known:
            return None
        mean, waits = 0.0, 0 * LOG_TAILS
        if self.mean > 0:
            # A packet waits if it finds the line busy.
            busy = min(sum(self.competition[:3]), 1)
            log_tails = LOG_TAILS + math.log(busy)
            shape = at_log_tails(_shape(*_rounded(self.competition)), np.maximum(log_tails, 0))
            # In heavy traffic every wait is exponential.
            mean, waits = self._in_buffer(
                self.mean * (LOG_TAILS if self.saturated else shape / busy)
            )
        return Delays(mean + self.packet_seconds, waits + self.packet_seconds, "modelled")

    def _in_buffer(self, waits: Floats) -> tuple[float, Floats]:
        """The mean and the quantiles of these waits as the buffer limit changes them."""
        if not self.saturated and self.longest > 10 * waits[-1]:
            return self.mean, waits
        if not waits[-1] > 0:
            return 0.0, waits
        spare = 1 - self.offered / self.available
        scaled = waits * max(spare, _LEAST_SPARE)
        cut = limited(scaled, np.array([spare]), np.array([self.longest]))
        return float(self.mean * mean_of(cut) / mean_of(waits)), np.maximum.accumulate(cut)


class Interference(NamedTuple):
    """What the packets of the other queues do to those of one queue."""

    # The mean time and the probability that they hold up a packet that finds its queue empty.
    blocked_seconds: float
    blocked_chance: float
    # The variance that more urgent packets add to the time that a backlog takes, over that time.
    dispersion_seconds: float


class Model(NamedTuple):
    """The waits of each queue's own packets, and of a sparse flow in each queue."""

    queues: list[Wait]
    sparse: list[Wait]
    interference: list[Interference]


def solve(scheduler: Scheduler, offered: Floats, packet_seconds: Floats) -> Model:
    """`offered` has each queue's load, and last the load of the line that no queue accounts for.

    That traffic is taken to be served last. `packet_seconds` has the same elements.
    """
    (offered, (unlisted,)), sizes = np.split(offered, [-1]), packet_seconds[:-1]
    available = np.maximum(scheduler.available(offered), 1e-9)
    carried = np.minimum(offered, available)
    most = np.minimum(scheduler.saturating(offered), SATURATED_UTILIZATION * available)
    saturated, own = offered >= most, np.clip(most, 0, offered)
    spare = available - own

    # Within its assured rate, a queue yields only to what the more urgent ones are assured of.
    urgent = carried @ scheduler.before.T
    yielding = np.minimum((offered + 1e-12) / (scheduler.assured + 1e-12), 1)
    fits = scheduler.assured_first | (scheduler.assured + scheduler.assured[:, None] <= 1)
    assured = (scheduler.before & fits) @ np.minimum(carried, scheduler.assured)
    urgent = assured + yielding * (urgent - assured)
    urgent = np.minimum(urgent, 1 - available)
    level = (carried + 1e-30) / scheduler.weight
    relative = level / level[:, None]
    along = (scheduler.beside / np.maximum(relative, 1)) @ carried
    lighter = (scheduler.beside * np.maximum(1 - relative**2, 0)) @ carried
    before = np.minimum(urgent + lighter, 1 - available)
    through = np.minimum(urgent + along + own, 1 - spare)

    # The mean time that is left of the packet in service: in all, and from each queue.
    parts = carried * sizes / 2
    residual, busy = (
        parts.sum() + unlisted * packet_seconds[-1] / 2,
        min(carried.sum() + unlisted, 1),
    )
    of_urgent = scheduler.before @ parts
    size_before = 2 * (of_urgent + 1e-30 * sizes) / (scheduler.before @ carried + 2e-30) / sizes
    rest = np.maximum(busy - scheduler.before @ carried - carried, 0)
    size_after = (
        2 * (np.maximum(residual - of_urgent - parts, 0) + 1e-12 * sizes) / (rest + 2e-12) / sizes
    )

    buffered = np.minimum(
        scheduler.limit_packets * sizes, 8 * scheduler.limit_bytes / scheduler.rate_bps
    )
    # Flow queueing keeps its queue far below the limit, by an amount that depends on the flows.
    longest = np.where(
        scheduler.flow_queueing, np.inf, np.maximum(buffered / available - sizes, 1e-12)
    )

    queues, sparse = [], []
    sparse_seconds = 8 * SPARSE_PACKET_BYTES / scheduler.rate_bps
    for k, size in enumerate(sizes.tolist()):
        ratios = size_before[k], size_after[k]
        alone = Competition(0, own[k] / available[k], 0)
        mean, competition = max(
            (
                residual / (1 - before[k]) / (1 - through[k]),
                Competition(before[k], through[k] - before[k], max(busy - through[k], 0), *ratios),
            ),
            (alone.own * size / 2 / spare[k], alone),
        )
        queues.append(
            Wait(mean, competition, size, offered[k], available[k], bool(saturated[k]), longest[k])
        )
        shaper = Competition(0, 0, carried[k] / scheduler.ceiling[k])
        mean, competition = max(
            (
                residual / (1 - urgent[k]) ** 2,
                Competition(urgent[k], 0, max(busy - urgent[k], 0), size_before[k]),
            ),
            (shaper.after * size / 2 / scheduler.ceiling[k], shaper),
        )
        starved = bool(most[k] <= 0)
        sparse.append(Wait(mean, competition, sparse_seconds, 0, 1 - urgent[k], starved, math.inf))
    blocked = (residual - parts) / np.maximum(1 - urgent, _LEAST_SPARE) ** 2
    # A ceiling spaces packets evenly, so only queues without one interrupt at random.
    dispersion = (
        2 * scheduler.before @ (parts * ~scheduler.shaped) / np.maximum(1 - urgent, 0.1) ** 2
    )
    columns = np.maximum(blocked, 0), np.maximum(busy - carried, 1e-12), dispersion
    return Model(queues, sparse, list(map(Interference._make, np.transpose(columns).tolist())))


def _rounded(competition: Competition) -> tuple[float, ...]:
    """The nearest point of a coarse grid, so that few solutions serve all queues.

    Each load is rounded as a share of what the loads before it leave, which keeps the sum below 1.
    """
    before = min(round(competition.before, 1), 0.9)
    left = 1 - competition.before
    own = min(max(round(competition.own / left, 1), 0.001), 0.9)
    after = min(round(4 * competition.after / max(left - competition.own, 1e-9)) / 4, 0.99)
    size_before, size_after = (
        2.0 ** round(math.log2(min(max(size, 1 / 8), 8))) if load else 1.0
        for size, load in zip(competition[3:], (before, after), strict=True)
    )
    own *= 1 - before
    return before, own, after * (1 - before - own), size_before, size_after


@functools.lru_cache(_CACHED_SHAPES)
def _shape(
    before: float, own: float, after: float, size_before: float, size_after: float
) -> Floats:
    """The quantiles of the waits that are not zero, as multiples of their mean."""
    streams = [each for each in ((before, size_before), (own, 1), (after, size_after)) if each[0]]
    queue = queueing.PriorityMG1(
        arrival_rates=[load / size for load, size in streams],
        services=[queueing.Erlang(stages=_SIZE_STAGES, mean=size) for _, size in streams],
    )
    wait = queue.waits[1 if before else 0]
    quantiles = np.append(0, wait.isf(queue.load * np.exp(-LOG_TAILS[1:])))
    return np.asarray(quantiles * queue.load / wait.mean())
