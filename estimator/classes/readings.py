"""Keeps a window of readings of each line's queues.

Each queue's counters take a row of a `Batch`, as if the queue were a link of one line. So wraps,
resets, caches and late polls are dealt with exactly as they are for lines.
"""

import math
import operator
from collections.abc import Collection, Iterable, Sequence
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats, fill_unknown
from estimator.classes.samples import LineFacts, Samples
from estimator.ingest.batch import ROWS, Batch, NewSamples
from estimator.ingest.records import LEAST_DEPTH, NO_COUNTER
from estimator.ingest.registry import Link
from estimator.report import QueueState
from estimator.settings import Settings

_gauges = operator.attrgetter(
    "queue_packets",
    "queue_bytes",
    "mean_queue_packets",
    "mean_queue_bytes",
    "mean_delay_seconds",
    "active_flows",
)
_counters = operator.attrgetter("tx_packets", "tx_bytes", "drops")
# `QueueLog` keeps all the fields of `Samples` but `counted` in one array, in their order. These are
# their places along its first axis.
_WHEN, _OF_LINE, _BACKLOG, _MEAN_BACKLOG = 1, slice(0, 3), slice(3, 5), slice(5, 7)
_MEAN_DELAY, _ACTIVE_FLOWS, _DELTAS = 7, 8, slice(9, None)
_ABSENT = QueueState(queue="absent")


class Reading(NamedTuple):
    """One report of a line's queues. `time` is on the node's clock and `when` on the engine's."""

    time: float
    when: float
    controller_packets: float
    queues: Sequence[QueueState]


class QueueLog:
    """The readings of one line's queues."""

    def __init__(self) -> None:
        self.pending: list[Reading] = []
        self.overhead_bytes: float | None = None
        # The latest state of each queue, in the order of the columns, and when it was reported.
        self.queues: dict[str, QueueState] = {}
        self._heard: dict[str, float] = {}
        # The last known mean size of each queue's packets, with framing.
        self.packet_bytes: Floats = np.empty(0)
        self.rows: dict[str, tuple[Batch, int]] = {}
        self._table: Floats = np.empty((len(fields(Samples)) - 1, 0, 0))
        self._new_gauges: Floats = np.empty(0)

    @property
    def samples(self) -> Samples:
        counted = [_counters(queue)[:2] != (None, None) for queue in self.queues.values()]
        return Samples(np.array(counted), *self._table)

    @property
    def counters_suspect(self) -> bool:
        """Whether the counters of any queue contradict each other, or can wrap unseen."""
        return any(batch.facts.counters_suspect[row] for batch, row in self.rows.values())

    def add(self, reading: Reading) -> None:
        self.pending.append(reading)

    def settle_queues(self, since: float, most: int) -> None:
        """Give each new queue a column, and drop those that were last reported before `since`."""
        self.pending.sort(key=operator.itemgetter(0))
        earlier = list(self.queues)
        for reading in self.pending:
            for queue in reading.queues:
                self.queues[queue.queue], self._heard[queue.queue] = queue, reading.when
        newest_first = sorted(self._heard, key=self._heard.__getitem__, reverse=True)
        for rank, name in enumerate(newest_first):
            if rank >= most or self._heard[name] <= since:
                del self.queues[name], self._heard[name]
        if earlier != list(self.queues):
            # A new queue takes a copy of the last column, which is made unknown but for its times.
            blank = np.full((*self._table.shape[:2], 1), np.nan)
            if earlier:
                blank[_OF_LINE] = self._table[_OF_LINE, :, :1]
            columns = [earlier.index(name) if name in earlier else -1 for name in self.queues]
            self._table = np.dstack([self._table, blank])[..., columns]
            self.packet_bytes = np.append(self.packet_bytes, np.nan)[columns]

    def send_counters(self, line: LineFacts) -> None:
        """Hand the counters of the pending readings to the queues' batches."""
        names = list(self.queues)
        states = [state for reading in self.pending for state in _in_order(reading.queues, names)]
        shape = len(self.pending), len(names), -1
        self._new_gauges = np.array(list(map(_gauges, states)), dtype=float).reshape(shape)
        depths = self._new_gauges[..., :4]
        depths[depths < LEAST_DEPTH] = 0
        counters = _as_counters(map(_counters, states)).reshape(shape)

        times = [reading.time for reading in self.pending]
        # Without both counters, the size of a queue's packets is taken to be that of the link's.
        unsized = (counters[..., :2] == NO_COUNTER).any(axis=2)
        sizes = np.where(unsized, max(line.packet_bytes - line.overhead_bytes, 1), np.nan)
        for column, name in enumerate(names):
            batch, row = self.rows[name]
            batch.pending.add_counters(
                row,
                times,
                counters[:, column],
                line.rate_bps,
                line.overhead_bytes,
                sizes[:, column],
            )

    def take_deltas(self, read: dict[Batch, NewSamples], line: LineFacts) -> None:
        """Add the pending readings to the samples, with the deltas that the batches worked out."""
        count = len(self.pending)
        new = np.empty((len(self._table), count, len(self.queues)))
        new[_OF_LINE] = np.array([reading[_OF_LINE] for reading in self.pending]).T[..., None]
        sizes = np.empty(len(self.queues))
        for column, name in enumerate(self.queues):
            batch, row = self.rows[name]
            start = int(np.searchsorted(read[batch].records.row, row))
            deltas, own = read[batch].deltas, slice(start, start + count)
            amounts = deltas.packets[own, 0], deltas.bytes[own, 0], deltas.drops[own, 0]
            new[_DELTAS, :, column] = deltas.seconds[own], *amounts
            sizes[column] = read[batch].packet_bytes[start + count - 1]

        gauges = np.moveaxis(self._new_gauges, 2, 0)
        packets, octets, mean_packets, mean_octets, new[_MEAN_DELAY], new[_ACTIVE_FLOWS] = gauges
        new[_BACKLOG] = _backlog(packets, octets, sizes, line.overhead_bytes)
        new[_MEAN_BACKLOG] = _backlog(mean_packets, mean_octets, sizes, line.overhead_bytes)
        self._table = np.concatenate([self._table, new], axis=1)
        self.packet_bytes, self.pending = sizes, []

    def trim(self, since: float, most: int) -> None:
        """Keep the `most` newest samples that are later than `since`."""
        kept = np.flatnonzero(self._table[_WHEN, :, :1] > since)[-most:]
        self._table = self._table[:, kept]


