"""What holds under every policy."""

import random
from typing import get_args

import numpy as np
import pytest

from estimator import Engine
from estimator.settings import CostSettings, PolicyName
from tests.estimator.costs.links import IDLE, OVERLOAD, Links, figures
from tests.estimator.reports import line, link, report

POLICIES = get_args(PolicyName)
SILENCES = [
    {"fresh": False},
    {"fresh": False, "status": "stale"},
    {"status": "stale"},
    {"warnings": ("estimate_failed",), "wait": None},
]


@pytest.fixture(params=POLICIES)
def policy(request):
    return request.param


@pytest.fixture
def links(policy):
    return Links(policy=policy)


@pytest.mark.parametrize("size", [64, 1500, 9000])
def test_an_idle_link_costs_its_idle_delay(links, size):
    price = links.price(figures(size=size, packet_bytes_given=True))
    assert price.cost_seconds == price.idle_cost_seconds == pytest.approx(0.004 + size / 1.5e6)


def test_a_link_without_a_rate_or_a_propagation_has_a_positive_cost(links):
    assert links.run(2, rate=0, propagation=0, utilization=None) == pytest.approx(0.001)
    assert links.run(1, rate=0, propagation=15e-6, utilization=None) == pytest.approx(0.001)
    assert links.run(1, rate=0, propagation=0.02, utilization=None) == pytest.approx(0.02)


def test_a_measured_propagation_is_followed_only_when_it_is_a_tenth_off(links):
    measured = [0.004, 0.0042, 0.0038, 0.006]
    costs = [links.run(1, propagation=each, propagation_basis="measured")[0] for each in measured]
    assert costs == pytest.approx([IDLE, IDLE, IDLE, 0.007])


def test_a_down_link_has_no_cost_until_it_is_back(links):
    links.run(2)
    assert np.isnan(links.run(2, status="down", rate=0)).all()
    assert links.run(1) == pytest.approx(IDLE)


@pytest.mark.parametrize("silence", SILENCES)
def test_a_silent_link_never_gets_cheaper(links, silence):
    raised = links.run(6, **OVERLOAD)[-1]
    links.interval = 100
    assert (links.run(8, propagation=0.001, **silence) >= raised).all()
    links.costs.configure(CostSettings(policy="static", max_ratio=1))
    assert links.run(1, **silence) >= raised


def test_a_new_propagation_or_rate_shows_at_once(links):
    links.run(3)
    assert links.run(1, propagation=0.00401) == pytest.approx(0.00501)
    assert links.run(1, rate=6e6) == pytest.approx(0.006)
    assert links.run(1, size=300, packet_bytes_given=True) == pytest.approx(0.0042)


def test_keep_alives_between_data_do_not_change_the_cost(links):
    costs = []
    for _ in range(3):
        costs += [*links.run(15, size=64, utilization=1e-4, propagation=0)]
        costs += [*links.run(3, size=1500, utilization=0.3, propagation=0)]
    assert set(costs) == {0.001}


def test_a_wandering_size_does_not_change_the_cost_by_a_bit(links):
    sizes = [700, *np.random.default_rng(1).uniform(650, 750, 40)]
    costs = {links.run(1, size=size, utilization=0.3)[0] for size in sizes}
    assert list(costs) == pytest.approx([0.004 + 700 / 1.5e6])


def test_a_lasting_change_of_size_is_followed():
    links = Links(interval=60)
    links.run(3, utilization=0.4, propagation=0)
    assert links.run(150, size=600, utilization=0.4, propagation=0)[-1] == pytest.approx(
        4e-4, rel=0.12
    )


@pytest.mark.parametrize("policy", sorted({*POLICIES} - {"static"}))
def test_a_link_that_reports_neither_queue_nor_counters_is_not_taken_as_a_good_one(policy):
    links, blind = Links(policy=policy), {"wait": None, "has_counters": False, "utilization": None}
    assert links.run(1, **blind) == pytest.approx(3 * IDLE)
    assert links.run(1) == pytest.approx(IDLE)
    assert links.run(9, **blind)[[0, -1]] == pytest.approx([IDLE, 3 * IDLE])
    raised = links.run(8, **OVERLOAD)[-1]
    assert (links.run(9, **blind) >= raised).all()


@pytest.mark.parametrize(
    "cause", [{"has_counters": True}, {"has_counters": False, "warnings": ("queue_suspect",)}]
)
def test_a_delay_that_is_unknown_for_a_harmless_cause_raises_nothing(links, cause):
    assert links.run(30, wait=None, utilization=None, loss=None, **cause) == pytest.approx(IDLE)


