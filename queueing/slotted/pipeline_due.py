"""The queue length together with the packets that started messages have yet to bring.

These are the joint distributions of Gopinath and Morrison's section V. With memory k, only the
messages of the last k slots have packets to come. `pipeline_unbounded` runs the steady state
through those slots to count the packets that have arrived. Here that run counts the others too.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from queueing.counts import Tabulated
from queueing.counts.base import Floats
from queueing.markov.tails import tabulate
from queueing.slotted.levels import check_size
from queueing.slotted.pipeline_unbounded import (
    next_slot,
    offer,
    pooled,
    queue_after,
    unbounded_terms,
)
from queueing.slotted.pipelines import Rows, Stream, by_total

Due = tuple[int, ...]


def committed(streams: Sequence[Stream], ahead: int) -> Tabulated:
    """The queue length plus the packets that started messages bring in the next `ahead` slots."""

    def counted(stream: Stream, slots: int) -> Stream:
        packets = stream.packets.copy()
        packets[:, slots - 1] += packets[:, slots : slots + ahead].sum(axis=1)
        return Stream(stream.probabilities, packets).within(slots)

    return tabulate(*unbounded_terms(streams, partial(queue_after, counted=counted)))


def with_due(streams: Sequence[Stream], due: Due) -> tuple[float, Tabulated | None]:
    """The probability that due[r] packets are to come in r + 1 slots, and the queue given that."""
    check_size(
        1000 * math.prod(count + 1.0 for count in due), "ask about fewer packets that are due"
    )
    arrived = partial(_queue_with_due, due=due)
    empty = np.zeros((1, len(due) + 2), dtype=np.int64)
    # What is due does not depend on the earlier state, so any one gives its probability.
    probability = float(arrived(empty, np.ones((1, 1)), streams, len(due)).sum())
    if not probability:
        return 0.0, None
    return probability, tabulate(*unbounded_terms(streams, arrived))


def _queue_with_due(
    pipelines: Rows, joint: Floats, streams: Sequence[Stream], memory: int, *, due: Due
) -> Floats:
    """As `queue_after`, with one measure for each vector of packets that are still to be found."""
    measures = {due: (pipelines, joint)}
    for slots in range(memory, 0, -1):
        for stream in streams:
            parts = defaultdict(list)
            for late, messages in _by_late_packets(stream, slots, due):
                for missing, measure in measures.items():
                    if min(rest := np.subtract(missing, late).tolist()) >= 0:
                        parts[tuple(rest)].append(offer(*measure, [messages]))
            measures = {missing: pooled(each) for missing, each in parts.items()}
        if slots > 1:
            measures = {key: next_slot(*each) for key, each in measures.items() if each[1].any()}
    found = measures.get((0,) * memory)
    return by_total(*found) if found else np.zeros(1)


def _by_late_packets(stream: Stream, slots: int, due: Due) -> Iterator[tuple[Rows, Stream]]:
    """The stream's outcomes, grouped by the packets that come `slots` or more later."""
    late = np.pad(stream.packets[:, slots:], ((0, 0), (0, slots - 1)))
    for packets in np.unique(late[(late <= due).all(axis=1)], axis=0):
        rows = (late == packets).all(axis=1)
        yield packets, Stream(stream.probabilities[rows], stream.packets[rows]).within(slots)
