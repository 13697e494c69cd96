"""Links with the same layout of lines and queues, which are stored and worked on together.

Every queue is read in the same way, whether it is a line or one that a line lists. So wraps,
resets, caches and late polls are dealt with once, and all of a link's samples are in one window.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimator.arrays import (
    Bools,
    Floats,
    Ints,
    Table,
    fill_unknown,
    first_of_each,
    last_of_each,
    or_zero,
    pick,
    ratio,
)
from estimator.ingest.backlog import (
    Backlogs,
    PacketSizes,
    add_framing,
    limit_packets,
    mean_backlog_packets,
    read_backlogs,
)
from estimator.ingest.counters import CounterDeltas, Counters
from estimator.ingest.plausibility import CounterCheck, QueueCheck, RateCheck
from estimator.ingest.polling import POLLED_SECONDS, Renewals, read_polling
from estimator.ingest.records import (
    NO_COUNTER,
    PLACEHOLDER_RATES,
    UNKNOWN_RATE,
    Layout,
    Pending,
    QueueRecords,
    Records,
    unpack,
)
from estimator.ingest.window import (
    History,
    QueueSamples,
    Samples,
    as_block,
    empty_facts,
    empty_history,
)

# With this many links in a batch, numpy's cost per call hardly counts. The first batch of each
# layout is smaller, so that a few links are quick too, and so is a batch of links with many queues.
_ROWS, _FIRST_ROWS, _MOST_QUEUES = 1024, 32, 8192


@dataclass(frozen=True)
class NewSamples:
    """The samples of the lines that came since the last tick, by row and then by time."""

    records: Records
    packet_bytes: Floats
    backlogs: Backlogs
    deltas: CounterDeltas


class Timing(NamedTuple):
    """The time of a tick and its interval, and for each row its window and its longest step."""

    now: float
    interval: float
    windows: Floats
    longest_gaps: Floats


class Meters:
    """Turns the counters of rows into loads, and leaves out those that cannot be true."""

    def __init__(self, rows: int, width: int, places: int = 0) -> None:
        self.facts = empty_facts(rows, width, places)
        self.counters, self._renewals = Counters(rows, width), Renewals(rows, width)
        self._sizes, self.queue_check = PacketSizes(rows), QueueCheck(rows, width)
        self._counter_check, self._rate_check = CounterCheck(rows, width), RateCheck(rows, width)
        self._placeholder: Bools = np.zeros((rows, width), dtype=bool)

    def clear(self, rows: list[int]) -> None:
        for part in (self.counters, self._renewals, self._sizes, self.queue_check):
            part.clear(rows)
        self._counter_check.clear(rows)
        self._rate_check.clear(rows)
        self.facts.rate_bps[rows] = self.facts.stated_bps[rows] = self._placeholder[rows] = 0
        self.facts.has_controller[rows] = self.facts.has_counters[rows] = False

    def correct(self, records: Records, deltas: CounterDeltas, timing: Timing) -> Floats:
        """Correct the deltas and add the framing, in place. Returns each sample's packet size."""
        last = last_of_each(records.row)
        highest_bps = self._note_rates(records, last)
        self._counter_check.screen(records.row, deltas)
        passed = timing.interval / timing.windows
        sizes = self._sizes.of_samples(records, deltas, passed, self.facts.polled)
        # A line may count only packets or only bytes.
        deltas.packets[:] = fill_unknown(deltas.packets, deltas.bytes / sizes[:, None])
        deltas.bytes[:] = fill_unknown(deltas.bytes, deltas.packets * sizes[:, None])
        sizes = add_framing(records, deltas, sizes)
        self._correct_timing(records, deltas, highest_bps, timing.now, timing.interval)
        return sizes

    def _correct_timing(
        self,
        records: Records,
        deltas: CounterDeltas,
        highest_bps: Floats,
        now: float,
        interval: float,
    ) -> None:
        """Replace the deltas of polled lines by those of their smoothed load, in place."""
        facts, rows, seconds = self.facts, records.row, deltas.seconds[:, None]
        ended = self._renewals.add(rows, deltas)
        polling = read_polling(self._renewals, facts.stated_bps, interval)
        exceeded = self._rate_check.suspect(*ended, highest_bps, polling.renewal_seconds, now)
        facts.rate_suspect[:] = (exceeded | self._placeholder).any(axis=1)
        # The interval's averages also rest on the rates of its earlier samples.
        rates = records.stated_bps
        if (earlier := rates != pick(facts.stated_bps, rows)).any():
            sample, line = np.nonzero(earlier)
            facts.rate_suspect[rows[sample[np.isin(rates[sample, line], PLACEHOLDER_RATES)]]] = True
        facts.counters_slow[:] = polling.counters_slow.any(axis=1)
        up = facts.stated_bps > 0
        facts.polled[:] = (polling.polled | ~up).all(axis=1)
        dropped_bytes = or_zero(ratio(polling.drops * polling.bytes, polling.packets))
        facts.polled_bps[:] = 8 * (polling.bytes + dropped_bytes).sum(axis=1, where=up)

        # A step that the line could not have sent, however late the reading, is a jump.
        jumped = 8 * deltas.bytes > rates * (2 * seconds + POLLED_SECONDS)
        if polling.replaces.any() or jumped.any():
            believed = ~facts.rate_suspect[rows, None]
            replaced = pick(polling.replaces, rows) & (rates > 0) & believed
            jumped &= believed
            for name in ("packets", "bytes", "drops"):
                amounts = getattr(deltas, name)
                amounts[jumped] = np.nan
                amounts[replaced] = (getattr(polling, name)[rows] * seconds)[replaced]

    def _note_rates(self, records: Records, last: Ints) -> Floats:
        """Returns each line's highest rate since the last tick, as a shaper may change often."""
        facts, rows = self.facts, records.row[last]
        before = facts.stated_bps.copy("K")
        facts.rate_bps[rows] = records.rate_bps[last]
        facts.stated_bps[rows] = records.stated_bps[last]
        if (changed := before != facts.stated_bps).any():
            self._rate_check.clear(changed)
            self._placeholder = np.isin(facts.stated_bps, PLACEHOLDER_RATES)
        highest = np.maximum.reduceat(records.stated_bps, first_of_each(last))
        before[rows] = np.maximum(before[rows], highest)
        return before

    def note_facts(self, records: Records, sizes: Floats) -> None:
        last = last_of_each(records.row)
        facts, rows = self.facts, records.row[last]
        facts.packet_bytes[rows] = sizes[last]
        facts.packet_bytes_given[rows] = ~np.isnan(records.packet_bytes[last])
        facts.propagation_seconds[rows] = records.propagation_seconds[last]
        facts.hashed[rows] = records.hashed[last]
        facts.has_controller[records.row[records.controller_packets > 0]] = True
        facts.has_counters[rows] |= pick(records.has_counters, last).any(axis=1)
        facts.limit_packets[rows] = limit_packets(records, sizes)[last]
        facts.reports_packets[rows] = ~np.isnan(records.queue_packets[last])
        facts.reports_bytes[rows] = ~np.isnan(records.queue_bytes[last])
        facts.rate_missing[:] = (facts.stated_bps == UNKNOWN_RATE).any(axis=1)
        facts.queue_suspect[:] = self.queue_check.suspect.any(axis=1)
        contradicting = self._counter_check.suspect | self.counters.may_wrap_unseen
        facts.counters_suspect[:] = contradicting.any(axis=1)


