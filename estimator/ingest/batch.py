"""Links with the same number of lines, stored and worked out together."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import (
    Floats,
    Ints,
    fill_unknown,
    last_of_each,
    ratio,
    ratio_by,
    sum_by,
    take_rows,
)
from estimator.ingest.backlog import (
    Backlogs,
    limit_packets,
    mean_backlog_packets,
    read_backlogs,
)
from estimator.ingest.counters import CounterDeltas, Counters
from estimator.ingest.records import Records, record_type
from estimator.ingest.window import Facts, History, Samples, empty_history
from estimator.settings import Settings

# Enough to spread numpy's cost per call thin; few enough that one batch is a short step of a tick.
ROWS = 256
DEFAULT_PACKET_BYTES = 1500.0
# Samples are kept in single precision, where sums and products of them must not overflow.
_MOST_KEPT = 1e20
# Where the counters do not tell the packets' size, about this many backlogs do, or a window's.
_SIZE_SAMPLES = 200


@dataclass(frozen=True)
class NewSamples:
    """The samples that came since the last tick, by row and then by time."""

    records: Records
    packet_bytes: Floats
    backlogs: Backlogs
    deltas: CounterDeltas


class Batch:
    def __init__(self, width: int) -> None:
        self.width = width
        self.pending = bytearray()
        self.history = empty_history(width)
        self.facts = Facts(
            packet_bytes=np.full(ROWS, np.nan),
            propagation_seconds=np.zeros(ROWS),
            propagation_given=np.zeros(ROWS, dtype=bool),
            hashed=np.zeros(ROWS, dtype=bool),
            has_controller=np.zeros(ROWS, dtype=bool),
            rate_bps=np.zeros((ROWS, width)),
            stated_bps=np.zeros((ROWS, width)),
            limit_packets=np.full((ROWS, width), np.inf),
            reports_packets=np.ones((ROWS, width), dtype=bool),
            reports_bytes=np.ones((ROWS, width), dtype=bool),
        )
        self.free_rows = list(reversed(range(ROWS)))
        self._released: list[int] = []
        self._counters = Counters(ROWS, width)
        # Per link, fading: how many backlogs were seen, and the sum of their packets per byte.
        self._queued = np.zeros((2, ROWS))

    def release(self, row: int) -> None:
        """The row is free again after the next tick, which drops its samples."""
        self._released.append(row)

    def read(self, settings: Settings) -> NewSamples:
        """Unpack the samples that have come since the last tick."""
        records = self._take_pending()
        longest_gap = max(settings.window_seconds, settings.stale_after_seconds)
        deltas = self._counters.advance(records, longest_gap)
        self._queued *= np.exp(-settings.interval_seconds / settings.window_seconds)
        sizes = self._packet_bytes(records, deltas)
        # A line may count only packets or only bytes.
        deltas = CounterDeltas(
            deltas.seconds,
            fill_unknown(deltas.packets, deltas.bytes / sizes[:, None]),
            fill_unknown(deltas.bytes, deltas.packets * sizes[:, None]),
            deltas.drops,
        )
        new = NewSamples(records, sizes, read_backlogs(records, sizes), deltas)
        self._note_facts(new)
        return new

    def keep(
        self, new: NewSamples, work: tuple[Floats, Floats], now: float, settings: Settings
    ) -> None:
        """Add samples to the history with each line's work, and drop what has left the window."""
        since = np.full(ROWS, now - settings.window_seconds)
        since[self._released] = np.inf
        most = settings.limits.samples_per_window
        self.history = self.history.advanced(_to_keep(new, work), since, most)
        self.free_rows += self._released
        self._released = []

    def _take_pending(self) -> Records:
        records = np.frombuffer(self.pending, record_type(self.width))
        self.pending = bytearray()
        order = np.lexsort((records["time"], records["row"]))
        order = order[~np.isin(records["row"][order], self._released)]
        for row in self._released:
            self._counters.clear(row)
        self._queued[:, self._released] = 0
        self.facts = take_rows(self.facts, np.arange(ROWS))
        self.facts.packet_bytes[self._released] = np.nan
        self.facts.rate_bps[self._released] = self.facts.stated_bps[self._released] = 0
        self.facts.has_controller[self._released] = False
        return records.take(order)

    def _packet_bytes(self, records: Records, deltas: CounterDeltas) -> Floats:
        """Per sample: as reported, else by the counters, the queues, or what was last known."""
        rows, lines = records["row"], records["lines"]
        if not np.isnan(records["packet_bytes"]).any():
            return np.asarray(records["packet_bytes"])
        each_line = np.repeat(rows, self.width)
        counted = ratio_by(each_line, deltas.bytes.ravel(), deltas.packets.ravel(), ROWS)
        sizes = np.full(ROWS, DEFAULT_PACKET_BYTES)
        for better in (self.facts.packet_bytes, self._queued_bytes(each_line, lines), counted):
            sizes = np.where(better >= 1, better, sizes)
        return fill_unknown(records["packet_bytes"], sizes[rows])

    def _queued_bytes(self, each_line: Ints, lines: Records) -> Floats:
        """The mean size of the packets in each link's recent backlogs, if it has new ones.

        A sample is likelier to catch a long packet than a short one. The harmonic mean undoes that.
        """
        packets, total = lines["queue_packets"].ravel(), lines["queue_bytes"].ravel()
        per_byte = packets / np.where(total >= np.maximum(packets, 1), total, np.nan)
        busy = sum_by(each_line, per_byte > 0, ROWS)
        self._queued *= np.exp(-busy / _SIZE_SAMPLES)
        self._queued += busy, sum_by(each_line, per_byte, ROWS)
        return ratio(self._queued[0], self._queued[1] * (busy > 0))

    def _note_facts(self, new: NewSamples) -> None:
        last = last_of_each(new.records["row"])
        latest, sizes = new.records[last], new.packet_bytes[last]
        rows = latest["row"]
        self.facts.packet_bytes[rows] = sizes
        self.facts.propagation_seconds[rows] = np.nan_to_num(latest["propagation_seconds"])
        self.facts.propagation_given[rows] = ~np.isnan(latest["propagation_seconds"])
        self.facts.hashed[rows] = latest["hashed"]
        holding = new.records["controller_packets"] > 0
        self.facts.has_controller[new.records["row"][holding]] = True
        self.facts.rate_bps[rows] = latest["lines"]["rate_bps"]
        self.facts.stated_bps[rows] = latest["lines"]["stated_bps"]
        self.facts.limit_packets[rows] = limit_packets(latest, sizes)
        self.facts.reports_packets[rows] = ~np.isnan(latest["lines"]["queue_packets"])
        self.facts.reports_bytes[rows] = ~np.isnan(latest["lines"]["queue_bytes"])


def _to_keep(new: NewSamples, work: tuple[Floats, Floats]) -> History:
    records, backlogs, deltas = new.records, new.backlogs, new.deltas
    sizes, controller = new.packet_bytes, records["controller_packets"]
    rates = records["lines"]["rate_bps"]
    up = rates > 0
    means = fill_unknown(mean_backlog_packets(records, sizes), backlogs.packets)
    backlog = backlogs.packets.sum(axis=1)
    columns = (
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
    narrowed = (np.minimum(column, _MOST_KEPT).astype(np.float32) for column in columns)
    samples = Samples(records["when"].copy(), *narrowed)
    return History(records["row"].astype(np.int16), samples)
