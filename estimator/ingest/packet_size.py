"""The mean size of a link's packets, and the framing that its counters leave out."""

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
        rows, lines, sizes = records["row"], records["lines"], records["packet_bytes"]
        if np.isnan(sizes).any():
            each_line = np.repeat(rows, lines.shape[1])
            octets, packets = deltas.bytes.ravel(), deltas.packets.ravel()
            sums = (octets + 0 * packets, packets + 0 * octets)
            added = np.array([sum_by(each_line, each, len(self._last)) for each in sums])
            # No step weighs more than all before it, so that a counter's jump is soon forgotten.
            growth = or_zero(ratio(added, self._counted)).max(axis=0)
            self._counted += added / np.maximum(growth, 1)
            counted = ratio(self._counted[0], self._counted[1] * added.any(axis=0))
            for better in (self._by_queues(each_line, lines), counted):
                self._last = np.where(better >= 1, better, self._last)
            sizes = fill_unknown(sizes, self._last[rows])
        self._last[rows] = sizes
        return np.asarray(sizes)

    def _by_queues(self, each_line: Ints, lines: Records) -> Floats:
        """The mean size of the packets in each link's recent backlogs, if it has new ones.

        A sample is likelier to catch a long packet than a short one. The harmonic mean undoes that.
        """
        packets, total = lines["queue_packets"].ravel(), lines["queue_bytes"].ravel()
        per_byte = packets / np.where(total >= np.maximum(packets, 1), total, np.nan)
        busy = sum_by(each_line, per_byte > 0, len(self._last))
        self._queued *= np.exp(-busy / _SIZE_SAMPLES)
        self._queued += busy, sum_by(each_line, per_byte, len(self._last))
        return ratio(self._queued[0], self._queued[1] * (busy > 0))


def add_framing(records: Records, deltas: CounterDeltas, sizes: Floats) -> Floats:
    """Add each line's `overhead_bytes` to its byte counts in place, and return the framed sizes."""
    lines = records["lines"]
    overhead = lines["overhead_bytes"]
    if not overhead.any():
        return sizes
    # A cache can be renewed between the reads of the two counters, so that one moves a reading
    # before the other. The framing then goes with the bytes, and makes no step of its own.
    both_moved = (deltas.packets > 0) & (deltas.bytes > 0)
    framed = np.where(both_moved, deltas.packets, deltas.bytes / sizes[:, None])
    deltas.bytes[:] += overhead * framed
    for name in ("queue", "mean_queue"):
        octets, packets = lines[f"{name}_bytes"], lines[f"{name}_packets"]
        packets = np.where(packets > 0, packets, octets / sizes[:, None])
        octets += overhead * packets * (octets > 0)
    lines["limit_bytes"] *= 1 + overhead / sizes[:, None]
    rates = lines["rate_bps"]
    return np.asarray(sizes + or_zero(ratio((overhead * rates).sum(axis=1), rates.sum(axis=1))))
