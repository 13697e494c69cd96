import functools

import numpy as np
import pytest

from benchmarks.accuracy.scores import figures as all_figures, snapshots
from benchmarks.accuracy.simulated import SCENARIOS, simulate
from estimator.settings import TrafficSettings
from estimator.traffic.model import Models, Queues
from estimator.traffic.shapes import SHAPES
from tests.estimator.reports import MS, RATE
from tests.estimator.traffic.fifo import (
    Fifo,
    bursts,
    figures,
    fixed,
    geometric,
    sampled,
    scripted,
    sent,
    truth,
)

LINKS = ["Poisson", "batches, 40 buffers", "on/off, slow", "unlike lines", "hash"]


def more(snapshot, add_bps):
    return snapshot.detail("a", "a-b", add_bps=add_bps)


@functools.cache
def at_half_load(name):
    run = simulate(SCENARIOS[name], load=0.5, seconds=60, seed=5)
    return next(snapshots(run.reports, [60]))[0]


def mixed(rng, load, seconds):
    parts = bursts(rng, 0.7 * load, seconds), bursts(rng, 0.3 * load, seconds, geometric(16))
    return np.sort(np.concatenate(parts))


def few_sources(rng, load, seconds):
    """Each is on for 40% of the time at a quarter of the line's rate, so four never queue."""
    parts = []
    for _ in range(round(load * 10)):
        lengths = rng.geometric(1 / 20, int(seconds * 6))
        gaps = np.full(lengths.sum(), 4 * MS)
        gaps[lengths.cumsum() - lengths] += rng.exponential(120 * MS, len(lengths))
        parts.append(gaps.cumsum())
    times = np.sort(np.concatenate(parts))
    return times[times < seconds]


@pytest.mark.parametrize(
    "traffic",
    [
        bursts,
        functools.partial(bursts, lengths=geometric(8)),
        functools.partial(bursts, lengths=fixed(10), gap=MS),
        functools.partial(bursts, lengths=geometric(20), gap=3 * MS),
        mixed,
        few_sources,
    ],
    ids=["independent", "batch", "trains", "on/off", "mixed", "few sources"],
)
def test_five_minutes_at_40_percent_predict_70(rng, traffic):
    light = Fifo(traffic(rng, 0.4, 300))
    add_bps = (0.7 - len(light.came) * MS / 300) * RATE
    predicted = more(sampled(light, seconds=300), add_bps)
    heavy = Fifo(traffic(rng, 0.7, 1500))
    backlog = heavy.backlog(np.linspace(0, 1500, 100_003))
    assert figures(predicted.packet_delay_seconds) == pytest.approx(truth(heavy.delays), rel=0.25)
    assert figures(predicted.queue_packets) == pytest.approx(truth(backlog), rel=0.3)
    assert (predicted.utilization, predicted.loss) == (pytest.approx(0.7, abs=0.005), 0)
    assert predicted.packet_delay_seconds.basis == "modelled"


@pytest.mark.parametrize("load", [0.8, 1, 1.5])
def test_a_finite_buffer_loses_packets_and_bounds_the_delay(load):
    snapshot = at_half_load("batches, 40 buffers")
    now = snapshot.links[0]
    predicted = more(snapshot, (load - now.utilization / (1 - now.loss)) * 10e6)
    run = simulate(SCENARIOS["batches, 40 buffers"], load=load, seconds=60, seed=6)
    assert predicted.loss == pytest.approx(run.loss, rel=0.2)
    assert all_figures(predicted.packet_delay_seconds) == pytest.approx(run.overall, rel=0.12)
    assert predicted.utilization == pytest.approx(load * (1 - run.loss), rel=0.05)


def test_past_saturation_the_excess_is_lost_and_the_queue_grows_for_a_minute():
    predicted = more(scripted(lambda n: sent(50 * n)), 0.75 * RATE)
    assert (predicted.status, predicted.utilization) == ("overloaded", pytest.approx(1))
    assert predicted.loss == pytest.approx(0.25 / 1.25)
    assert predicted.packet_delay_seconds.p50 == pytest.approx(0.25 * 60, rel=0.05)


