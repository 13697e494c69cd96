"""A line that says it achieves less than its rate."""

import random

import pytest
from msgspec import structs

from estimator import Engine, QueueState
from tests.estimator.reports import MS, RATE, fed, line, link, only_estimate, report


def reports(**rates):
    """Half of RATE is sent, from a backlog that comes and goes."""
    chance = random.Random(1)
    for tenth in range(1, 51):
        counters = {"tx_packets": 50 * tenth, "tx_bytes": 75_000 * tenth}
        yield report(tenth / 10, link(line(queue_packets=chance.randrange(9), **counters, **rates)))


def test_it_is_a_line_of_that_rate_in_all_but_its_idle_cost():
    slow = only_estimate(reports(achieved_bps=0.6 * RATE))
    twin = only_estimate(reports(rate_bps=0.6 * RATE))
    assert slow.utilization == pytest.approx(0.5 / 0.6)
    assert slow.idle_cost_seconds == pytest.approx(MS)
    costless = {"cost_seconds": None, "idle_cost_seconds": None}
    assert structs.replace(slow, **costless) == structs.replace(twin, **costless)


@pytest.mark.parametrize("achieved", [0, RATE, 2 * RATE])
def test_zero_or_more_than_the_rate_changes_nothing(achieved):
    assert only_estimate(reports(achieved_bps=achieved)) == only_estimate(reports())


@pytest.mark.parametrize(("achieved", "shown"), [(7e6, 7e6), (RATE, None), (None, None)])
def test_both_rates_are_shown(achieved, shown):
    detail = fed(reports(achieved_bps=achieved)).tick(5).explain("a", "a-b").link
    assert (detail.rate_bps, detail.lines[0].rate_bps) == (RATE, RATE)
    assert detail.lines[0].achieved_bps == shown


@pytest.mark.parametrize("with_tins", [False, True])
def test_a_shaper_that_is_set_many_times_a_second_is_believed(with_tins):
    chance, rate, sent, engine = random.Random(2), 8e6, 0.0, Engine()
    for step in range(1, 1201):
        rate = max(rate * 0.5, 5e5) if chance.random() < 0.025 else min(rate * 1.015, 3e7)
        sent += rate / 8 / 20
        counts = {"tx_bytes": int(sent), "tx_packets": int(sent / 1500), "queue_packets": step % 7}
        tins = [QueueState(queue="all", flow_queueing=True, **counts)] * with_tins
        engine.observe(report(step / 20, link(line(rate_bps=rate, queues=tins, **counts))))
        if step % 100 == 0:
            (got,) = engine.tick(step / 20).links
            assert (got.warnings, got.utilization) == ((), pytest.approx(1, abs=0.02))
            assert got.delay_seconds > 0
