"""The load, loss and packet size of each queue of a line over a stretch of its samples."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats, fill_unknown, ratio
from estimator.classes.samples import Samples
from estimator.classes.scheduler import Scheduler


@dataclass(frozen=True)
class Loads:
    """An element for each queue. NaN is unknown."""

    # The share of the line's rate that the queue sends.
    carried: Floats
    # The share of its packets that it drops.
    loss: Floats
    # The share of the line's rate that those packets would have taken.
    dropped: Floats
    # The time that the line takes to send one of its packets, on average.
    packet_seconds: Floats

    @property
    def packets_per_second(self) -> Floats:
        return self.carried / self.packet_seconds


def sent_shares(samples: Samples, scheduler: Scheduler, line_load: float) -> Floats:
    """The share of the line that each queue used in the step before each sample.

    A queue that has no counters is taken to send all that it may whenever it has a backlog, but
    on average no more than `line_load` leaves for it. That is NaN if the line has no counters,
    and the line's rate is then the bound.
    """
    shares = ratio(8 * samples.bytes, samples.seconds * scheduler.rate_bps)
    uncounted = ~samples.counted
    if uncounted.any():
        busy = np.sign(samples.backlog_bytes)
        offered = np.nan_to_num(np.where(uncounted, busy, shares))
        shares = np.where(uncounted, busy * scheduler.available(offered), shares)
        means = np.nan_to_num(ratio_of_sums(shares, np.ones_like(shares)))
        left = np.maximum(np.fmin(line_load, 1) - means @ samples.counted, 0)
        shares[:, uncounted] *= np.fmin(ratio(left, means @ uncounted), 1)
    return shares


def average_loads(
    samples: Samples, sent: Floats, rows: slice, packet_bytes: Floats, rate_bps: float
) -> Loads:
    """The averages over these rows of the samples.

    `sent` is from `sent_shares`. `packet_bytes` is used for the queues that sent nothing.
    """
    packets, drops = samples.packets[rows], samples.drops[rows]
    seconds = np.where(samples.counted, samples.seconds[rows], 1)
    sizes = ratio_of_sums(samples.bytes[rows], packets)
    lossless = np.where((drops == 0).any(axis=0), 0, np.nan)
    packet_seconds = 8 * np.where(sizes >= 1, sizes, packet_bytes) / rate_bps
    carried = ratio_of_sums(sent[rows] * seconds, seconds)
    return Loads(
        carried=np.minimum(carried, 1),
        loss=fill_unknown(ratio_of_sums(drops, drops + packets), lossless),
        dropped=ratio_of_sums(drops, samples.seconds[rows]) * packet_seconds,
        packet_seconds=packet_seconds,
    )


def ratio_of_sums(top: Floats, bottom: Floats) -> Floats:
    """The ratio of two sums down each column, over the rows where both are known."""
    known = ~np.isnan(top + bottom)
    return ratio(top.sum(axis=0, where=known), bottom.sum(axis=0, where=known))
