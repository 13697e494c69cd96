"""The marginal delay against finite differences in the simulator, and against closed forms."""

import math
import random

import numpy as np
import pytest

from daemon.demo.simulation import arrivals
from daemon.demo.simulation.link import Link
from estimator import Engine, Settings, marginal
from tests.estimator.reports import line, link, only_estimate, queued, report

STEP = 0.03
SPAN_PACKETS = 40_000


def bursts_at(load, seed, rates, burst, sizes):
    """Each burst has a draw of its own, so a higher load has the same bursts and some more."""
    rng, per_second = random.Random(seed), sum(rates) / sizes.mean_bits
    time = 0.0
    while (time := time + rng.expovariate(1.2 * per_second / burst)) < SPAN_PACKETS / per_second:
        draw, flow = 1.2 * rng.random(), rng.randrange(1000)
        packets = [rng.choice(sizes.choices) for _ in range(burst)]
        if draw < load:
            yield from ((time, size, flow) for size in packets)


def simulated(load, rates, burst=1, sizes=arrivals.FULL_SIZE, engine=None, **options):
    """The total delay, the packets offered and those lost. `engine` gets 1200 samples."""
    bundle, span = Link("a", "b", rates, **options), SPAN_PACKETS * sizes.mean_bits / sum(rates)
    delay = offered = lost = samples = 0
    for time, size, flow in bursts_at(load, 1, rates, burst, sizes):
        while engine and (now := (samples + 1) * span / 1200) < time:
            engine.observe(report(now, bundle.state(now)))
            samples += 1
        arrival, offered = bundle.send(time, size, flow), offered + 1
        delay, lost = (delay, lost + 1) if arrival is None else (delay + arrival - time, lost)
    return np.array([delay, offered, lost]), span


def estimated(load, rates, **traffic):
    span = SPAN_PACKETS * traffic.get("sizes", arrivals.FULL_SIZE).mean_bits / sum(rates)
    engine = Engine(Settings(interval_seconds=span, window_seconds=span, stale_after_seconds=span))
    simulated(load, rates, engine=engine, **traffic)
    return engine.tick(span).links[0].marginal_delay_seconds


def differences(load, rates, **traffic):
    more, fewer = (simulated(load + step, rates, **traffic)[0] for step in (STEP, -STEP))
    delay, offered, lost = more - fewer
    return delay / offered, lost / offered


# The fitted dispersion is good to about 15% on this many samples, and the differences to 10%.
@pytest.mark.parametrize(
    ("load", "rates", "traffic"),
    [
        (0.3, [12e6], {}),
        (0.8, [1e6], {"propagation_seconds": 0.05}),
        (0.7, [1e9], {"sizes": arrivals.MIXED_SIZES}),
        (0.6, [100e6], {"burst": 8}),
        (0.75, [10e6] * 4, {}),
        (0.6, [20e6, 10e6], {"burst": 4}),
        (0.5, [20e6, 10e6], {"dispatch": "hash"}),
    ],
)
def test_it_is_what_one_more_packet_adds_in_the_simulator(load, rates, traffic):
    true, _ = differences(load, rates, **traffic)
    assert estimated(load, rates, **traffic) == pytest.approx(true, rel=0.25)


@pytest.mark.parametrize(("load", "limit"), [(0.8, 6), (0.9, 12)])
def test_a_dropped_packet_counts_for_the_delay_that_it_would_have_caused_and_a_timeout(load, limit):
    delay, _ = differences(load, [100e6])
    _, lost = differences(load, [100e6], limit_packets=limit)
    assert lost > 0.05
    assert estimated(load, [100e6], limit_packets=limit) == pytest.approx(delay + lost, rel=0.25)