def test_a_forgotten_slot_starts_afresh(links):
    links.run(6, size=9000, **OVERLOAD)
    links.costs.resume(0, 1.0)
    links.costs.forget(0)
    links.costs.forget(77)
    assert links.run(2, utilization=0.2) == pytest.approx(IDLE)


@pytest.mark.parametrize("cost", [0.00493, 0.005, 0.0123456789])
def test_the_first_cost_after_a_restart_is_the_last_before_it(links, cost):
    links.costs.resume(0, cost, min(cost, IDLE))
    assert np.isnan(links.run(1, status="down", rate=0))
    assert links.run(1, utilization=0.3) == [cost]


def test_a_resumed_cost_does_not_hide_a_longer_link(links):
    links.costs.resume(0, IDLE, IDLE)
    assert links.run(1, propagation=0.009) == pytest.approx(0.010)


def test_a_restart_keeps_the_ratio_before_probes_have_measured_the_propagation(links):
    links.costs.resume(0, 0.093, 0.031)
    price = links.price(figures(propagation=0))
    assert (price.cost_seconds, price.idle_cost_seconds) == pytest.approx((0.003, 0.001))


@pytest.mark.parametrize("cost", [0, -1, np.nan, np.inf])
def test_an_impossible_cost_is_not_resumed(cost):
    with pytest.raises(ValueError, match="positive and finite"):
        Links().costs.resume(0, cost)


def test_any_history_gives_sound_costs(policy):
    pick, links, before = random.Random(2).choice, Links(policy=policy), {}
    for _ in range(150):
        links.interval = pick([0, 0.2, 5, 60])
        inputs = [
            figures(
                slot,
                wait=pick([0, 3, 12, 500, 1e15, None]),
                utilization=pick([0, 0.5, 0.9, 1, None]),
                loss=pick([0, 0.2, 1, None]),
                size=pick([0.125, 64, 1500, 1e9]),
                rate=pick([0, 1e-3, 1e7, 1e15]),
                propagation=pick([0, 0.01, 1e6]),
                status=pick(["ok"] * 6 + ["overloaded"] * 4 + ["stale", "down"]),
                fresh=pick([True] * 4 + [False]),
                node=str(slot % 5),
                peer=str(slot // 5),
            )
            for slot in range(25)
        ]
        links.price(*inputs)
        for each, price in zip(inputs, links.prices.values(), strict=True):
            assert (price.cost_seconds is None) == (each.status == "down")
            if price.cost_seconds is not None:
                assert 0 < price.idle_cost_seconds * (1 - 1e-9) <= price.cost_seconds < np.inf
                assert each.fresh or price.cost_seconds >= before.get(each.slot, 0)
                before[each.slot] = price.cost_seconds


def test_a_fault_in_one_links_cost_keeps_its_price_and_spares_the_others():
    links = Links()
    before = links.price(figures(0), figures(1))
    prices = links.costs.price([figures(0, packet_bytes=0), figures(1, propagation=0.009)], [], 10)
    assert list(links.costs.failures) == [0]
    assert (prices[0], prices[1].cost_seconds) == (before, pytest.approx(0.01))


@pytest.mark.parametrize("seed", range(3))
def test_a_trickle_of_small_packets_does_not_move_the_idle_cost(seed):
    rng = random.Random(seed)
    engine, rate, packets, octets, costs = Engine(), 10 ** rng.uniform(6, 11.6), 0, 0, set()
    size, per_second = rng.randint(60, 300), rng.randint(1, 20)
    for now in range(5, 100, 5):
        if now > 15:
            packets, octets = packets + 5 * per_second, octets + 5 * per_second * size
        counters = {"tx_packets": packets, "tx_bytes": octets}
        engine.observe(report(now, link(line(rate_bps=rate, queue_packets=0, **counters))))
        costs.add(engine.tick(now).links[0].idle_cost_seconds)
    assert list(costs) == pytest.approx([12000 / rate])


@pytest.mark.parametrize("seed", range(3))
def test_a_sample_that_catches_a_ping_does_not_move_the_idle_cost(seed):
    engine, costs, size = Engine(), [], random.Random(seed).randint(60, 290)
    for step, packets in enumerate([0, 0, 1, 0, 0, 1, 0, 0] + [1, 2] * 4, start=1):
        depth = {"queue_packets": packets, "queue_bytes": size * packets}
        engine.observe(report(5 * step, link(line(rate_bps=1e6, **depth))))
        costs.append(engine.tick(5 * step).links[0].idle_cost_seconds)
    assert costs[:8] == pytest.approx([0.012] * 8)
    # Small packets that keep the link busy are its data.
    assert costs[-1] == pytest.approx(8 * size / 1e6)