@pytest.mark.parametrize("name", LINKS)
def test_predictions_start_from_the_present_and_only_rise(name):
    def table(detail):
        percentiles = all_figures(detail.packet_delay_seconds), all_figures(detail.queue_packets)
        return np.concatenate([*percentiles, [detail.delay_seconds, detail.loss]])

    steps = [0, 1e-3, *np.linspace(1e5, 8e6, 16), 1e9]
    rows = np.array([table(more(at_half_load(name), add_bps)) for add_bps in steps])
    assert rows[1] == pytest.approx(rows[0], rel=1e-6)
    assert (np.diff(rows, axis=0) >= -1e-9 * rows[1:]).all()


@pytest.mark.parametrize("burst", [1, 4])
@pytest.mark.parametrize("target", [0.06, 0.3])
def test_headroom_is_where_the_predicted_p99_meets_the_target(rng, burst, target):
    fifo, traffic = (
        Fifo(bursts(rng, 0.4, 60, geometric(burst))),
        TrafficSettings(p99_target_seconds=target),
    )
    snapshot = sampled(fifo, seconds=60, traffic=traffic, propagation_seconds=0.01)
    headroom, (view,) = snapshot.links[0].headroom_bps, snapshot.view_list
    tabulated = view.with_more(headroom).estimate
    assert tabulated.packet_delay_seconds.p99 == pytest.approx(target, rel=0.005)
    # Headroom is read from the table of waits, and a detail solves the model, so the two differ.
    assert more(snapshot, headroom).packet_delay_seconds.p99 == pytest.approx(target, rel=0.02)


def test_headroom_ends_at_saturation_if_the_buffer_keeps_p99_below_the_target():
    [estimate] = scripted(lambda n: {"limit_packets": 20, **sent(30 * n)}).links
    assert estimate.headroom_bps == pytest.approx(0.7 * RATE)


def test_headroom_is_that_of_the_busiest_hashed_line(rng):
    fifos = [Fifo(bursts(rng, load, 60)) for load in (0.8, 0.2)]
    [estimate] = sampled(*fifos, seconds=60, dispatch="hash").links
    assert 0.2 * RATE < estimate.headroom_bps < 0.25 * RATE


def test_headroom_follows_a_step_in_the_load(rng):
    came = np.concatenate([bursts(rng, 0.2, 45), 45 + bursts(rng, 0.85, 15)])
    [estimate] = sampled(Fifo(came), seconds=60).links
    assert 0.08 * RATE < estimate.headroom_bps < 0.16 * RATE


def test_an_outage_in_the_window_leaves_the_headroom_as_it_is():
    def fields(n):
        return {"up": not 100 <= n < 400, **sent(40 * (n - 300 * (n >= 400)))}

    [interrupted], [whole] = scripted(fields).links, scripted(lambda n: sent(40 * n)).links
    assert interrupted.headroom_bps == pytest.approx(whole.headroom_bps, rel=0.01)


@pytest.mark.parametrize(("burst", "buffer"), [(50, 5), (50, 50), (500, 50)])
def test_loss_does_not_fall_with_the_load_when_bursts_overflow_the_buffer(burst, buffer):
    loads, ones = np.linspace(0.01, 2, 90), np.ones(90)
    queues = Queues(ones, ones, ones, ones, buffer * ones)
    for shape in range(len(SHAPES)):
        losses = Models(queues, np.full(90, shape), ones, burst * ones).loss(loads)
        assert (np.diff(losses) > -1e-4).all()


def test_a_policer_goes_on_dropping_its_share():
    predicted = more(scripted(lambda n: {"drops": 10 * n, **sent(40 * n)}), 0.25 * RATE)
    assert (predicted.loss, predicted.utilization) == pytest.approx((0.2, 0.75 * 0.8))


def test_under_a_hash_the_packets_on_quiet_lines_are_spared_the_busiest_lines_queue(rng):
    loads = (0.6, 0.2, 0.2, 0.2, 0.2)
    fifos = [Fifo(bursts(rng, load, 60)) for load in loads]
    got = more(sampled(*fifos, seconds=60, dispatch="hash"), 0.7 * RATE).packet_delay_seconds
    met = np.concatenate([Fifo(bursts(rng, 1.5 * load, 600)).delays for load in loads])
    assert [got.mean, got.p50, got.p99] == pytest.approx(
        [met.mean(), *np.quantile(met, [0.5, 0.99])], rel=0.25
    )
