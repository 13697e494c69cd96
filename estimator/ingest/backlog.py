"""The mean size of packets, and with it a backlog as a time, from its packets, bytes or both.

Unless a report says otherwise, half of the packet that is being sent is taken to be left.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Bools, Floats, Ints, fill_unknown, or_zero, ratio, sum_by
from estimator.ingest.counters import CounterDeltas
from estimator.ingest.records import DEFAULT_PACKET_BYTES, Records

# Where the counters do not tell the packets' size, about this many backlogs do, or a window's.
_SIZE_SAMPLES = 200


class PacketSizes:
    """The last known size of each link's packets in a batch, without framing."""

    def __init__(self, rows: int) -> None:
        self._last = np.full(rows, DEFAULT_PACKET_BYTES)
        # Fading sums per link: how many backlogs were seen, and their packets per byte.
        self._queued = np.zeros((2, rows))
        # Fading sums per link of the bytes and the packets that it sent.
        self._counted = np.zeros((2, rows))

    def clear(self, rows: list[int]) -> None:
        self._last[rows], self._queued[:, rows] = DEFAULT_PACKET_BYTES, 0
        self._counted[:, rows] = 0

    def of_samples(
        self, records: Records, deltas: CounterDeltas, window_share: Floats, polled: Bools
    ) -> Floats:
        """The size as reported, or else by the counters, by the queues, or as it was last known.

        `window_share` is the part of each link's window that has passed since the last call. The
        counters of a `polled` link are summed over about a window, because a poll can read its
        bytes and its packets from different renewals of a cache.
        """
        self._counted *= polled * np.exp(-window_share)
        self._queued *= np.exp(-window_share)
        rows, sizes = records.row, records.packet_bytes
        if np.isnan(sizes).any():
            sums = (deltas.bytes + 0 * deltas.packets, deltas.packets + 0 * deltas.bytes)
            added = np.array([self._sum_by_link(rows, each) for each in sums])
            # No step weighs more than all before it, so that a counter's jump is soon forgotten.
            growth = or_zero(ratio(added, self._counted)).max(axis=0)
            self._counted += added / np.maximum(growth, 1)
            counted = ratio(self._counted[0], self._counted[1] * added.any(axis=0))
            for better in (self._by_queues(records), counted):
                self._last = np.where(better >= 1, better, self._last)
            sizes = fill_unknown(sizes, self._last[rows])
        self._last[rows] = sizes
        return np.asarray(sizes)

    def _sum_by_link(self, rows: Ints, per_line: Floats | Bools) -> Floats:
        return sum_by(rows, np.fmax(per_line, 0.0).sum(axis=1), len(self._last))

    def _by_queues(self, records: Records) -> Floats:
        """The mean size of the packets in each link's recent backlogs, if it has new ones.

        A sample is likelier to catch a long packet than a short one. The harmonic mean undoes that.
        """
        packets, total = records.queue_packets, records.queue_bytes
        per_byte = packets / np.where(total >= np.maximum(packets, 1), total, np.nan)
        busy = self._sum_by_link(records.row, per_byte > 0)
        self._queued *= np.exp(-busy / _SIZE_SAMPLES)
        self._queued += busy, self._sum_by_link(records.row, per_byte)
        return ratio(self._queued[0], self._queued[1] * (busy > 0))


def add_framing(records: Records, deltas: CounterDeltas, sizes: Floats) -> Floats:
    """Add each line's `overhead_bytes` to its byte counts in place, and return the framed sizes."""
    overhead = records.overhead_bytes
    if not overhead.any():
        return sizes
    # A cache can be renewed between the reads of the two counters, so that one moves a reading
    # before the other. The framing then goes with the bytes, and makes no step of its own.
    both_moved = (deltas.packets > 0) & (deltas.bytes > 0)
    framed = np.where(both_moved, deltas.packets, deltas.bytes / sizes[:, None])
    deltas.bytes[:] += overhead * framed
    for octets, packets in (
        (records.queue_bytes, records.queue_packets),
        (records.mean_queue_bytes, records.mean_queue_packets),
    ):
        packets = np.where(packets > 0, packets, octets / sizes[:, None])
        octets += overhead * packets * (octets > 0)
    records.limit_bytes[:] *= 1 + overhead / sizes[:, None]
    rates = records.rate_bps
    return np.asarray(sizes + or_zero(ratio((overhead * rates).sum(axis=1), rates.sum(axis=1))))


@dataclass(frozen=True)
class Backlogs:
    """Per sample and line. NaN where the line does not report its queue; 0 where it is down."""

    packets: Floats
    bytes: Floats
    packet_seconds: Floats
    # The packets behind the one being sent, and what is left of that one.
    waiting_seconds: Floats
    remaining_seconds: Floats

    @property
    def seconds(self) -> Floats:
        return self.waiting_seconds + self.remaining_seconds


def read_backlogs(records: Records, packet_bytes: Floats) -> Backlogs:
    size = packet_bytes[:, None]
    byte_seconds = 8 / np.where(records.rate_bps > 0, records.rate_bps, 1)
    packets, total = records.queue_packets, records.queue_bytes
    # Some queues count only one of the two and leave the other at 0.
    packets = np.where((packets == 0) & (total > 0), np.nan, packets)
    total = np.where((total == 0) & (packets > 0), np.nan, total)
    total = fill_unknown(total, packets * size)
    packets = fill_unknown(packets, np.where(total > 0, np.maximum(total / size, 1), total))
    head = total / np.maximum(packets, 1)
    remaining = np.where(total > 0, records.remaining_seconds, total)
    return Backlogs(
        packets=packets,
        bytes=total,
        packet_seconds=size * byte_seconds,
        waiting_seconds=(total - head) * byte_seconds,
        remaining_seconds=fill_unknown(remaining, head * byte_seconds / 2),
    )


def mean_backlog_packets(records: Records, packet_bytes: Floats) -> Floats:
    """The average depths that lines report in place of an instant's."""
    return fill_unknown(
        records.mean_queue_bytes / packet_bytes[:, None], records.mean_queue_packets
    )


def limit_packets(records: Records, packet_bytes: Floats) -> Floats:
    fitting = np.minimum(records.limit_packets, records.limit_bytes / packet_bytes[:, None])
    return np.asarray(np.maximum(np.floor(fitting), 1))
