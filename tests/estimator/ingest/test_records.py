"""Samples with and without details wait in one batch, and each must get its own back."""

import numpy as np

from estimator import LinkSettings
from estimator.ingest.records import Pending, pack_lines, pack_link, with_plain_lines
from tests.estimator.reports import RATE, line, link

STATIC = LinkSettings(node="a", link="a-b")


def test_details_stay_with_their_samples_when_those_are_sorted_or_dropped():
    rng, pending, expected = np.random.default_rng(0), Pending(2), []
    for time in rng.permutation(200).tolist():
        row, limit = int(rng.integers(4)), time + 1 if rng.random() < 0.5 else None
        state = link(line("x", tx_bytes=2**63 + time), line("y", limit_packets=limit))
        head = pack_link(state, STATIC, row, True, bool(limit), time, time)
        packed = with_plain_lines(head, state.lines, ("x", "y"))
        assert (packed is None) == bool(limit)
        if packed is None:
            lines, details = pack_lines(state.lines, {}, probed=False)
            packed = head + lines
            pending.details.write(details)
        pending.samples.write(packed)
        expected += [(row, time, 2**63 + time, limit or np.inf)] * (row != 2)
    records = pending.take(released=[2])
    columns = records.row, records.time, records.counters[:, 0, 1], records.limit_packets[:, 1]
    assert list(zip(*(each.tolist() for each in columns), strict=True)) == sorted(expected)
    assert (records.rate_bps == RATE).all()
    assert not len(pending.take(released=[]).row)


def test_no_field_of_a_line_is_lost_on_the_plain_path():
    usual = {"line", "rate_bps", "queue_packets", "queue_bytes", "tx_packets", "tx_bytes", "drops"}
    for name in set(line().__struct_fields__) - usual:
        assert with_plain_lines(b"", [line(**{name: False})], ("eth0",)) is None, name
