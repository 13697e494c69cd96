"""The time at which a bundle of lines would finish one more packet.

The exact time follows from ordering the lines' coming finish times. The approximations are
equations 8, 10 and 11 in chapter 6 of Kanyangarara's thesis (1982). All assume first-in-first-out
lines of fixed rate, and packets of the mean size. Arrays have a row per sample and a column per
line, and the work does not grow with the backlog.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Bools, Floats, Ints, or_zero, ratio, take_rows
from estimator.ingest.backlog import Backlogs, limit_packets
from estimator.ingest.batch import NewSamples
from estimator.ingest.records import Records

# A slow controller can leave lines idle, which has no closed form, so it is followed packet by
# packet. Past this many, either the lines or the controller are plainly the bottleneck.
MAX_FOLLOWED_PACKETS = 128


@dataclass(frozen=True)
class Bundles:
    """Bundles with at least one line up. A line that is down holds finite placeholders."""

    up: Bools
    packet_seconds: Floats
    backlog_seconds: Floats
    # How many more packets the line's buffer takes now; infinite if it has no limit.
    free_packets: Floats
    limit_packets: Floats
    controller_packets: Floats
    dispatch_seconds: Floats

    def all_full(self) -> Bools:
        """Whether no line that is up has room for another packet."""
        return np.asarray(((self.free_packets < 1) | ~self.up).all(axis=1))

    @property
    def packet_rates(self) -> Floats:
        return np.asarray(self.up / self.packet_seconds)


def free_packets(records: Records, backlogs: Backlogs, packet_bytes: Floats) -> Floats:
    """How many more packets each line's buffer takes. An idle line takes one of any size."""
    by_bytes = ratio(records.limit_bytes - backlogs.bytes, packet_bytes[:, None])
    free = np.floor(np.minimum(records.limit_packets - backlogs.packets, by_bytes))
    return np.where(backlogs.seconds > 0, free, np.maximum(free, 1))


def as_bundles(records: Records, backlogs: Backlogs, packet_bytes: Floats) -> tuple[Bundles, Bools]:
    """The samples whose link is up and whose backlogs are all known, and which those are."""
    seconds = backlogs.seconds
    up = records.rate_bps > 0
    bundles = Bundles(
        up=up,
        packet_seconds=backlogs.packet_seconds,
        backlog_seconds=seconds,
        free_packets=free_packets(records, backlogs, packet_bytes),
        limit_packets=limit_packets(records, packet_bytes),
        controller_packets=records.controller_packets,
        dispatch_seconds=records.dispatch_seconds,
    )
    usable = np.asarray(up.any(axis=1) & ~np.isnan(seconds).any(axis=1))
    return (bundles if usable.all() else take_rows(bundles, usable)), usable


def line_work(new: NewSamples) -> tuple[Floats, Floats]:
    """What each line has to send, its share of the controller's too: in packets, and in seconds.

    The packet being sent counts in full.
    """
    records, backlogs, packet_bytes = new.records, new.backlogs, new.packet_bytes
    counted = records.queue_packets > 0
    sized = backlogs.bytes / packet_bytes[:, None]
    packets, seconds = np.where(counted, backlogs.packets, sized), sized * backlogs.packet_seconds
    if not records.controller_packets.any():
        return packets, seconds
    bundles, usable = as_bundles(records, backlogs, packet_bytes)
    waiting = bundles.controller_packets
    even = bundles.up * (waiting / bundles.up.sum(axis=1))[:, None]
    shares = np.where(records.hashed[usable, None], even, controller_shares(bundles))
    handed_over = (shares > 0) * (waiting * bundles.dispatch_seconds)[:, None]
    packets[usable] += shares
    seconds[usable] = np.maximum(seconds[usable] + shares * bundles.packet_seconds, handed_over)
    return packets, seconds


def shortest_dispatch_delay(bundles: Bundles) -> Floats:
    """The delay when each packet goes to the line with free space that would finish it first."""
    if not bundles.controller_packets.any() and (bundles.free_packets >= 1).all():
        # By far the commonest case needs no search.
        finish = np.where(bundles.up, bundles.backlog_seconds + bundles.packet_seconds, np.inf)
        return np.asarray(finish.min(axis=1))
    delay = _finish_of_last(bundles, np.round(bundles.controller_packets) + 1)
    paced = (bundles.dispatch_seconds > 0) & (bundles.controller_packets >= 0.5)
    if paced.any():
        delay[paced] = _finish_with_paced_controller(take_rows(bundles, paced))
    return delay


def hash_dispatch_delay(bundles: Bundles) -> Floats:
    """The mean delay of the lines that are up, since a new flow is as likely to land on each."""
    lines = bundles.up.sum(axis=1)
    ahead = (bundles.controller_packets / lines)[:, None] * bundles.packet_seconds
    handed_over = (bundles.controller_packets * bundles.dispatch_seconds)[:, None]
    finish = np.maximum(bundles.backlog_seconds + ahead, handed_over) + bundles.packet_seconds
    return np.asarray((finish * bundles.up).sum(axis=1) / lines)


def pooled_delay(bundles: Bundles, line_packets: Floats) -> Floats:
    """The delay if the bundle were one fast line, which sends `line_packets` + 1 for each line.

    That is equation 8 if `line_packets` is each backlog's true length in packet times, and
    equation 10 if it is max(1, q).
    """
    packets = bundles.controller_packets + ((line_packets + 1) * bundles.up).sum(axis=1)
    return np.asarray(packets / bundles.packet_rates.sum(axis=1))


