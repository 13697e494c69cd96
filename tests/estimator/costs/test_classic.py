import pytest

from estimator import Settings
from estimator.settings import CostSettings
from tests.estimator.costs.links import IDLE, OVERLOAD, Links
from tests.estimator.reports import only_estimate, queued


def test_static_ignores_an_overload():
    assert Links(policy="static").run(5, **OVERLOAD) == pytest.approx(IDLE)


def test_delay_is_smoothed_and_unbounded():
    links = Links(policy="delay")
    links.run(1)
    assert links.run(3, wait=1000) == pytest.approx([IDLE + 1 - 0.836**n for n in (1, 2, 3)])


def test_equation_10_counts_the_backlog_and_one_packet_more():
    settings = Settings(cost=CostSettings(policy="pooled_upper"))
    assert only_estimate([queued(5, 7)], settings=settings).cost_seconds == pytest.approx(0.008)


@pytest.mark.parametrize(("wait", "penalty"), [(4, 0), (6, 0), (61, 75), (116, 150), (900, 150)])
def test_babel_ramps_between_round_trips_of_10_and_120_ms(wait, penalty):
    cost = Links(policy="babel").run(1, propagation=0.001, wait=wait)
    assert cost == pytest.approx(0.002 * (96 + penalty) / 96)


@pytest.mark.parametrize("policy", ["delay", "babel"])
def test_smoothing_goes_on_from_a_resumed_cost(policy):
    running, restarted = Links(policy=policy), Links(policy=policy)
    restarted.costs.resume(0, running.run(3, wait=50)[-1])
    restarted.run(1)
    assert restarted.run(3) == pytest.approx(running.run(3))


def test_arpanet_ramps_from_half_load_by_half_a_hop_at_a_time():
    assert Links(policy="arpanet").run(3, utilization=0.5) == pytest.approx(IDLE)
    assert Links(policy="arpanet").run(3, utilization=0.75)[-1] == pytest.approx(2 * IDLE)
    links = Links(policy="arpanet")
    assert links.run(5, **OVERLOAD) / IDLE == pytest.approx([1.5, 2, 2.5, 3, 3])
    assert links.run(5) / IDLE == pytest.approx([2.5, 2, 1.5, 1, 1])