class Stored(NamedTuple):
    """All that a batch keeps from one tick to the next."""

    lines: Meters
    queues: Meters | None
    history: History


class Batch:
    """Each link has a row. Its packed samples wait in `pending` until the next tick."""

    def __init__(self, layout: Layout, *, first: bool) -> None:
        self.layout, self.pending = layout, Pending(layout)
        self._places = layout.lines * layout.queues
        most = max(_MOST_QUEUES // (layout.lines + self._places), 1)
        rows = self.rows = min(_FIRST_ROWS if first else _ROWS, most)
        queues = Meters(rows * self._places, 1) if self._places else None
        self.stored = Stored(Meters(rows, *layout), queues, empty_history(rows))
        self.free_rows = list(reversed(range(rows)))
        # These rows are free again after the next tick, which drops their samples.
        self.released: list[int] = []
        # The rows for which a sample could not be stored since the last tick, through a bug.
        self.errors: dict[int, Exception] = {}

    def read(
        self,
        packed: Floats,
        timing: Timing,
        work_of: Callable[[NewSamples], tuple[Floats, Floats]],
        most_samples: int,
        left_out: Sequence[int],
    ) -> tuple[NewSamples, Stored]:
        """The new samples, and what to store with them added. The batch itself does not change.

        So a snapshot keeps its facts, and a reading that fails can be tried again without a row.
        """
        records, listed = unpack(packed, self.layout, self.rows, [*left_out, *self.released])
        lines, queues = _copied(self.stored.lines), self.stored.queues
        if self.released:
            lines.clear(self.released)
        deltas = lines.counters.advance(records, timing.longest_gaps)
        if queues and listed:
            queues, firsts = _copied(queues), self.rows * np.arange(self._places)
            if self.released:
                queues.clear(np.add.outer(firsts, self.released).ravel().tolist())
            by_queue = Timing(*timing[:2], *np.tile(timing[2:], self._places))
            steps = queues.counters.advance(listed.records, by_queue.longest_gaps)
            _add_up(records, deltas, listed.listed, steps)
        sizes = lines.correct(records, deltas, timing)
        restarted = lines.queue_check.screen(records, deltas, sizes)
        restarted[self.released] = True
        lines.note_facts(records, sizes)
        of_queues = None
        if queues and listed:
            of_queues = _read_queues(queues, listed, steps, sizes, by_queue)
            own, shape = queues.facts, (*self.layout, self.rows)
            lines.facts.queue_packet_bytes.T[:] = own.packet_bytes.reshape(shape).swapaxes(0, 1)
            lines.facts.queue_counters_suspect.T[:] = own.counters_suspect.reshape(shape).swapaxes(
                0, 1
            )

        new = NewSamples(records, sizes, read_backlogs(records, sizes), deltas)
        block = as_block(records.row, _lines_to_keep(new, work_of(new)), of_queues)
        since = timing.now - timing.windows
        history = self.stored.history.advanced(block, since, restarted, most_samples)
        return new, Stored(lines, queues, history)

    def keep(self, stored: Stored) -> None:
        """End the interval with what `read` gave."""
        self.stored, self.free_rows, self.released = stored, self.free_rows + self.released, []


def _copied(original: Table) -> Table:
    """A copy of an object, with its arrays and the objects in it. `deepcopy` is far slower."""
    copy = object.__new__(type(original))
    parts = vars(copy)
    for name, part in vars(original).items():
        parts[name] = part.copy("K") if type(part) is np.ndarray else _copied(part)
    return copy


def _add_up(records: Records, deltas: CounterDeltas, listed: Bools, steps: CounterDeltas) -> None:
    """Where a line lacks a counter, its step is the sum of its queues', if they all have one."""
    lacking = (records.counters == NO_COUNTER) & np.asarray(listed.any(axis=1)).T[..., None]
    if not lacking.any():
        return
    seconds = steps.seconds.reshape(listed.shape)
    deltas.seconds[:] = fill_unknown(deltas.seconds, np.fmin.reduce(seconds, axis=(0, 1)))
    for counter, name in enumerate(("packets", "bytes", "drops")):
        parts = getattr(steps, name).reshape(listed.shape) * ratio(deltas.seconds, seconds)
        sums = np.where(listed, parts, 0).sum(axis=1).T
        np.copyto(getattr(deltas, name), sums, where=lacking[..., counter])


def _read_queues(
    meters: Meters, queues: QueueRecords, steps: CounterDeltas, link_sizes: Floats, timing: Timing
) -> QueueSamples:
    records, shape = queues.records, queues.listed.shape
    # Without both counters, the size of a queue's packets is taken to be that of the link's.
    unsized = (records.counters[:, 0, :2] == NO_COUNTER).any(axis=1) & queues.listed.ravel()
    unframed = np.maximum(np.resize(link_sizes, len(unsized)) - records.overhead_bytes[:, 0], 1)
    records.packet_bytes[:] = np.where(unsized, unframed, np.nan)
    sizes = meters.correct(records, steps, timing)[:, None]
    meters.note_facts(records, sizes[:, 0])
    depths = []
    for packets, octets in (
        (records.queue_packets, records.queue_bytes),
        (records.mean_queue_packets, records.mean_queue_bytes),
    ):
        # Some queues count only one of the two and leave the other at 0.
        count = np.where(packets > 0, packets, fill_unknown(octets / sizes, packets))
        depths += [count, np.where(octets > 0, octets, count * sizes)]
    figures = *depths, queues.mean_delay_seconds, queues.active_flows, *vars(steps).values()
    return QueueSamples(*(each.reshape(shape) for each in figures))


def _lines_to_keep(new: NewSamples, work: tuple[Floats, Floats]) -> Samples:
    records, backlogs, deltas = new.records, new.backlogs, new.deltas
    sizes, controller = new.packet_bytes, records.controller_packets
    rates = records.rate_bps
    up = rates > 0
    means = fill_unknown(mean_backlog_packets(records, sizes), backlogs.packets)
    backlog = backlogs.packets.sum(axis=1)
    return Samples(
        records.when,
        deltas.seconds,
        controller + backlog,
        controller * sizes + backlogs.bytes.sum(axis=1),
        np.where(np.isnan(backlog), controller + means.sum(axis=1), np.nan),
        deltas.packets.sum(axis=1, where=up),
        deltas.drops.sum(axis=1, where=up),
        rates,
        np.where(up, deltas.bytes, 0),
        *work,
    )
