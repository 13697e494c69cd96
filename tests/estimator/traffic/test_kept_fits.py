"""On a large network a link keeps its fit while its window hardly changes."""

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
