"""The averages over one interval: utilization, loss and the delay of one more packet.

The load comes from the counters, or without them from the share of samples that show a backlog.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimator.arrays import (
    Bools,
    Floats,
    Ints,
    fill_unknown,
    join_rows,
    last_of_each,
    mean_by,
    pick,
    ratio,
    ratio_by,
    sum_by,
    take_rows,
)
from estimator.delay import dispatch
from estimator.delay.bundles import as_bundles
from estimator.ingest.backlog import Backlogs, limit_packets, mean_backlog_packets
from estimator.ingest.batch import NewSamples
from estimator.ingest.counters import ETHERNET_FRAMING_BYTES, LOSSY_SHARE
from estimator.ingest.records import NO_COUNTER
from estimator.ingest.window import Facts

# Counters may leave out more framing than Ethernet's, so a lossy line counts as full from this
# offered load. Loss on a line that carries less than the second load has another cause, such as a
# policer.
_FULL_OFFERED, _HIGH_LOAD = 0.9, 0.7

# A model's mean backlog of each line in packets, from each sample's row, and the line's load, loss,
# whether it is overflowing, and its buffer limit.
ExpectedPackets = Callable[[Ints, Floats, Floats, Bools, Floats], Floats]


@dataclass(frozen=True)
class Interval:
    """The averages of one interval, with a row for each link of a batch. NaN is unknown."""

    samples: Floats
    utilization: Floats
    loss: Floats
    # What the lines that are up sent, by their counters. Columns: bits and packets a second.
    throughput: Floats
    # Columns: dispatch, pooled, pooled_upper, lines_only.
    estimates: Floats
    # The share of samples in which every buffer was full.
    full: Floats
    # The loss in the link's interval before this one.
    earlier_loss: Floats
    # 1 if a line that gives no backlog loses packets at a load that would fill it.
    overflowing: Floats
    # These have a column per line. The first is known only from counters.
    counted_utilization: Floats
    line_utilization: Floats
    line_packets: Floats

    def following(self, previous: "Interval") -> "Interval":
        """This interval, with the figures of the previous one for links that sent no report.

        It may hold several intervals, one after another, each with as many rows as `previous`.
        """
        both, size = join_rows([previous, self]), len(previous.samples)
        places = np.arange(len(both.samples)).reshape(-1, size)
        heard = both.samples.reshape(-1, size) > 0
        latest = np.maximum.accumulate(np.where(heard, places, places[0])).ravel()
        both.earlier_loss[size:] = both.loss[latest[:-size]]
        return take_rows(both, latest[size:])


def unknown_interval(rows: int, width: int) -> Interval:
    """The interval before the first."""
    zero, unknown = np.zeros(rows), np.full(rows, np.nan)
    estimates, of_lines = np.full((rows, 4), np.nan), np.full((3, rows, width), np.nan)
    sent = np.full((rows, 2), np.nan)
    return Interval(zero, unknown, unknown, sent, estimates, unknown, unknown, zero, *of_lines)


def summarise(new: NewSamples, facts: Facts, expected: ExpectedPackets, seconds: float) -> Interval:
    """Average the new samples. `expected` stands in for lines that do not report their queue."""
    records, deltas = new.records, new.deltas
    rates = records.rate_bps
    size = len(facts.rate_bps)
    rows = _rows_of_recent(new, seconds, size)

    def mean(values: Floats) -> Floats:
        return mean_by(rows, values, size + 1)[:size]

    def share(top: Floats, bottom: Floats) -> Floats:
        return ratio_by(rows, top, bottom, size + 1)[:size]

    counted = np.minimum(share(8 * deltas.bytes, rates * deltas.seconds[:, None]), 1)
    has_counters = (records.counters[..., :2] != NO_COUNTER).any(axis=2)
    means = mean_backlog_packets(records, new.packet_bytes)
    busy = fill_unknown(np.sign(new.backlogs.packets), means / (1 + means))
    inferred = share(np.where(has_counters, np.nan, busy) * rates, rates)
    loads = fill_unknown(counted, inferred)
    capacity = mean(rates)
    seconds_up = np.where(rates > 0, deltas.seconds[:, None], np.nan)
    up_share = mean((rates > 0).astype(float))
    sent = [
        (share(each, seconds_up) * up_share).sum(axis=1, where=up_share != 0)
        for each in (8 * deltas.bytes, deltas.packets)
    ]

    drops = sum_by(rows, deltas.drops + 0 * deltas.packets, size + 1)[:size].sum(axis=1)
    offered = deltas.drops + deltas.packets
    loss_known = ~np.isnan(mean(offered)).all(axis=1)
    loss = drops / np.maximum(sum_by(rows, offered, size + 1)[:size].sum(axis=1), 1e-300)

    framed = share(
        8 * (deltas.bytes + ETHERNET_FRAMING_BYTES * deltas.packets),
        rates * deltas.seconds[:, None],
    )
    line_loss = share(deltas.drops, offered)
    overflowing = (
        np.isnan(mean(busy))
        & (line_loss > LOSSY_SHARE)
        & (framed >= np.maximum(_FULL_OFFERED * (1 - line_loss), _HIGH_LOAD))
    )

    backlogs, of_sample = new.backlogs, records.row
    if np.isnan(backlogs.packets).any():
        limits = limit_packets(records, new.packet_bytes)
        figures = pick(loads, of_sample), pick(line_loss, of_sample), pick(overflowing, of_sample)
        packets = fill_unknown(means, expected(of_sample, *figures, limits))
        backlogs = _with_averages(new, packets, figures[0])
    delays, at_least_one, full = _delays(new, backlogs)
    packet_rates = ratio(facts.rate_bps, 8 * facts.packet_bytes[:, None])
    lines_only = dispatch.lines_only_delay(packet_rates, mean(at_least_one))
    return Interval(
        samples=np.bincount(rows, minlength=size + 1)[:size].astype(float),
        utilization=ratio((loads * capacity).sum(axis=1, where=capacity > 0), capacity.sum(axis=1)),
        loss=np.where(loss_known, loss, np.nan),
        throughput=np.column_stack(sent),
        estimates=np.column_stack([mean(delays), lines_only]),
        full=mean(full.astype(float)),
        earlier_loss=np.full(size, np.nan),
        overflowing=overflowing.any(axis=1).astype(float),
        counted_utilization=counted,
        line_utilization=loads,
        line_packets=mean(np.where(rates > 0, backlogs.packets, np.nan)),
    )


def _rows_of_recent(new: NewSamples, seconds: float, size: int) -> Ints:
    """Each sample's row; or a spare row, if it came in a burst and is over an interval old."""
    rows, times = new.records.row, new.records.time
    last = last_of_each(rows)
    newest = np.zeros(size)
    newest[rows[last]] = times[last]
    return np.where(times >= newest[rows] - seconds, rows, size)


