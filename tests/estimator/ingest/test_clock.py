import random

import pytest

from estimator import Engine, Settings
from tests.estimator.reports import line, link, queued, report


def half_loaded(ts, elapsed):
    sent = round(500 * elapsed)
    return report(ts, link(line(queue_packets=1, tx_packets=sent, tx_bytes=1500 * sent)))


def run(deliveries, seconds=40, **settings):
    """Estimates every five seconds, for (time of receipt, report) pairs."""
    engine, estimates = Engine(Settings(**settings)), []
    deliveries = sorted(deliveries, key=lambda pair: pair[0])
    for end in range(5, seconds + 1, 5):
        for now, each in deliveries:
            if end - 5 < now <= end:
                engine.observe(each, now)
        estimates += engine.tick(end).links
    return estimates


def steady(clock, period=0.1, seconds=40):
    times = [period * (n + 0.5) for n in range(round(seconds / period))]
    return [(t, half_loaded(clock(t), t)) for t in times]


@pytest.mark.parametrize("step", [0, 3, -3, 30, -30, 7200, -7200, 1e9])
@pytest.mark.parametrize("period", [0.1, 0.5])
def test_a_clock_that_steps_changes_nothing(step, period):
    estimates = run(steady(lambda t: 1e6 + t + step * (t > 12), period))
    assert [each.status for each in estimates] == ["ok"] * 8
    assert [each.utilization for each in estimates] == pytest.approx([0.5] * 8, rel=0.01)


def test_one_wild_timestamp_changes_nothing():
    estimates = run(steady(lambda t: 1e6 + t + 86400 * (12 < t < 12.1)))
    assert [each.utilization for each in estimates] == pytest.approx([0.5] * 8, rel=0.01)


def test_rates_follow_the_nodes_clock_when_reports_come_in_bursts():
    bursts = [(10 * (t // 10) + 10, each) for t, each in steady(lambda t: 1e6 + t, period=1)]
    estimates = run(bursts)
    assert {each.status for each in estimates} == {"ok"}
    assert [each.utilization for each in estimates] == pytest.approx([0.5] * 7)


@pytest.mark.parametrize("pace", [0, 0.01, 0.3, 0.7, 0.95, 20])
def test_reports_at_any_pace_are_fresh_and_keep_their_rates(pace):
    paced = [(t, half_loaded(1e6 + pace * t, pace * t)) for t, _ in steady(lambda t: t)]
    estimates = run(paced, stale_after_seconds=1)
    assert {each.status for each in estimates} == {"ok" if pace else "stale"}
    if pace:
        assert [each.utilization for each in estimates] == pytest.approx([0.5] * 8, rel=0.05)


@pytest.mark.parametrize("step", [0, -7200])
def test_a_recording_that_is_published_fast_keeps_its_gaps_and_loses_its_steps(step):
    rng = random.Random(1)
    times = sorted(rng.uniform(0, 800) for _ in range(800))
    estimates = run([(t / 20, half_loaded(1e6 + t + step * (t > 250), t)) for t in times])
    assert {each.status for each in estimates} == {"ok"}
    assert [each.utilization for each in estimates] == pytest.approx([0.5] * 8, rel=0.01)


def test_a_step_too_small_to_mend_does_not_leave_a_link_stale():
    estimates = run(steady(lambda t: 1e6 + t - 1.53 * (t > 12)), stale_after_seconds=1)
    assert {each.status for each in estimates} == {"ok"}
    assert [each.utilization for each in estimates[3:]] == pytest.approx([0.5] * 5)


def test_lasting_lateness_changes_no_rate():
    delayed = [(t + 3 * (t > 11), each) for t, each in steady(lambda t: 1e6 + t)]
    assert [each.utilization for each in run(delayed)] == pytest.approx([0.5] * 8)


@pytest.mark.parametrize("batch", [1, 5])
def test_a_step_back_is_mended_when_reports_come_in_batches(batch):
    reports = steady(lambda t: 1e6 + t - 3600 * (t > 10))
    estimates = run([(batch * (t // batch + 1), each) for t, each in reports])
    assert {each.status for each in estimates} == {"ok"}
    assert [each.utilization for each in estimates] == pytest.approx([0.5] * 8, rel=0.01)


def test_old_batches_sent_again_and_again_do_not_keep_a_link_fresh():
    batch = steady(lambda t: 1e6 + t, seconds=3)
    assert run([(now, each) for now in range(3, 40) for _, each in batch])[-1].status == "stale"


def test_duplicates_and_reordering_do_no_harm():
    rng = random.Random(1)
    clean = steady(lambda t: 1e6 + t)
    jumbled = [(t + rng.uniform(0, 0.4), each) for t, each in clean * 2]
    replayed = [(t + 20, each) for t, each in clean[:100]]
    estimates = run(jumbled + replayed)
    assert [each.utilization for each in estimates] == pytest.approx([0.5] * 8, rel=0.01)


def test_a_duplicate_is_counted_once_and_a_swapped_pair_in_full():
    engine = Engine()
    results = [engine.observe(queued(ts, q), 3) for ts, q in [(2, 10), (2, 10), (1.5, 2)]]
    assert [each and each.reason for each in results] == [None, "duplicate", None]
    assert engine.tick(5).links[0].delay_seconds == pytest.approx(6.5e-3)
    assert engine.observe(queued(1.7), 5.1).reason == "out_of_order"


def test_one_report_sent_again_and_again_does_not_keep_a_link_fresh():
    assert run([(n / 2, queued(1e6)) for n in range(1, 80)])[-1].status == "stale"


@pytest.mark.parametrize("slowing", [0, 0.3])
def test_reports_that_sat_in_a_queue_are_not_fresh(slowing):
    sent = steady(lambda t: 1e6 + t, seconds=10)
    held = [(t + slowing * (t > 4.8) if t < 5 else 39, each) for t, each in sent]
    assert run(held)[-1].status == "stale"


def test_reports_without_a_timestamp_take_their_time_of_receipt():
    estimates = run(steady(lambda t: None))
    assert [each.utilization for each in estimates] == pytest.approx([0.5] * 8)
    engine = Engine()
    assert [engine.observe(queued(None, q), 1) for q in (2, 4)] == [None, None]
    assert engine.tick(5).links[0].delay_seconds == pytest.approx(3.5e-3)
