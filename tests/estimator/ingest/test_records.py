"""Samples wait in one batch, and each link, line and queue must get its own back."""

import numpy as np

from estimator import LinkSettings, QueueState
from estimator.ingest.records import Layout, Pending, pack_lines, pack_link, unpack
from tests.estimator.reports import RATE, line, link

STATIC, LAYOUT, ROWS = LinkSettings(node="a", link="a-b"), Layout(lines=2, queues=3), 4


def test_readings_stay_with_their_samples_when_those_are_sorted_or_dropped():
    rng, pending, expected = np.random.default_rng(0), Pending(LAYOUT), []
    for time in rng.permutation(200).tolist():
        row, limit = int(rng.integers(ROWS)), time + 1 if rng.random() < 0.5 else None
        queues = [QueueState(queue=name, queue_bytes=n * time) for n, name in enumerate("pq", 1)]
        state = link(
            line("x", tx_bytes=2**63 + time), line("y", limit_packets=limit, queues=queues)
        )
        lines = pack_lines(state.lines, {}, LAYOUT.queues, probed=False)
        pending.samples.write(pack_link(state, STATIC, row, True, time, time) + lines)
        expected += [(row, time, 2**63 + time, limit or np.inf, 3 * time)] * (row != 2)
    records, queues = unpack(pending.take(), LAYOUT, ROWS, left_out=[2])
    columns = records.row, records.time, records.counters[:, 0, 1], records.limit_packets[:, 1]
    found = zip(*(each.tolist() for each in (*columns, records.queue_bytes[:, 1])), strict=True)
    assert list(found) == sorted(expected)
    assert (records.rate_bps == RATE).all()
    assert queues.listed.all(axis=2).tolist() == [[False] * 3, [True, True, False]]
    of_q = queues.records.row // ROWS == 4
    assert (queues.records.queue_bytes[of_q, 0] == 2 * records.time).all()
    assert not len(pending.take())
