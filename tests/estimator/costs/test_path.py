"""The path part, from the figures of probes and from probes themselves."""

import math
import random

import numpy as np
import pytest

from estimator import Engine, LineState, LinkState, Probe, Probes, Report
from tests.estimator.costs.links import IDLE, Links

PROBED = {"propagation_basis": "measured", "hidden_loss": 0.0, "loss_probes": 2000}
HIDDEN = {"hidden_delay_seconds": 0.4, "warnings": ("hidden_delay",)}


def path(milliseconds=4, **fields):
    seconds = milliseconds / 1000
    return PROBED | {"propagation": seconds, "usual_delay_seconds": seconds} | fields


def settled(**settings):
    links = Links(**settings)
    links.run(15, **path())
    return links


def replay(way, seconds, seed, hz=4.4):
    """The cost and the idle cost at each tick. `way(now, rng)` is a round trip, or None if lost."""
    engine, rng, costs = Engine(), random.Random(seed), []
    for now in range(5, seconds + 1, 5):
        ages = sorted((rng.uniform(0, 5) for _ in range(round(5 * hz))), reverse=True)
        results = [Probe(age_seconds=age, round_trip_seconds=way(now - age, rng)) for age in ages]
        line = LineState(line="wg0", tx_packets=now, tx_bytes=100 * now, drops=0)
        link = LinkState(link="a-b", peer="b", lines=[line], probes=Probes(results=results))
        engine.observe(Report(node="a", ts=now, links=[link]))
        (estimate,) = engine.tick(now).links
        costs.append((estimate.cost_seconds, estimate.idle_cost_seconds))
    return np.array(costs).T


def test_jitter_and_a_trace_of_loss_leave_exactly_the_idle_cost():
    def way(_, rng):
        return None if rng.random() < 0.001 else rng.uniform(0.012, 0.028)

    cost, idle = replay(way, 400, seed=1)
    assert (cost == idle).all()
    assert len(set(cost[12:])) == 1


def test_steady_loss_is_priced_and_then_left_alone():
    cost, idle = replay(lambda _, rng: None if rng.random() < 0.05 else 0.04, 700, seed=2)
    assert 2.2 < cost[-1] / idle[-1] < 6
    assert np.count_nonzero(np.diff(cost)) <= 3


def test_sudden_heavy_loss_is_priced_within_ten_seconds():
    cost, idle = replay(lambda t, rng: None if t > 100 and rng.random() < 0.3 else 0.04, 110, 3)
    assert (cost / idle)[[19, 21]] == pytest.approx([1, 10])


@pytest.mark.parametrize("loss", np.geomspace(0.008, 1, 9))
def test_loss_costs_about_what_it_does_to_tcp(loss):
    def packets_per_round_trip(p):
        # Equation 30 of Padhye, Firoiu, Towsley and Kurose (1998), with a timeout of 4 round trips.
        return 1 / ((2 * p / 3) ** 0.5 + 4 * 3 * (3 * p / 8) ** 0.5 * p * (1 + 32 * p * p))

    slowdown = min(packets_per_round_trip(0.01) / packets_per_round_trip(0.01 + loss), 10)
    links = settled()
    ratio = links.run(5, **path(hidden_loss=loss, loss_probes=20_000))[-1] / IDLE
    assert abs(math.log(ratio / slowdown)) <= math.log(1.5) / 2
    assert (links.state, links.reason) == ("impaired", f"{loss:.1%} of probes are lost")
    assert links.run(8, **path())[[5, 6]] == pytest.approx([ratio * IDLE, IDLE])


def test_loss_needs_enough_probes_and_must_be_over_the_threshold():
    assert settled().run(20, **path(hidden_loss=0.02, loss_probes=100)) == pytest.approx(IDLE)
    tolerant = settled(loss_threshold=0.06)
    assert tolerant.run(20, **path(hidden_loss=0.05)) == pytest.approx(IDLE)


def test_probes_that_are_lost_while_a_link_comes_up_raise_nothing():
    links = Links()
    costs = [links.run(1, **path(hidden_loss=3 / n, loss_probes=n))[0] for n in (12, 34, 56)]
    assert [*costs, *links.run(9, **path())] == pytest.approx([IDLE] * 12)


def test_a_longer_path_goes_into_the_idle_cost_at_once_and_a_small_change_never():
    links = settled()
    assert links.run(20, **path(5.9)) == pytest.approx(IDLE)
    assert links.run(1, **path(80)) == pytest.approx(0.081)
    assert links.prices[0].idle_cost_seconds == pytest.approx(0.081)
    assert links.reason == "the path's delay rose from 4 to 80 ms"
    assert links.run(20, **path(63)) == pytest.approx(0.081)
    assert settled(delay_change_seconds=0.1).run(9, **path(80)) == pytest.approx(IDLE)


@pytest.mark.parametrize("recovery", [30, 100])
def test_each_relapse_makes_the_wait_for_a_fall_four_times_as_long(recovery):
    links, waits = settled(recovery_seconds=recovery), []
    for calm in (0, 0, 0, 0, 0, 3000, 0):
        links.run(calm, **path())
        links.run(2, **path(80))
        waits.append(0)
        while links.run(1, **path()) > 1.01 * IDLE:
            waits[-1] += 5
    assert np.divide(waits, recovery) == pytest.approx([1, 4, 16, 64, 64, 1, 4], rel=0.03)


def test_others_queue_on_the_path_is_priced_while_it_stands():
    links = settled()
    assert links.run(6, **path(**HIDDEN))[[2, -1]] == pytest.approx([IDLE, 10 * IDLE])
    assert links.reason == "probes wait 400 ms in a queue that other traffic fills"
    assert links.run(8, **path())[-1] == pytest.approx(IDLE)


def test_loss_in_a_queue_that_our_own_traffic_fills_is_not_held_against_the_path():
    links = settled()
    links.declare(under_shares=["0"])
    assert links.run(30, **path(hidden_loss=0.04, utilization=0.5, **HIDDEN)) == pytest.approx(IDLE)
    for loss in np.linspace(0.04, 0, 100):
        assert links.run(1, **path(hidden_loss=loss)) == pytest.approx(IDLE)
    assert links.run(1, **path(hidden_loss=0.3)) == pytest.approx(10 * IDLE)


def test_a_link_whose_probes_cannot_be_sent_is_not_healthy():
    links = settled()
    assert links.run(1, **path(warnings=("probes_unsent",))) == pytest.approx(3 * IDLE)
    assert (links.state, links.reason) == (
        "unmeasured",
        "the host refuses to send the link's probes",
    )
    assert links.run(1, **path()) == pytest.approx(IDLE)
    assert links.state == "normal"
