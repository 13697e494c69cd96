"""What was measured over one interval: load, loss, overload, and the delay of one more packet.

The load comes from the counters, or without them from the share of samples that show a backlog.
The evidence of overload is a line that is busy all the time, lasting loss at a high load, or a
backlog that never empties and that overflows or grows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimator.arrays import (
    Bools,
    Floats,
    Ints,
    Table,
    fill_unknown,
    join_rows,
    last_of_each,
    mean_by,
    pick,
    ratio,
    ratio_by,
    sum_by,
    take_rows,
    with_rows,
)
from estimator.delay import dispatch
from estimator.delay.packets import read_lines
from estimator.ingest.backlog import Backlogs, limit_packets, mean_backlog_packets
from estimator.ingest.batch import NewSamples
from estimator.ingest.counters import ETHERNET_FRAMING_BYTES, LOSSY_SHARE
from estimator.ingest.window import Facts, History

SATURATED_UTILIZATION = 0.98
# Counters may leave out more framing than Ethernet's, so a lossy line counts as full from this
# offered load. Loss on a line that carries less than the second load has another cause, such as a
# policer.
_FULL_OFFERED, _HIGH_LOAD = 0.9, 0.7
# A load or a trend needs this many samples of the backlog, so a shorter interval borrows from the
# ones before it. A load borrows up to the second number, and with under the third it is unknown.
ENOUGH_SAMPLES, _BORROWED_SAMPLES, _LEAST_SAMPLES = 8, 32, 4
# The backlog's correlation with time must exceed the 0.87 that one jump between levels can reach.
_TREND_CORRELATION, _TREND_PACKETS = 0.9, 5

# A model's mean backlog of each line in packets, from each sample's row, and the line's load, loss,
# whether it is overflowing, and its buffer limit.
ExpectedPackets = Callable[[Ints, Floats, Floats, Bools, Floats], Floats]


@dataclass(frozen=True)
class Interval:
    """The averages of one interval, with a row for each link of a batch. NaN is unknown."""

    samples: Floats
    utilization: Floats
    loss: Floats
    # The loss in the link's interval before this one.
    earlier_loss: Floats
    # What the lines that are up sent, by their counters.
    throughput_bps: Floats
    throughput_pps: Floats
    controller_packets: Floats
    # The share of samples in which every buffer was full.
    full: Floats
    # These have a column for each line. The first is known only from counters.
    counted_utilization: Floats
    line_utilization: Floats
    line_loss: Floats
    # The line gives no backlog, and loses packets at a load that would fill it.
    overflowing: Bools


@dataclass(frozen=True)
class OneMorePacket:
    """The mean delay of one more packet over the interval, and the backlogs that it rests on."""

    # Columns: dispatch, pooled, pooled_upper, lines_only.
    estimates: Floats
    line_packets: Floats


def or_last(new: Table, last: Table | None, heard: Bools, per_tick: int) -> tuple[Table, Table]:
    """The new rows, with a link's last row where it was not `heard`; and the rows a tick before.

    `new` may hold several ticks, one after another. `last` has the rows of the tick before those.
    """
    both = join_rows([last or with_rows(take_rows(new, np.s_[:per_tick]), np.s_[:]), new])
    places = np.arange(per_tick + len(heard)).reshape(-1, per_tick)
    places[1:] = np.where(heard.reshape(-1, per_tick), places[1:], 0)
    latest = np.maximum.accumulate(places).ravel()
    return take_rows(both, latest[per_tick:]), take_rows(both, latest[:-per_tick])


def measure(
    new: NewSamples, live: Ints, history: History, facts: Facts, seconds: float
) -> Interval:
    """Average the new samples."""
    records, deltas, size = new.records, new.deltas, len(facts.rate_bps)
    rows, rates = _rows_of_recent(new, seconds, size), records.rate_bps

    def mean(values: Floats) -> Floats:
        return mean_by(rows, values, size + 1)[:size]

    def share(top: Floats, bottom: Floats) -> Floats:
        return ratio_by(rows, top, bottom, size + 1)[:size]

    bits = rates * deltas.seconds[:, None]
    counted = np.minimum(share(8 * deltas.bytes, bits), 1)
    means = mean_backlog_packets(records, new.packet_bytes)
    busy = fill_unknown(np.sign(new.backlogs.packets), means / (1 + means))
    loads = fill_unknown(
        counted, share(np.where(records.has_counters, np.nan, busy) * rates, rates)
    )
    capacity, up = mean(rates), mean(np.sign(rates))
    seconds_up = np.where(rates > 0, deltas.seconds[:, None], np.nan)
    bps, pps = (
        (share(each, seconds_up) * up).sum(axis=1, where=up != 0)
        for each in (8 * deltas.bytes, deltas.packets)
    )

    offered = deltas.drops + deltas.packets
    drops, packets = (
        sum_by(rows, each, size + 1)[:size].sum(axis=1)
        for each in (deltas.drops + 0 * deltas.packets, offered)
    )
    line_loss = share(deltas.drops, offered)
    framed = share(8 * (deltas.bytes + ETHERNET_FRAMING_BYTES * deltas.packets), bits)
    filled = framed >= np.maximum(_FULL_OFFERED * (1 - line_loss), _HIGH_LOAD)
    full = (dispatch.free_packets(records, new.backlogs, new.packet_bytes) < 1) | (rates == 0)
    interval = Interval(
        samples=np.bincount(rows, minlength=size + 1)[:size].astype(float),
        utilization=ratio((loads * capacity).sum(axis=1, where=capacity > 0), capacity.sum(axis=1)),
        loss=np.where(
            np.isnan(mean(offered)).all(axis=1), np.nan, drops / np.maximum(packets, 1e-300)
        ),
        earlier_loss=np.full(size, np.nan),
        throughput_bps=bps,
        throughput_pps=pps,
        controller_packets=mean(records.controller_packets),
        full=mean(full.all(axis=1) * rates.any(axis=1).astype(float)),
        counted_utilization=counted,
        line_utilization=loads,
        line_loss=line_loss,
        overflowing=np.isnan(mean(busy)) & (line_loss > LOSSY_SHARE) & filled,
    )
    _borrow_samples(interval, live, history, facts)
    return interval


def _rows_of_recent(new: NewSamples, seconds: float, size: int) -> Ints:
    """Each sample's row; or a spare row, if it came in a burst and is over an interval old."""
    rows, times = new.records.row, new.records.time
    last = last_of_each(rows)
    newest = np.zeros(size)
    newest[rows[last]] = times[last]
    return np.where(times >= newest[rows] - seconds, rows, size)


