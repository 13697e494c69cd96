"""Traffic follows the costs."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.routing import elastic, packets
from benchmarks.routing.cases import leaves_down_link, run_case, seconds_until_idle
from benchmarks.routing.fluid import FluidNetwork, Queues
from benchmarks.routing.loop import Loop
from estimator import Settings


def square(*flows):
    """Node 4 reaches 1 through 0, or by 3 and 2; 0 has no way round that is as near."""
    edges = [(0, 1, 0.002), (4, 0, 0.001), (4, 3, 0.002), (3, 2, 0.002), (2, 1, 0.002)]
    demands = np.zeros((5, 5))
    demands[[0, 4], 1] = flows
    return FluidNetwork.two_way("square", edges, demands)


def test_the_fluid_queue_is_mm1k():
    queues = Queues.under(np.array([0, 0.6, 1, 1.25]))
    assert queues.packet_times == pytest.approx([1, 2.5, 100.5, 196])
    assert queues.loss == pytest.approx([0, 0, 1 / 201, 0.2])
    drawn = queues.sample(np.random.default_rng(0), 20_000).mean(axis=0)
    assert drawn == pytest.approx([0, 1.5, 100, 196], rel=0.03)


def test_a_flow_leaves_an_overloaded_link_once_and_a_down_link_at_once():
    loop = Loop(square(0.6, 0.55), Settings())
    delay, loss, moved, _ = np.array([loop.step() for _ in range(12)]).T
    assert np.count_nonzero(moved) == np.count_nonzero(moved[:6]) == 1
    assert delay[-1] < 0.05 * delay[0]
    assert loss[-1] < 1e-9
    assert leaves_down_link(loop)


def test_damped_costs_settle_where_raw_delay_swings():
    damped, raw = (run_case(square(0.6, 0.55), 1.15, p, engine=False) for p in ("damped", "delay"))
    assert damped.delay < 0.07 < raw.delay
    assert damped.moved < 0.01 < raw.moved
    assert damped.release_seconds < 600


@pytest.mark.parametrize(("load", "worst"), [(0.9, 1.02), (1.15, 1.05)])
def test_a_flow_that_fits_nowhere_is_left_where_it_is(load, worst):
    case = run_case(square(1, 0), load, "damped", engine=False)
    assert case.delay < worst
    assert case.moved < 0.02


def test_a_flow_that_fits_nowhere_is_not_sent_round_the_detours():
    demands = np.zeros((6, 6))
    demands[0, 1] = 1.15
    edges = [(a, b, 0.001) for a, b in itertools.combinations(range(6), 2)]
    loop = Loop(FluidNetwork.two_way("mesh", edges, demands), Settings(), engine=False)
    assert sum(loop.step().moved for _ in range(240)) <= 6


def ring(seed, nodes=8):
    """Each node is joined to the next and to the third. Demands vary widely in size."""
    random = np.random.default_rng(seed)
    edges = [
        (a, (a + step) % nodes, random.uniform(5e-4, 3e-3)) for a in range(nodes) for step in (1, 3)
    ]
    demands = random.lognormal(0, 1, (nodes, nodes)) * (1 - np.eye(nodes))
    return FluidNetwork.two_way("ring", edges, demands)


def test_costs_fall_and_no_loss_is_left_after_a_wide_overload():
    raised = left = 0
    for network in map(ring, range(6)):
        loop = Loop(network.scaled_to(1.6), Settings(), engine=False)
        for _ in range(130):
            loop.step()
        raised += np.count_nonzero(loop.costs > 1.1 * network.idle_seconds)
        loop.network = network.scaled_to(0.7)
        seconds_until_idle(loop)
        left += np.count_nonzero(loop.costs > 1.1 * network.idle_seconds)
        assert loop.step().loss < 1e-4
    assert raised > 30
    # A link that was lowered before its neighbours, and drew their traffic, can hold for longer.
    assert left <= raised / 10


def test_a_daemon_that_cannot_see_where_traffic_went_takes_its_step_back():
    loop = Loop(square(0.6, 0.6), Settings(), engine=False, alone=True)
    assert np.count_nonzero([loop.step().moved for _ in range(100)]) == 2
    assert loop.costs == pytest.approx(loop.network.idle_seconds)


def test_an_overload_that_leaves_farther_upstream_is_seldom_invited_back():
    loop = Loop(square(0.6, 0.6), Settings(), engine=False)
    _, loss, moved, _ = np.array([loop.step() for _ in range(240)]).T
    assert loss.mean() < 0.005
    assert np.count_nonzero(moved) <= 3


def test_a_mere_wait_moves_no_route():
    loop = Loop(square(0.6, 0.33), Settings(), engine=False)
    assert not any(loop.step().moved for _ in range(100))


def test_real_packets_leave_the_demos_congested_link_and_stay_away():
    (moved_at,) = packets.run("damped", seconds=25).moves
    assert 6 < moved_at < 22


def two_sources(connections, leaves_at=1.5, **more):
    """0 and 3 send to 1 over the link from 0. 3 leaves it at this ratio, and 0 at 2."""
    edges = [(0, 1, 0.009), (0, 2, 0.009), (2, 1, 0.009), (3, 0, 0.009)]
    edges.append((3, 1, 0.009 + 0.01 * leaves_at))
    network = FluidNetwork.two_way("two sources", edges, np.zeros((4, 4)))
    counts = np.zeros((4, 4))
    counts[[0, 3], 1] = connections
    return replace(network, connections=counts, **more)


def twenty_minutes(network, alone):
    loop = Loop(network, Settings(), engine=False, alone=alone)
    *_, moved, throughput = np.array([loop.step() for _ in range(240)]).T
    return np.count_nonzero(moved), throughput


def test_tcp_connections_share_max_min_fairly_and_slow_down_for_loss():
    paths, spare = np.array([[1.0, 1], [1, 0], [0, 1]]), np.array([900.0, 300])
    shares = elastic.share(paths, np.array([1, 2, 1]), spare, np.zeros(2))
    assert shares.rates == pytest.approx([150, 750, 150])
    lossy = elastic.share(paths, np.array([0, 0, 1]), spare, np.array([0, 0.25]))
    assert lossy.rates == pytest.approx([0, 0, 1.22 / 0.05 / 0.5])


@pytest.mark.parametrize("alone", [True, False])
@pytest.mark.parametrize("packets_per_second", [1e3, 1e6])
def test_one_tcp_flow_is_tried_elsewhere_once(alone, packets_per_second):
    network = two_sources([1, 0], packets_per_second=packets_per_second)
    changes, throughput = twenty_minutes(network, alone)
    assert changes == 2
    assert throughput == pytest.approx(1)


@pytest.mark.parametrize("alone", [True, False])
def test_a_detours_own_trial_does_not_keep_a_tcp_flow_moving_whatever_the_detour_costs(alone):
    changes = []
    for ratio in np.geomspace(1.2, 5, 30):
        # Most of the detour's cost is on its first link, which the flow fills.
        edges = [(0, 1, 0.019), (0, 2, 0.02 * ratio - 0.002), (2, 1, 0.0)]
        network = FluidNetwork.two_way("triangle", edges, np.zeros((3, 3)))
        loop = Loop(replace(network, connections=np.eye(3, k=1) * [[1], [0], [0]]), Settings(),
                    engine=False, alone=alone)  # fmt: skip
        changes.append(np.count_nonzero([loop.step().moved for _ in range(60)]))
    assert max(changes) <= 4
    assert np.median(changes) == 2


@pytest.mark.parametrize("alone", [True, False])
@pytest.mark.parametrize("leaves_at", [1.1, 1.5, 1.7])
def test_two_tcp_sources_get_a_path_each(alone, leaves_at):
    changes, throughput = twenty_minutes(two_sources([2, 2], leaves_at), alone)
    # Each source may try its detour, and the normal cost is tried once.
    assert changes <= 7
    assert throughput.mean() > 1.9


@pytest.mark.parametrize("alone", [True, False])
def test_tcp_is_brought_back_from_a_detour_that_loses_packets_unseen(alone):
    network = two_sources([1, 0], hidden_loss=0.3 * (np.arange(10) == 2))
    _, throughput = twenty_minutes(network, alone)
    assert 0 < np.count_nonzero(throughput < 0.9) <= 3
