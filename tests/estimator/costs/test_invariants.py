"""What the default policy promises, on seeded random links from 1 Mbit/s to 400 Gbit/s."""

import itertools
import math
import random

import numpy as np
import pytest

from estimator import Engine
from estimator.costs.damped import loss_ratio
from tests.estimator.costs.links import TCP, Links, reading
from tests.estimator.costs.test_damped import departures, follow
from tests.estimator.reports import line, link, report

pytestmark = pytest.mark.parametrize("seed", range(8))


def between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def any_link(rng):
    return {
        "rate": between(rng, 1e6, 4e11),
        "propagation": rng.choice([0, between(rng, 1e-6, 0.3)]),
    }


def any_links(rng):
    return Links(rng.choice([1, 5, 30, 300]))


def test_without_loss_or_overload_the_cost_adds_no_more_than_a_measured_wait(seed):
    rng = random.Random(seed)
    links, fixed, added = any_links(rng), any_link(rng), 0.0
    for _ in range(10):
        usual = between(rng, 0.01, 1000)
        for _ in range(30):
            wait = usual * rng.expovariate(1)
            price = links.price(reading(wait=wait, utilization=rng.uniform(0.2, 0.97), **fixed))
            before, added = added, price.cost_seconds - price.idle_cost_seconds
            if links.interval >= 5:
                assert added <= max(before, wait / 1000) * (1 + 1e-9)
    # When the wait falls for good, the cost follows it down.
    links.interval = 300
    for _ in range(50):
        price = links.price(reading(wait=3, utilization=0.5, **fixed))
    assert price.cost_seconds <= 1.03 * (price.idle_cost_seconds + 0.003)


def test_a_wait_under_the_floor_raises_nothing(seed):
    rng = random.Random(seed)
    links, fixed = any_links(rng), any_link(rng)
    for _ in range(100):
        load = {"utilization": rng.random(), "status": rng.choice(["ok", "overloaded"])}
        price = links.price(reading(wait=rng.uniform(0, 1), **load, **fixed))
        assert price.cost_seconds == price.idle_cost_seconds


def test_loss_costs_what_it_does_to_tcp(seed):
    rng = random.Random(seed)
    links, fixed, loss = any_links(rng), any_link(rng), between(rng, 0.002, 1)
    warnings, load = rng.choice([(), ("hidden_loss",)]), rng.choice([0, 0.001, 0.5])
    for _ in range(300):
        noisy = load * rng.uniform(0.5, 1.5)
        price = links.price(reading(loss=loss, warnings=warnings, utilization=noisy, **fixed))

    def packets_per_round_trip(p):
        # Equation 30 of Padhye, Firoiu, Towsley and Kurose (1998), with a timeout of 4 round trips.
        return 1 / ((2 * p / 3) ** 0.5 + 4 * 3 * (3 * p / 8) ** 0.5 * p * (1 + 32 * p * p))

    slowdown = packets_per_round_trip(0.01) / packets_per_round_trip(0.01 + loss)
    assert loss_ratio(loss) == pytest.approx(slowdown)
    ratio = price.cost_seconds / price.idle_cost_seconds
    assert ratio == pytest.approx(min(slowdown, 10), rel=0.025)


def test_a_rise_that_only_moved_the_congestion_is_taken_back_and_tried_ever_more_rarely(seed):
    rng = random.Random(seed)
    links, leaves_at = Links(rng.choice([5, 15])), rng.uniform(1.01, 6)
    full = TCP | any_link(rng) | {"loss": between(rng, 0.002, 0.2)}
    ratios = follow(links, 9000, full, full, leaves_at)
    assert np.mean(ratios >= leaves_at) < 0.03
    gaps = np.diff(departures(ratios, leaves_at))[-3:]
    assert len(gaps) >= 2
    assert (gaps[1:] > 1.5 * gaps[:-1]).all()


def test_no_rise_is_tried_where_every_detour_is_known_to_be_full_or_lossy(seed):
    rng = random.Random(seed)
    links, fixed, learned, own = any_links(rng), any_link(rng), [], []
    for detour in range(rng.randint(1, 3)):
        nodes = ["a", *(f"{detour}-{hop}" for hop in range(rng.randint(1, 4))), "b"]
        bad = rng.randrange(len(nodes) - 1)
        for hop, (node, peer) in enumerate(itertools.pairwise(nodes)):
            state = rng.choice([TCP, {"loss": 0.3}]) if hop == bad else {}
            each = reading(1 + detour, node=node, peer=peer, **state)
            own.append(each) if node == "a" else learned.append(each.link)
    for _ in range(50):
        price = links.price(reading(peer="b", **TCP, **fixed), *own, learned=learned)
        assert price.cost_seconds == price.idle_cost_seconds
    assert links.state == "no_detour"
    for _ in range(10):
        price = links.price(
            reading(peer="b", **TCP, **fixed), reading(9, peer="b"), learned=learned
        )
    assert price.cost_seconds > price.idle_cost_seconds


def test_a_trickle_of_small_packets_does_not_move_the_idle_cost(seed):
    rng = random.Random(seed)
    engine, rate, packets, octets, costs = Engine(), between(rng, 1e6, 4e11), 0, 0, set()
    size, per_second = rng.randint(60, 300), rng.randint(1, 20)
    for now in range(5, 100, 5):
        if now > 15:
            packets, octets = packets + 5 * per_second, octets + 5 * per_second * size
        counters = {"tx_packets": packets, "tx_bytes": octets}
        engine.observe(report(now, link(line(rate_bps=rate, queue_packets=0, **counters))))
        costs.add(engine.tick(now).links[0].idle_cost_seconds)
    assert list(costs) == pytest.approx([12000 / rate])


def test_a_sample_that_catches_a_ping_does_not_move_the_idle_cost(seed):
    engine, costs, size = Engine(), [], random.Random(seed).randint(60, 290)
    for step, packets in enumerate([0, 0, 1, 0, 0, 1, 0, 0] + [1, 2] * 4, start=1):
        depth = {"queue_packets": packets, "queue_bytes": size * packets}
        engine.observe(report(5 * step, link(line(rate_bps=1e6, **depth))))
        costs.append(engine.tick(5 * step).links[0].idle_cost_seconds)
    assert costs[:8] == pytest.approx([0.012] * 8)
    # Small packets that keep the link busy are its data.
    assert costs[-1] == pytest.approx(8 * size / 1e6)