def _borrow_samples(interval: Interval, live: Ints, history: History, facts: Facts) -> None:
    """Replace, in place, the loads that were inferred from too few backlogs."""
    few = ~facts.has_counters & (interval.samples > 0) & (interval.samples < ENOUGH_SAMPLES)
    for rows in history.groups(live[few[live]]):
        lines = read_lines(history.window(rows, facts, newest=_BORROWED_SAMPLES))
        busy = np.where(
            lines.samples < _LEAST_SAMPLES, np.nan, ratio(lines.busy_samples, lines.samples)
        )
        rates = facts.rate_bps[rows]
        # A line that gives its average depth has no busy samples to count.
        loads = np.where((lines.samples > 0) & (rates > 0), busy, interval.line_utilization[rows])
        interval.line_utilization[rows] = loads
        interval.utilization[rows] = ratio(
            (loads * rates).sum(axis=1, where=rates > 0), rates.sum(axis=1)
        )


def overloaded(interval: Interval, live: Ints, history: History, facts: Facts) -> Bools:
    """Whether each row is overloaded, by its counters and, if it is `live`, by its backlog."""
    counted, loss = interval.counted_utilization, interval.loss
    has_counters = np.asarray(~np.isnan(counted).all(axis=1))
    over: Bools = has_counters & (interval.utilization >= SATURATED_UTILIZATION)
    # A hash cannot move flows off a full line, however idle the others are.
    over |= facts.hashed & (counted >= SATURATED_UTILIZATION).any(axis=1)
    over |= interval.overflowing.any(axis=1) & (interval.earlier_loss > LOSSY_SHARE)
    # Full line buffers only hint at loss: the controller may be holding the rest.
    overflowing = np.where(np.isnan(loss), interval.full > 0.5, loss > LOSSY_SHARE)
    for rows in history.groups(live[(over | overflowing | ~has_counters)[live]]):
        wanted = np.maximum(interval.samples[rows], ENOUGH_SAMPLES)
        window = history.window(rows, facts, newest=int(wanted.max()))
        backlog = window.samples.backlog_packets.astype(float)
        age = np.arange(backlog.shape[1], 0, -1)
        backlog[age > wanted[:, None]] = np.nan
        seen = ~np.isnan(backlog)
        empty = ratio((backlog == 0).sum(axis=1), seen.sum(axis=1))
        growing = ~has_counters[rows] & _rises_steadily(backlog, seen, age)
        standing = (empty == 0) & (seen.sum(axis=1) >= ENOUGH_SAMPLES)
        over[rows] = over[rows] & ~(empty > 0.5) | standing & (overflowing[rows] | growing)
    return over