def lines_only_delay(packet_rates: Floats, mean_line_packets: Floats) -> Floats:
    """Equation 11, from each line's interval average of max(1, q). A down line has rate 0."""
    up = packet_rates > 0
    speeds = np.where(up, packet_rates / (1 + mean_line_packets), 0)
    return ratio(up.sum(axis=1), speeds.sum(axis=1))


def controller_shares(bundles: Bundles) -> Floats:
    """How many of the controller's packets each line will get under shortest dispatch."""
    waiting = np.round(bundles.controller_packets)
    step, up = bundles.packet_seconds, bundles.up
    # While every buffer is full, a packet goes where a place comes free, not where it ends first.
    full = bundles.all_full()[:, None]
    start = bundles.backlog_seconds - np.where(full & up, bundles.limit_packets, 0) * step
    shares, _, _ = _earliest_finishes(start, step, up * waiting[:, None], waiting)
    return shares


def _finish_of_last(bundles: Bundles, packets: Floats) -> Floats:
    """When the last of `packets` is sent, if all could be handed out at once."""
    step, backlog = bundles.packet_seconds, bundles.backlog_seconds
    free = np.clip(bundles.free_packets, 0, packets[:, None]) * bundles.up
    fitting = np.minimum(packets, free.sum(axis=1))
    _, finish, _ = _earliest_finishes(backlog, step, free, fitting)
    held = np.flatnonzero(packets > fitting)
    if held.size:
        # Every buffer is full, so each further packet takes the next place that comes free.
        step, limit = step[held], np.where(bundles.up[held], bundles.limit_packets[held], 0)
        first_place = backlog[held] + (free[held] - limit) * step
        rest = (packets - fitting)[held]
        _, freed, line = _earliest_finishes(
            first_place, step, bundles.up[held] * rest[:, None], rest
        )
        finish[held] = freed + (limit * step)[np.arange(held.size), line]
    return finish


def _earliest_finishes(
    start: Floats, step: Floats, most: Floats, count: Floats
) -> tuple[Floats, Floats, Ints]:
    """The `count` smallest of start + k * step, for k from 1 to `most`, over all columns.

    Returns how many each column gives, the largest of them, and its column.
    """
    taken = np.zeros(start.shape)
    many = np.flatnonzero(count > start.shape[1])
    if many.size:
        level = _fluid_level(start[many], step[many], most[many], count[many] - 1)
        taken[many] = np.clip(np.floor((level[:, None] - start[many]) / step[many]), 0, most[many])
    # Rounding down leaves at most one packet for each line, and the last one, to place in turn.
    missing = np.clip(count - taken.sum(axis=1), np.minimum(count, 1), start.shape[1] + 1)
    largest, column = np.zeros(len(start)), np.zeros(len(start), dtype=np.intp)
    for placed in range(int(missing.max(initial=0))):
        rows = np.flatnonzero(missing > placed)
        finishes = start[rows] + (taken[rows] + 1) * step[rows]
        finishes[taken[rows] >= most[rows]] = np.inf
        column[rows], largest[rows] = finishes.argmin(axis=1), finishes.min(axis=1)
        taken[rows, column[rows]] += 1
    return taken, largest, column


def _fluid_level(start: Floats, step: Floats, most: Floats, amount: Floats) -> Floats:
    """The time at which the lines together have sent `amount` packets, taken as a fluid.

    Each line begins at `start`, takes `step` for a packet, and stops after `most` of them.
    """
    times = np.concatenate([start, start + most * step], axis=1)
    order = times.argsort(axis=1)
    times = np.take_along_axis(times, order, axis=1)
    speed = (most > 0) / step
    flow = np.take_along_axis(np.concatenate([speed, -speed], axis=1), order, axis=1).cumsum(axis=1)
    given = np.zeros(times.shape)
    given[:, 1:] = (flow[:, :-1] * np.diff(times, axis=1)).cumsum(axis=1)
    piece = np.arange(len(times)), np.maximum((given < amount[:, None]).sum(axis=1) - 1, 0)
    return np.asarray(times[piece] + or_zero(ratio(amount - given[piece], flow[piece])))


def _finish_with_paced_controller(bundles: Bundles) -> Floats:
    step, pace = bundles.packet_seconds, bundles.dispatch_seconds
    limit = bundles.limit_packets
    free = np.where(bundles.up, bundles.backlog_seconds, np.inf)
    # When each buffer next has a place. Every packet that it takes puts this off by one step.
    place = np.where(bundles.up, bundles.backlog_seconds - (limit - 1) * step, np.inf)
    place = np.where(
        bundles.free_packets >= 1, np.minimum(place, np.where(bundles.up, 0, np.inf)), place
    )
    left = np.round(bundles.controller_packets) + 1
    now, finish = np.zeros(len(pace)), np.zeros(len(pace))
    for _ in range(MAX_FOLLOWED_PACKETS):
        rows = np.flatnonzero(left)
        if not rows.size:
            return finish
        now[rows] = np.maximum(now[rows], place[rows].min(axis=1))
        ends = np.maximum(free[rows], now[rows, None]) + step[rows]
        ends[place[rows] > now[rows, None]] = np.inf
        chosen = rows, ends.argmin(axis=1)
        finish[rows] = free[chosen] = ends.min(axis=1)
        place[chosen] = free[chosen] - (limit[chosen] - 1) * step[chosen]
        now[rows] += pace[rows]
        left[rows] -= 1
    backlog = np.where(bundles.up, np.maximum(free - now[:, None], 0), 0)
    rest = Bundles(bundles.up, step, backlog, limit - np.ceil(backlog / step), limit, left, pace)
    by_lines = _finish_of_last(rest, np.maximum(left, 1))
    by_controller = (left - 1) * pace + np.where(bundles.up, step, np.inf).min(axis=1)
    return np.where(left > 0, now + np.maximum(by_lines, by_controller), finish)
