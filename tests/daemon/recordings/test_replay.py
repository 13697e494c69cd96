from decimal import Decimal

import pytest

from daemon.common.errors import UserError
from daemon.recordings import replay
from daemon.recordings.entries import Warnings
from estimator import Settings
from tests.daemon.recordings.support import T0, estimates, received, report

YEAR = 365 * 86400


def test_an_interval_has_its_end_and_not_its_start():
    reports = [report(T0 + 1, packets=1), report(T0 + 5, packets=3), report(T0 + 5.001, packets=9)]
    got = estimates(reports)
    assert [each.ts for each in got] == [T0 + 5, T0 + 10]
    assert [each.delay_seconds for each in got] == pytest.approx([0.003, 0.010])


@pytest.mark.parametrize("start", [0, T0])
@pytest.mark.parametrize("interval", ["0.1", "0.3", "0.07"])
def test_floating_point_does_not_move_a_report_at_the_end(start, interval):
    intervals = replay.Intervals(float(interval))
    first = int(start / float(interval))
    for number in range(first, first + 500):
        end = float(number * Decimal(interval))
        assert intervals.end(number) == end
        assert intervals.holding(end) == intervals.holding(number * float(interval)) == number
        assert intervals.holding(end + 1e-6) == number + 1


def test_quiet_intervals_tick_until_the_link_is_forgotten():
    got = estimates([report(T0), report(T0 + 10 * YEAR)], forget_after_seconds=30)
    statuses = [(each.ts - T0, each.status) for each in got]
    fresh, stale = [(t, "ok") for t in (0, 5, 10, 15)], [(t, "stale") for t in (20, 25, 30)]
    assert statuses == [*fresh, *stale, (10 * YEAR, "ok")]


def test_a_gap_is_cut_short_even_if_links_are_remembered(monkeypatch):
    monkeypatch.setattr(replay, "_MOST_QUIET_INTERVALS", 6)
    got = estimates([report(T0), report(T0 + 5e6)], forget_after_seconds=1e7)
    assert [each.ts - T0 for each in got] == [0, 5, 10, 15, 20, 25, 5e6 - 5, 5e6]


@pytest.mark.parametrize(
    ("seconds", "given", "warned"),
    [
        ((10, 70, 130), {"stale_after_seconds": 20}, True),
        ((10, 70, 130), {}, False),
        ((60, 120, 180), {"stale_after_seconds": 20}, False),
        ((1, 2, 200, 201), {"stale_after_seconds": 20}, False),
    ],
    ids=["stale between reports", "staleness follows the period", "never stale", "silent once"],
)
def test_reports_too_seldom_to_stay_fresh_are_pointed_out(seconds, given, warned):
    shown, timeline = [], received([report(T0 + second) for second in seconds], [])
    list(replay.replay(timeline, Settings(interval_seconds=60, **given), Warnings(shown.append)))
    hint = "node 'a' reports every 60 s, and links turn stale after 20 s: see --stale-after"
    assert shown == [f"warning: {hint}"] * warned


def test_the_end_of_input_makes_no_link_stale():
    [last] = estimates([report(T0 + 1)], interval_seconds=60)
    assert (last.ts, last.status) == (T0 + 60, "ok")


@pytest.mark.parametrize("reports", [[], [report(None)], [{"node": "a", "ts": T0, "links": []}]])
def test_nothing_usable_is_an_error(reports):
    with pytest.raises(UserError, match="no usable report"):
        estimates(reports)
