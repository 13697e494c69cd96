"""The window of one line's queues as arrays, from which their figures are worked out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats

# The fields of `Samples` that a suspect depth, or a suspect counter, makes unknown.
DEPTHS = "backlog_packets", "backlog_bytes", "mean_backlog_packets", "mean_backlog_bytes"
COUNTS = "packets", "bytes"


@dataclass(frozen=True)
class Samples:
    """A row for each reading, oldest first, and a column for each queue. NaN is unknown.

    Bytes include the line's framing. The counts are of the `seconds` that end at the reading.
    """

    # Whether each queue has a counter of what it sends. This has no rows.
    counted: Bools
    time: Floats
    when: Floats
    controller_packets: Floats
    backlog_packets: Floats
    backlog_bytes: Floats
    mean_backlog_packets: Floats
    mean_backlog_bytes: Floats
    mean_delay_seconds: Floats
    active_flows: Floats
    seconds: Floats
    packets: Floats
    bytes: Floats
    drops: Floats

    def without(self, names: Iterable[str], queues: Bools | bool = True) -> "Samples":
        """The samples with these fields unknown, for these queues or for all."""
        unknown = {name: np.where(queues, np.nan, getattr(self, name)) for name in names}
        return replace(self, **unknown)


class LineFacts(NamedTuple):
    """What the line's own report says, which its queues' readings need."""

    rate_bps: float
    overhead_bytes: float
    packet_bytes: float
    # This is NaN if the line has no counters.
    utilization: float
