"""What holds under every policy."""

from typing import get_args

import numpy as np
import pytest

from estimator.settings import CostSettings, PolicyName
from tests.estimator.costs.links import IDLE, JAM, Links

POLICIES = get_args(PolicyName)
SILENCES = [{"fresh": False}, {"fresh": False, "stale": True}, {"stale": True}]


@pytest.fixture(params=POLICIES)
def policy(request):
    return request.param


@pytest.fixture
def links(policy):
    return Links(policy=policy)


def test_an_idle_link_costs_its_idle_delay(links):
    priced = links.price(slots=[0, 1, 2], size=[1500, 64, 9000])
    assert priced.cost_seconds == pytest.approx([0.005, 0.004 + 64 / 1.5e6, 0.010])
    assert (priced.cost_seconds == priced.idle_cost_seconds).all()


def test_a_down_link_has_no_cost_until_it_is_back(links):
    links.run(2)
    assert np.isnan(links.run(2, down=True, rate=np.nan)).all()
    assert links.run(1) == pytest.approx(IDLE)


@pytest.mark.parametrize("silence", SILENCES)
def test_a_silent_link_never_gets_cheaper(links, silence):
    dear = links.run(6, **JAM)[-1]
    links.interval = 100
    assert (links.run(8, propagation=0.001, **silence) >= dear).all()
    links.costs.configure(CostSettings(policy="static", max_ratio=1))
    assert links.run(1, **silence) >= dear


def test_a_new_propagation_or_rate_shows_at_once(links):
    links.run(3)
    assert links.run(1, propagation=0.00401) == pytest.approx(0.00501)
    assert links.run(1, rate=6e6) == pytest.approx(0.006)
    assert links.run(1, size=300) == pytest.approx(0.0042)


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
def test_an_unknown_delay_is_not_a_good_one(policy):
    links = Links(policy=policy)
    assert links.run(1, wait=np.nan) == pytest.approx(3 * IDLE)
    assert links.run(1) == pytest.approx(IDLE)
    # A counter reset moves no route, but a lasting blindness does.
    assert links.run(9, wait=np.nan)[[0, -1]] == pytest.approx([IDLE, 3 * IDLE])
    dear = links.run(8, **JAM)[-1]
    assert (links.run(9, wait=np.nan) >= dear).all()


def test_a_forgotten_slot_starts_afresh(links):
    links.run(6, size=9000, **JAM)
    links.costs.resume(0, 1.0)
    links.costs.forget(0)
    links.costs.forget(77)
    assert links.run(2, utilization=0.1) == pytest.approx(IDLE)


@pytest.mark.parametrize("cost", [0.00493, 0.005, 0.0123456789])
def test_the_first_cost_after_a_restart_is_the_last_before_it(links, cost):
    links.costs.resume(0, cost)
    assert np.isnan(links.run(1, down=True, rate=np.nan))
    assert links.run(1, utilization=0.3) == [cost]


def test_a_resumed_cost_does_not_hide_a_longer_link(links):
    links.costs.resume(0, IDLE)
    assert links.run(1, propagation=0.009) == pytest.approx(0.010)


@pytest.mark.parametrize("cost", [0, -1, np.nan, np.inf])
def test_an_impossible_cost_is_not_resumed(cost):
    with pytest.raises(ValueError, match="positive and finite"):
        Links().costs.resume(0, cost)


def test_any_history_gives_sound_costs_whatever_the_slots_and_neighbours(policy):
    random, count = np.random.default_rng(2), 60
    together, apart = Links(policy=policy), Links(policy=policy)
    some = random.permutation(count)[:20]
    before = np.full(count, np.nan)
    for _ in range(150):
        together.interval = apart.interval = random.choice([0, 0.2, 5, 60])
        fields = {
            "wait": random.choice([0, 3, 12, 500, 1e15, np.nan], count),
            "utilization": random.choice([0, 0.5, 0.9, 1, np.nan], count),
            "loss": random.choice([0, 0.2, 1, np.nan], count),
            "size": random.choice([0.125, 64, 1500, 1e9], count),
            "rate": random.choice([1e-3, 1e7, 1e15], count),
            "propagation": random.choice([0, 0.01, 1e6], count),
            "overloaded": random.random(count) < 0.3,
            "fresh": random.random(count) < 0.8,
            "down": random.random(count) < 0.05,
        }
        priced = together.price(slots=range(count), **fields)
        costs, up = priced.cost_seconds, ~fields["down"]
        assert (np.isfinite(costs) == up).all()
        assert (costs[up] >= priced.idle_cost_seconds[up] * (1 - 1e-9)).all()
        assert (costs[up] > 0).all()
        assert not (costs < before)[~fields["fresh"]].any()
        before = costs
        own = apart.price(slots=range(20), **{name: each[some] for name, each in fields.items()})
        np.testing.assert_allclose(own.cost_seconds, costs[some], rtol=1e-9)
