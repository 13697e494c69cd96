"""On a large network a link keeps its fit until its turn comes, or its traffic changes suddenly."""

import numpy as np
import pytest

from estimator import Engine, Settings, TrafficSettings
from tests.estimator.reports import line, link, report

LINKS, HERTZ = 30, 2
KEEPING = Settings(traffic=TrafficSettings(always_refit_links=0))


def run(settings, load_at, seconds, burst_at=lambda _: 1):
    """Each tick's mean packet delays, of links with M/M/1's backlogs times `burst_at`."""
    rng, engine, sent, means = np.random.default_rng(1), Engine(settings), np.zeros(LINKS, int), []
    for step in range(1, seconds * HERTZ + 1):
        ts = step / HERTZ
        sent += rng.poisson(1000 * load_at(ts) / HERTZ, LINKS)
        queues = (rng.geometric(1 - load_at(ts), LINKS) - 1) * burst_at(ts)
        lines = (
            line(queue_packets=queue, tx_packets=count, tx_bytes=1500 * count)
            for queue, count in zip(queues.tolist(), sent.tolist(), strict=True)
        )
        engine.observe(report(ts, *(link(each, name=f"l{n}") for n, each in enumerate(lines))))
        if ts % 5 == 0:
            means.append([each.packet_delay_seconds.mean for each in engine.tick(ts).links])
    return np.array(means)


def test_kept_fits_are_as_near_the_truth_and_none_outlasts_half_a_window():
    kept, fresh = (run(each, lambda _: 0.6, 200)[12:] for each in (KEEPING, Settings()))
    same = kept[1:] == kept[:-1]
    assert same.mean() > 0.5
    assert not np.lib.stride_tricks.sliding_window_view(same, 6, axis=0).all(axis=2).any()
    truth = 1e-3 / (1 - 0.6)
    assert np.abs(kept - truth).mean() == pytest.approx(np.abs(fresh - truth).mean(), 0.05)


def test_a_rush_is_fitted_at_once():
    kept, fresh = (run(each, lambda ts: 0.95 if ts > 100 else 0.3, 105) for each in (KEEPING, None))
    assert kept[-1] == pytest.approx(fresh[-1], 0.01)


@pytest.mark.parametrize("bursts", [(1, 8), (8, 1)])
def test_bursts_that_come_or_go_at_the_same_load_are_followed_through_the_window(bursts):
    kept, fresh = (
        run(each, lambda _: 0.6, 180, lambda ts: bursts[ts > 100])[20:] for each in (KEEPING, None)
    )
    assert np.abs(kept / fresh - 1).mean(axis=1).max() < 0.1
    assert np.abs(kept / fresh - 1).max() < 0.4


def kept_and_fresh(link_at, seconds, reload_at=None):
    """One link's estimates from 95 s on, with kept fits and with a new fit at each tick."""
    for settings in (KEEPING, Settings()):
        engine, estimates = Engine(settings), []
        for ts in range(1, seconds + 1):
            engine.observe(report(ts, link_at(ts)))
            if ts == reload_at:
                engine.configure(settings)
            if ts % 5 == 0:
                estimates += engine.tick(ts).links
        yield estimates[18:]


def counters(packets):
    return {"tx_packets": packets, "tx_bytes": 1500 * packets}


def mean_delays(estimates):
    return [each.packet_delay_seconds.mean for each in estimates]


def test_a_rise_of_the_average_depth_is_fitted_at_once():
    def link_at(ts):
        return link(line(mean_queue_packets=(4 if ts <= 90 else 20) + ts % 2, **counters(800 * ts)))

    kept, fresh = map(mean_delays, kept_and_fresh(link_at, 115))
    assert kept == pytest.approx(fresh)
    # By Little's law, with 25 s of the window at the greater depth.
    assert kept[-1] == pytest.approx((4.5 + 16 * 25 / 60) / 800, 0.1)


def test_flows_that_a_hash_moves_to_one_line_are_fitted_at_once():
    def link_at(ts):
        moved = 450 * max(ts - 90, 0)
        lines = line("a", **counters(500 * ts + moved)), line("b", **counters(500 * ts - moved))
        return link(*lines, dispatch="hash")

    kept, fresh = ([each.headroom_bps for each in run] for run in kept_and_fresh(link_at, 115))
    assert kept == pytest.approx(fresh)
    assert kept[-1] < 0.8 * kept[0]


def test_the_delays_follow_a_small_change_of_the_propagation_delay():
    def link_at(ts):
        propagation = 0.1 if ts <= 90 else 0.1019
        return link(line(queue_packets=0, **counters(10 * ts)), propagation_seconds=propagation)

    kept, _ = kept_and_fresh(link_at, 95)
    assert kept[0].packet_delay_seconds.p50 == pytest.approx(0.1019 + 0.001, abs=1e-4)


def test_a_jam_from_before_new_settings_is_seen_to_leave_the_window():
    def link_at(ts):
        return link(line(queue_packets=ts % 2 + 100 * (30 < ts <= 35), **counters(600 * ts)))

    kept, fresh = map(mean_delays, kept_and_fresh(link_at, 100, reload_at=80))
    assert kept == pytest.approx(fresh, 0.05)
    assert max(kept) < 0.003


def test_new_settings_reach_a_link_that_would_keep_its_fit():
    engine, headrooms = Engine(KEEPING), []
    for ts in range(1, 101):
        engine.observe(report(ts, link(line(queue_packets=ts % 2, **counters(600 * ts)))))
        if ts == 98:
            traffic = TrafficSettings(always_refit_links=0, p99_target_seconds=1e-4)
            engine.configure(Settings(traffic=traffic))
        if ts % 5 == 0:
            headrooms.append(engine.tick(ts).links[0].headroom_bps)
    assert headrooms[-2] > 1e6
    assert headrooms[-1] == 0
