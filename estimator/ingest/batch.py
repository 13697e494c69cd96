"""Links with the same number of lines, which are stored together and worked on with numpy."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import (
    Bools,
    Floats,
    Ints,
    fill_unknown,
    last_of_each,
    or_zero,
    pick,
    ratio,
)
from estimator.ingest.backlog import Backlogs, limit_packets, mean_backlog_packets, read_backlogs
from estimator.ingest.counters import CounterDeltas, Counters
from estimator.ingest.packet_size import PacketSizes, add_framing
from estimator.ingest.plausibility import CounterCheck, QueueCheck, RateCheck
from estimator.ingest.polling import POLLED_SECONDS, read_polling
from estimator.ingest.records import (
    DEFAULT_PACKET_BYTES as DEFAULT_PACKET_BYTES,
    NO_COUNTER,
    PLACEHOLDER_RATES,
    UNKNOWN_RATE,
    Pending,
    Records,
)
from estimator.ingest.renewals import Renewals
from estimator.ingest.window import Facts, Samples, empty_facts, empty_history

# With this many links in a batch, numpy's cost per call hardly counts. The first batch for each
# number of lines is smaller, so that a few links are quick too.
ROWS, FIRST_ROWS = 1024, 32


@dataclass(frozen=True)
class NewSamples:
    """The samples that came since the last tick, by row and then by time."""

    records: Records
    packet_bytes: Floats
    backlogs: Backlogs
    deltas: CounterDeltas


class Batch:
    """Each link has a row. Its packed samples wait in `pending` until the next tick."""

    def __init__(self, width: int, rows: int = ROWS) -> None:
        self.width, self.rows = width, rows
        self.pending = Pending(width)
        self.history, self.facts = empty_history(rows), empty_facts(rows, width)
        self.free_rows = list(reversed(range(rows)))
        self._released: list[int] = []
        # The rows whose earlier samples are to leave the window at once.
        self._restarted: Bools = np.zeros(rows, dtype=bool)
        self._counters, self._renewals = Counters(rows, width), Renewals(rows, width)
        self._sizes = PacketSizes(rows)
        self._counter_check, self._rate_check = CounterCheck(rows, width), RateCheck(rows, width)
        self._queue_check = QueueCheck(rows, width)
        self._placeholder: Bools = np.zeros((rows, width), dtype=bool)

    def release(self, row: int) -> None:
        """The row is free again after the next tick, which drops its samples."""
        self._released.append(row)

    def read(
        self, now: float, interval: float, windows: Floats, longest_gaps: Floats
    ) -> NewSamples:
        """Unpack the new samples, and leave out the readings that cannot be true.

        `windows` and `longest_gaps` are in seconds, and have an entry for each row.
        """
        records = self._take_pending()
        rows, last = records.row, last_of_each(records.row)
        self._note_rates(records, last)
        deltas = self._counters.advance(records, longest_gaps)
        self._counter_check.screen(rows, deltas)
        sizes = self._sizes.of_samples(records, deltas, interval / windows, self.facts.polled)
        # A line may count only packets or only bytes.
        deltas.packets[:] = fill_unknown(deltas.packets, deltas.bytes / sizes[:, None])
        deltas.bytes[:] = fill_unknown(deltas.bytes, deltas.packets * sizes[:, None])
        sizes = add_framing(records, deltas, sizes)
        self._correct_timing(records, deltas, now, interval)
        self._restarted |= self._queue_check.screen(records, deltas, sizes)
        self._note_facts(records, last, sizes)
        return NewSamples(records, sizes, read_backlogs(records, sizes), deltas)

    def keep(self, new: NewSamples, work: tuple[Floats, Floats], since: Floats, most: int) -> None:
        """Add the samples to the history with each line's work, and drop those before `since`."""
        rows, samples = new.records.row, _to_keep(new, work)
        self.history = self.history.advanced(rows, samples, since, self._restarted, most)
        self._restarted[:] = False

    def _take_pending(self) -> Records:
        records = self.pending.take(self._released)
        # Snapshots hold the old facts, so the changes go into a copy.
        self.facts = Facts(*[each.copy("K") for each in vars(self.facts).values()])
        if gone := self._released:
            self._counters.clear(gone)
            self._renewals.clear(gone)
            self._sizes.clear(gone)
            self._counter_check.clear(gone)
            self._rate_check.clear(gone)
            self._queue_check.clear(gone)
            self.facts.rate_bps[gone] = self.facts.stated_bps[gone] = 0
            self.facts.has_controller[gone] = self.facts.has_counters[gone] = False
            self._restarted[gone], self._placeholder[gone] = True, False
            self.free_rows += gone
            self._released = []
        return records

    def _correct_timing(
        self, records: Records, deltas: CounterDeltas, now: float, interval: float
    ) -> None:
        """Replace the deltas of polled lines by those of their smoothed load, in place."""
        facts, rows, seconds = self.facts, records.row, deltas.seconds[:, None]
        ended = self._renewals.add(rows, deltas)
        polling = read_polling(self._renewals, facts.stated_bps, interval)
        exceeded = self._rate_check.suspect(*ended, facts.stated_bps, polling.renewal_seconds, now)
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

    def _note_rates(self, records: Records, last: Ints) -> None:
        facts, rows = self.facts, records.row[last]
        before = facts.stated_bps.copy("K")
        facts.rate_bps[rows] = records.rate_bps[last]
        facts.stated_bps[rows] = records.stated_bps[last]
        if (changed := before != facts.stated_bps).any():
            self._rate_check.clear(changed)
            self._placeholder = np.isin(facts.stated_bps, PLACEHOLDER_RATES)

    def _note_facts(self, records: Records, last: Ints, sizes: Floats) -> None:
        facts, rows, propagation = self.facts, records.row[last], records.propagation_seconds[last]
        facts.packet_bytes[rows] = sizes[last]
        facts.packet_bytes_given[rows] = ~np.isnan(records.packet_bytes[last])
        facts.propagation_seconds[rows] = np.fmax(propagation, 0.0)
        facts.propagation_given[rows] = ~np.isnan(propagation)
        facts.hashed[rows] = records.hashed[last]
        facts.has_controller[records.row[records.controller_packets > 0]] = True
        counted = pick(records.counters[..., :2] != NO_COUNTER, last)
        facts.has_counters[rows] |= counted.any(axis=(1, 2))
        facts.limit_packets[rows] = limit_packets(records, sizes)[last]
        facts.reports_packets[rows] = ~np.isnan(records.queue_packets[last])
        facts.reports_bytes[rows] = ~np.isnan(records.queue_bytes[last])
        facts.rate_missing[:] = (facts.stated_bps == UNKNOWN_RATE).any(axis=1)
        facts.queue_suspect[:] = self._queue_check.suspect.any(axis=1)
        contradicting = self._counter_check.suspect | self._counters.may_wrap_unseen
        facts.counters_suspect[:] = contradicting.any(axis=1)


def _to_keep(new: NewSamples, work: tuple[Floats, Floats]) -> Samples:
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