def _rises_steadily(backlog: Floats, seen: Bools, age: Ints) -> Bools:
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    level = np.where(seen, backlog - np.nansum(backlog, axis=1, keepdims=True) / count, 0)
    time = np.where(seen, (seen * age).sum(axis=1, keepdims=True) / count - age, 0)
    spread = np.sqrt((level**2).sum(axis=1) * (time**2).sum(axis=1))
    correlation = ratio((level * time).sum(axis=1), spread)
    return np.asarray(
        (correlation > _TREND_CORRELATION) & (np.ptp(level, axis=1) >= _TREND_PACKETS)
    )


def one_more_packet(
    new: NewSamples, interval: Interval, facts: Facts, expected: ExpectedPackets, seconds: float
) -> OneMorePacket:
    """Average it over the new samples. `expected` stands in for lines that give no backlog."""
    records, backlogs, size = new.records, new.backlogs, len(facts.rate_bps)
    if np.isnan(backlogs.packets).any():
        rows, limits = records.row, limit_packets(records, new.packet_bytes)
        load, loss = pick(interval.line_utilization, rows), pick(interval.line_loss, rows)
        modelled = expected(rows, load, loss, pick(interval.overflowing, rows), limits)
        packets = fill_unknown(mean_backlog_packets(records, new.packet_bytes), modelled)
        backlogs = _with_averages(new, packets, load)

    bundles, known = dispatch.as_bundles(records, backlogs, new.packet_bytes)
    usable, at_least_one = (
        known.nonzero()[0],
        1 + backlogs.waiting_seconds / backlogs.packet_seconds,
    )
    exact, hashed = dispatch.shortest_dispatch_delay(bundles), records.hashed[usable]
    if hashed.any():
        exact[hashed] = dispatch.hash_dispatch_delay(take_rows(bundles, hashed))
    pooled = (bundles.backlog_seconds / bundles.packet_seconds, pick(at_least_one, usable))
    delays: Floats = np.full((len(records.row), 3), np.nan, order="F")
    delays[usable] = np.transpose([exact, *(dispatch.pooled_delay(bundles, q) for q in pooled)])

    rows, up = _rows_of_recent(new, seconds, size), np.where(records.rate_bps > 0, 1, np.nan)
    estimates, mean_at_least_one, packets = (
        mean_by(rows, each, size + 1)[:size]
        for each in (delays, at_least_one * up, backlogs.packets * up)
    )
    packet_rates = ratio(facts.rate_bps, 8 * facts.packet_bytes[:, None])
    lines_only = dispatch.lines_only_delay(packet_rates, mean_at_least_one)
    return OneMorePacket(np.column_stack([estimates, lines_only]), packets)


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