def _with_averages(new: NewSamples, packets: Floats, loads: Floats) -> Backlogs:
    """Where a line gives no instant's backlog, its average stands in: reported, or modelled."""
    backlogs = new.backlogs
    unseen = np.isnan(backlogs.packets)
    busy = np.fmin(fill_unknown(loads, packets / (1 + packets)), packets)
    step = backlogs.packet_seconds
    return replace(
        backlogs,
        packets=np.where(unseen, packets, backlogs.packets),
        bytes=np.where(unseen, packets * new.packet_bytes[:, None], backlogs.bytes),
        waiting_seconds=np.where(unseen, (packets - busy) * step, backlogs.waiting_seconds),
        remaining_seconds=np.where(unseen, busy * step / 2, backlogs.remaining_seconds),
    )


def _delays(new: NewSamples, backlogs: Backlogs) -> tuple[Floats, Floats, Bools]:
    """Per sample: the first three estimates, each line's max(1, q), and whether all are full."""
    records = new.records
    bundles, known = as_bundles(records, backlogs, new.packet_bytes)
    usable = known.nonzero()[0]
    at_least_one = 1 + backlogs.waiting_seconds / backlogs.packet_seconds
    exact = dispatch.shortest_dispatch_delay(bundles)
    hashed = records.hashed[usable]
    if hashed.any():
        exact[hashed] = dispatch.hash_dispatch_delay(take_rows(bundles, hashed))
    pooled = (bundles.backlog_seconds / bundles.packet_seconds, pick(at_least_one, usable))
    figures = [exact, *(dispatch.pooled_delay(bundles, each) for each in pooled)]
    delays, full = (
        np.full((len(records.row), 3), np.nan, order="F"),
        np.zeros(len(records.row), bool),
    )
    delays[usable], full[usable] = np.transpose(figures), bundles.all_full()
    return delays, np.where(records.rate_bps > 0, at_least_one, np.nan), full
