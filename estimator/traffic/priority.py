"""The wait in each queue of a scheduler, for Poisson arrivals at given loads.

The model is M/G/1 with head-of-line priority. A fair scheduler fits into it by max-min fairness:
another queue's traffic is served along with a queue's own as far as their weighted loads are equal,
and after it beyond that. A queue waits at least as it would on a line of its available rate, which
covers ceilings. Means are Cobham's formula, and `queueing.PriorityMG1` gives the distributions.
The axes of the arrays are the links, their lines and the queues.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

import queueing
from estimator.arrays import Bools, Floats, fill_unknown, ratio
from estimator.delay.interval import SATURATED_UTILIZATION
from estimator.delay.quantiles import LOG_TAILS, at_log_tails, mean_of, with_mean
from estimator.delay.scheduler import Schedulers
from estimator.delay.service import Interference
from estimator.traffic.model import limited

# The size of a sparse flow's packets, which is about that of a voice packet.
_SPARSE_PACKET_BYTES = 200
# Packets of one class are taken to be nearly of one size. With exactly one size the solver would
# take ten times as long.
_SIZE_STAGES = 32
_CACHED_SHAPES = 4096
_LEAST_SPARE = 1 - SATURATED_UTILIZATION


@dataclass(frozen=True)
class Waits:
    """The model of each queue. Times are in seconds, and rates are shares of the line's rate."""

    # The mean wait without a buffer limit. For a saturated queue it is that just below saturation.
    mean: Floats
    # Along a last axis: the loads that are served before the queue, with it and after it. Then the
    # sizes of the packets before and after, as multiples of those that are served with it.
    competition: Floats
    packet_seconds: Floats
    offered: Floats
    available: Floats
    saturated: Bools
    # The longest wait that the buffer allows. It is infinite if that is unknown.
    longest: Floats

    @property
    def spare(self) -> Floats:
        return np.maximum(self.available - self.offered, 0)

    @property
    def known(self) -> Bools:
        """A saturated queue has no steady state, unless its buffer sets one."""
        return ~self.saturated | np.isfinite(self.longest) & (self.offered > 0)

    def delays(self, solved: Bools | bool = False) -> Floats:
        """The wait and the packet's own sending time. Unless `solved`, the wait is exponential.

        That gives nearly the same mean, and in heavy traffic it is exact.
        """
        waits = self.mean[..., None] * LOG_TAILS
        if (solved := solved & ~self.saturated & (self.mean > 0)).any():
            # A packet waits if it finds the line busy.
            busy = np.minimum(self.competition[solved][:, :3].sum(axis=1, keepdims=True), 1)
            shapes = np.array([_shape(*_rounded(*c)) for c in self.competition[solved].tolist()])
            shapes = at_log_tails(shapes, np.maximum(LOG_TAILS + np.log(busy), 0))
            waits[solved] = shapes * self.mean[solved, None] / busy
        spare, longest = 1 - (self.offered / self.available)[..., None], self.longest[..., None]
        cut = limited(waits * np.maximum(spare, _LEAST_SPARE), spare, np.minimum(longest, 1e30))
        cut = np.maximum.accumulate(cut * (waits[..., -1:] > 0), axis=-1)
        mean = self.mean * fill_unknown(ratio(mean_of(cut), mean_of(waits)), 1)
        return with_mean(cut, mean) + np.where(self.known, self.packet_seconds, np.nan)[..., None]


