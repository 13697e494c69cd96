"""A line's backlog as a time, from its packets, its bytes or both.

Unless a report says otherwise, half of the packet that is being sent is taken to be left.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats, fill_unknown
from estimator.ingest.records import Records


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
