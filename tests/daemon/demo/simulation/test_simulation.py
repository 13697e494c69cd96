import itertools
import math
import random

import numpy as np
import pytest

from daemon.demo.simulation import arrivals
from daemon.demo.simulation.link import Link
from daemon.demo.simulation.network import Flow, Network
from daemon.demo.simulation.priority import PriorityLink

RATE = 12e6
PACKET_SECONDS = 1e-3


def delays_of(links, path, packets, seconds):
    seen = []
    network = Network(links, [Flow(path, packets)], lambda _flow, _start, delay: seen.append(delay))
    network.run_until(seconds)
    return seen, network


def test_poisson_traffic_meets_the_pollaczek_khinchine_delay():
    packets = arrivals.poisson(random.Random(1), 0.6 * RATE)
    delays, _ = delays_of([Link("a", "b", [RATE])], "ab", packets, 60)
    assert np.mean(delays) == pytest.approx(PACKET_SECONDS * (1 + 0.6 / (2 * 0.4)), rel=0.03)


def test_a_priority_link_has_the_waits_of_cobhams_formula():
    chance, voice_load, bulk_load = random.Random(5), 0.3, 0.4
    voice = arrivals.poisson(chance, voice_load * RATE)
    link = PriorityLink("a", "b", RATE, voice, propagation_seconds=0)
    bulk_delays, voice_backlogs = [], []
    for now, size in itertools.islice(arrivals.poisson(chance, bulk_load * RATE), 25_000):
        voice_backlogs.append(link.state(now).lines[0].queues[0].queue_packets)
        bulk_delays.append(link.send(now, size) - now)
    voice_wait = (voice_load + bulk_load) / 2 / (1 - voice_load)
    bulk_wait = voice_wait / (1 - voice_load - bulk_load)
    assert np.mean(voice_backlogs) == pytest.approx(voice_load * (1 + voice_wait), rel=0.04)
    assert np.mean(bulk_delays) == pytest.approx(PACKET_SECONDS * (1 + bulk_wait), rel=0.04)


def test_lines_without_waiting_room_lose_what_erlang_b_says():
    link = Link("a", "b", [RATE, RATE], limit_packets=1)
    delays, network = delays_of([link], "ab", arrivals.poisson(random.Random(2), RATE), 30)
    assert delays.count(None) / len(delays) == pytest.approx(0.5 / 2.5, rel=0.05)
    lines = network.reports()[0].links[0].lines
    assert sum(line.drops for line in lines) == delays.count(None)
    assert sum(line.tx_packets + line.queue_packets + line.drops for line in lines) == len(delays)


def test_the_controller_holds_what_the_lines_cannot_take():
    link = Link("a", "b", [RATE], limit_packets=2, controller_packets=3)
    assert [link.send(0, 1500) for _ in range(6)] == pytest.approx(
        [1e-3, 2e-3, 3e-3, 4e-3, 5e-3, None]
    )
    state = link.state(1.5e-3)
    assert (state.controller_packets, state.lines[0].queue_packets) == (2, 2)


def test_delays_add_up_along_a_path():
    links = [Link("a", "b", [RATE], propagation_seconds=0.01), Link("b", "c", [RATE / 2])]
    delays, _ = delays_of(links, "abc", iter([(1.0, 1500)]), 2)
    assert delays == pytest.approx([0.013])


def test_a_hash_spreads_packets_evenly_over_the_lines_that_are_up():
    link = Link("a", "b", [RATE, 4 * RATE, RATE], dispatch="hash")
    link.lines[2].up = False
    delays, network = delays_of([link], "ab", arrivals.poisson(random.Random(3), RATE), 5)
    shares = [line.tx_packets / len(delays) for line in network.reports()[0].links[0].lines]
    assert shares == pytest.approx([0.5, 0.5, 0], abs=0.03)


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: arrivals.on_off(rng, RATE, 8, 4 * RATE, arrivals.MIXED_SIZES),
        lambda rng: arrivals.on_off(rng, RATE, 3, math.inf),
        lambda rng: arrivals.trains(rng, RATE, 5, 2 * RATE),
        lambda rng: arrivals.heavy_tailed(rng, RATE, 4, 2 * RATE, shape=1.9),
    ],
)
def test_bursts_come_in_order_and_at_the_rate_asked_for(make):
    times, sizes = np.array(list(itertools.islice(make(random.Random(4)), 40_000))).T
    assert (np.diff(times) >= 0).all()
    assert 8 * sizes.sum() / times[-1] == pytest.approx(RATE, rel=0.06)