def local(offered, rate_bps, limit=math.inf, *, single=2.0, burst=0.0, loss=None, queue=0):
    """For M/M/1/K at each offered load, unless `loss` is given."""
    offered, ones = np.asarray(offered, float), np.ones(len(offered))
    if loss is None:
        loss = np.maximum(1 - 1 / offered, 0) if limit == math.inf else blocking(offered, limit)
    return marginal.in_local_queue(
        line_rate_bps=rate_bps * ones[:, None],
        line_utilization=np.minimum(offered * (1 - loss), 1)[:, None],
        hashed=ones == 0,
        packet_bytes=1500 * ones,
        shape=ones.astype(int),
        single=single * ones,
        burst=burst * ones,
        delay_seconds=(1 + queue) * 12000 / rate_bps * ones,
        loss=loss * ones,
    )


def blocking(load, limit):
    return load**limit * (1 - load) / (1 - load ** (limit + 1))


RATES = [1e6, 12e6, 1e9, 400e9]


@pytest.mark.parametrize("rate_bps", RATES)
def test_it_is_that_of_mm1_at_any_rate(rate_bps):
    loads = np.array([0.01, 0.5, 0.9, 0.95])
    assert local(loads, rate_bps) == pytest.approx(12000 / rate_bps / (1 - loads) ** 2)


@pytest.mark.parametrize("rate_bps", RATES)
@pytest.mark.parametrize("limit", [10, 200, math.inf])
@pytest.mark.parametrize("burst", [0, 30, 3000])
def test_it_is_finite_and_keeps_rising_past_full_load(rate_bps, limit, burst):
    values = local(np.linspace(0.0105, 3, 600), rate_bps, limit, single=1, burst=burst)
    assert values.max() < 600
    assert (np.diff(values) > 0).all()


@pytest.mark.parametrize("rate_bps", RATES)
def test_a_link_that_tcp_fills_costs_far_less_than_one_that_is_overloaded(rate_bps):
    (filled,) = local([1.001], rate_bps, loss=0.001, queue=100)
    (overloaded,) = local([1.3], rate_bps, queue=100)
    assert local([0.95], rate_bps)[0] < filled < overloaded / 3


def test_a_hidden_queue_is_priced_as_mm1():
    # 800 packets a second in a queue that serves 1000 take 5 ms, and one more adds 25 ms.
    found = marginal.past_local_queue(
        delay_seconds=np.array([0.015, 0.015, np.nan]),
        queue_seconds=np.array([0.005, 0, np.nan]),
        loss=np.array([0, 0.02, np.nan]),
        packets_per_second=np.array([800, 800, np.nan]),
    )
    assert found == pytest.approx([0.01 + 0.025, 0.015 + 0.02, 0])


def test_a_hidden_queue_that_overflows_costs_about_as_much_as_a_local_one():
    # A modem of 1.6 Mbit/s holds 0.4 s, and loses 3%.
    ones = np.ones(1)
    hidden = marginal.past_local_queue(
        delay_seconds=0.4 * ones,
        queue_seconds=0.4 * ones,
        loss=0.03 * ones,
        packets_per_second=133 * ones,
    )
    # Its rate is not known, so only the order of magnitude can agree.
    assert 0.5 < hidden[0] / local([1.03], 1.6e6, queue=53)[0] < 2


def test_an_idle_link_adds_its_propagation_and_one_packet_time():
    estimate = only_estimate([queued(ts, propagation_seconds=0.004) for ts in range(1, 6)])
    assert estimate.marginal_delay_seconds == pytest.approx(0.005)


@pytest.mark.parametrize(
    ("state", "now"),
    [
        (line(queue_packets=3), 60),
        (line(queue_packets=3, up=False), 5),
        (line(queue_packets=3, rate_bps=2**32 - 1), 5),
        (line(), 5),
    ],
    ids=["stale", "down", "placeholder rate", "no readings"],
)
def test_it_is_null_where_it_cannot_be_known(state, now):
    assert only_estimate([report(1, link(state))], now).marginal_delay_seconds is None


def test_a_prediction_does_not_show_the_present_marginal_delay():
    engine = Engine()
    engine.observe(queued(1, 2))
    assert engine.tick(5).detail("a", "a-b", add_bps=1e6).marginal_delay_seconds is None