class Entry(NamedTuple):
    log: QueueLog
    link: Link
    line: LineFacts


class CounterReader:
    """Moves the windows of many lines on together, which spreads numpy's cost per call."""

    def __init__(self) -> None:
        self._batches: dict[Batch, int] = {}

    def release(self, log: QueueLog, keep: Collection[str] = ()) -> None:
        """Give up the rows of a line's queues, but for those named."""
        for name in log.rows.keys() - keep:
            batch, row = log.rows.pop(name)
            batch.release(row)
            self._batches[batch] -= 1

    def advance(self, entries: Sequence[Entry], now: float, settings: Settings) -> None:
        limits, windows, gaps = settings.limits, {}, {}
        for log, link, line in entries:
            # A queue is gone once the link's reports have left it out for `stale_after_seconds`.
            since = max(now - _longest_gap(link), link.heard - link.stale_after_seconds)
            log.settle_queues(since, limits.queues_per_line)
            self.release(log, keep=log.queues)
            for name in log.queues:
                batch, row = log.rows.get(name) or log.rows.setdefault(name, self._new_row())
                if batch not in windows:
                    windows[batch], gaps[batch] = np.ones((2, ROWS))
                windows[batch][row], gaps[batch][row] = link.window_seconds, _longest_gap(link)
            if not log.queues:
                log.pending = []
            elif log.pending:
                log.send_counters(line)

        read = {}
        self._batches = {batch: rows for batch, rows in self._batches.items() if rows}
        for batch in windows:
            read[batch] = batch.read(now, settings.interval_seconds, windows[batch], gaps[batch])
        for log, link, line in entries:
            if log.pending:
                log.take_deltas(read, line)
            log.trim(now - link.window_seconds, limits.samples_per_window)

    def _new_row(self) -> tuple[Batch, int]:
        batch = next((batch for batch in self._batches if batch.free_rows), None) or Batch(1)
        self._batches[batch] = self._batches.get(batch, 0) + 1
        return batch, batch.free_rows.pop()


def _longest_gap(link: Link) -> float:
    return max(link.window_seconds, link.stale_after_seconds)


def _in_order(queues: Sequence[QueueState], names: Sequence[str]) -> list[QueueState]:
    by_name = {queue.queue: queue for queue in queues}
    return [by_name.get(name, _ABSENT) for name in names]


def _as_counters(readings: Iterable[tuple[float | None, ...]]) -> np.typing.NDArray[np.uint64]:
    """The counters as integers, since they can be too large for a float to hold exactly."""
    return np.array(
        [
            NO_COUNTER if value is None or value > NO_COUNTER else math.floor(value)
            for reading in readings
            for value in reading
        ],
        dtype=np.uint64,
    )


def _backlog(
    packets: Floats, octets: Floats, sizes: Floats, overhead_bytes: float
) -> tuple[Floats, Floats]:
    """The backlog in packets and in bytes with framing, from either or both."""
    # Some queues count only one of the two and leave the other at 0.
    by_bytes = octets / np.maximum(sizes - overhead_bytes, 1)
    packets = np.where(packets > 0, packets, fill_unknown(by_bytes, packets))
    return packets, np.where(octets > 0, octets + overhead_bytes * packets, packets * sizes)