def solve(
    schedulers: Schedulers, offered: Floats, sizes: Floats, unlisted: Floats, unlisted_size: Floats
) -> tuple[Waits, Waits, Interference]:
    """The waits of each queue's own packets, and those of a sparse flow in each queue.

    `sizes` are the times that packets take. The line's `unlisted` load is taken to be served last.
    """

    def over(queues: Bools | Floats, values: Floats) -> Floats:
        return np.asarray((queues * values[..., None, :]).sum(axis=-1))

    earlier, beside, assured = schedulers.before, schedulers.beside, schedulers.assured
    available = np.maximum(schedulers.available(offered), 1e-9)
    carried = np.minimum(offered, available)
    most = np.minimum(schedulers.saturating(offered), SATURATED_UTILIZATION * available)
    own, all_urgent = np.clip(most, 0, offered), over(earlier, carried)
    spare = available - own

    # Within its assured rate, a queue yields only to what the more urgent ones are assured of.
    yielding = np.minimum((offered + 1e-12) / (assured + 1e-12), 1)
    fits = schedulers.assured_first | (assured[..., None, :] + assured[..., None] <= 1)
    promised = over(earlier & fits, np.minimum(carried, assured))
    urgent = np.minimum(promised + yielding * (all_urgent - promised), 1 - available)
    level = (carried + 1e-30) / schedulers.weight
    relative = level[..., None, :] / level[..., None]
    lighter = over(beside * np.maximum(1 - relative**2, 0), carried)
    before = np.minimum(urgent + lighter, 1 - available)
    through = np.minimum(urgent + over(beside / np.maximum(relative, 1), carried) + own, 1 - spare)

    # The mean time that is left of the packet in service: from each queue, and in all.
    parts = carried * sizes / 2
    residual = parts.sum(axis=-1, keepdims=True) + unlisted * unlisted_size / 2
    busy, of_urgent = (
        np.minimum(carried.sum(axis=-1, keepdims=True) + unlisted, 1),
        over(earlier, parts),
    )
    size_before = 2 * (of_urgent + 1e-30 * sizes) / (all_urgent + 2e-30) / sizes
    rest = np.maximum([residual - of_urgent - parts, busy - all_urgent - carried], 0)
    size_after = 2 * (rest[0] + 1e-12 * sizes) / (rest[1] + 2e-12) / sizes

    def longer(in_line: tuple[Floats, ...], alone: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        """Of two means, each with its competition, the longer."""
        chosen = np.where(in_line[0] > alone[0], in_line, alone)
        return chosen[0], np.moveaxis(chosen[1:], 0, -1)

    zero, one, load, shaper = (
        0 * sizes,
        0 * sizes + 1,
        own / available,
        carried / schedulers.ceiling,
    )
    cobham, after = residual / (1 - before) / (1 - through), np.maximum(busy - through, 0)
    in_line = cobham, before, through - before, after, size_before, size_after
    of_own = longer(in_line, (load * sizes / 2 / spare, zero, load, zero, one, one))
    in_line = (
        residual / (1 - urgent) ** 2,
        urgent,
        zero,
        np.maximum(busy - urgent, 0),
        size_before,
        one,
    )
    of_sparse = longer(
        in_line, (shaper * sizes / 2 / schedulers.ceiling, zero, zero, shaper, one, one)
    )

    buffered = np.minimum(
        schedulers.limit_packets * sizes, 8 * schedulers.limit_bytes / schedulers.rate_bps
    )
    # Flow queueing keeps its queue far below the limit, by an amount that depends on the flows.
    longest = np.where(
        schedulers.flow_queueing, np.inf, np.maximum(buffered / available - sizes, 1e-12)
    )
    sparse_seconds = zero + 8 * _SPARSE_PACKET_BYTES / schedulers.rate_bps
    # A ceiling spaces packets evenly, so only queues without one interrupt at random.
    dispersion = 2 * over(earlier, parts * ~schedulers.shaped) / np.maximum(1 - urgent, 0.1) ** 2
    blocked = np.maximum(residual - parts, 0) / np.maximum(1 - urgent, _LEAST_SPARE) ** 2
    return (
        Waits(*of_own, sizes, offered, available, offered >= most, longest),
        Waits(*of_sparse, sparse_seconds, zero, 1 - urgent, most <= 0, zero + np.inf),
        Interference(blocked, np.maximum(busy - carried, 1e-12), dispersion),
    )


def _rounded(before: float, own: float, after: float, *sizes: float) -> tuple[float, ...]:
    """The nearest point of a coarse grid, so that few solutions serve all queues.

    Each load is rounded as a share of what the loads before it leave, which keeps the sum below 1.
    """
    left, before = 1 - before, min(round(before, 1), 0.9)
    after = min(round(4 * after / max(left - own, 1e-9)) / 4, 0.99)
    own = min(max(round(own / left, 1), 0.001), 0.9) * (1 - before)
    size_before, size_after = (
        2.0 ** round(math.log2(min(max(size, 1 / 8), 8))) if load else 1.0
        for size, load in zip(sizes, (before, after), strict=True)
    )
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
