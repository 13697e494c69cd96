"""Packet delays against those that every packet met."""

import numpy as np
import pytest

from benchmarks.accuracy.runs import STATISTICS
from benchmarks.accuracy.scores import figures as all_figures, snapshots
from benchmarks.accuracy.simulated import SCENARIOS, simulate
from estimator import QueueState
from tests.estimator.reports import MS, RATE, fed, line, link, queued, report
from tests.estimator.traffic.fifo import (
    BYTES,
    Fifo,
    bursts,
    figures,
    geometric,
    sampled,
    scripted,
    sent,
    truth,
)

COUNTERS = ("tx_packets", "tx_bytes", "drops")
QUEUE = ("queue_packets", "queue_bytes")
MIXED = [128, 128, 1100, 3072, 3072]


def delays(snapshot):
    return snapshot.links[0].packet_delay_seconds


@pytest.mark.parametrize(("load", "burst"), [(0.15, 1), (0.4, 1), (0.8, 1), (0.6, 8)])
@pytest.mark.parametrize("bucket_bytes", [0, BYTES])
def test_one_line(rng, load, burst, bucket_bytes):
    fifo = Fifo(bursts(rng, load, 100, geometric(burst)), bucket_bytes=bucket_bytes)
    got = delays(sampled(fifo, seconds=100, hz=50, propagation_seconds=0.25))
    assert np.subtract(figures(got), 0.25) == pytest.approx(truth(fifo.delays), rel=0.1)
    assert got.basis == "measured"


@pytest.mark.parametrize("omit", [(), ("queue_bytes",), ("queue_packets",), COUNTERS], ids=str)
def test_packets_of_unlike_sizes_count_alike(rng, omit):
    came = bursts(rng, 0.5, 100)
    fifo = Fifo(came, rng.choice(MIXED, len(came)))
    got = delays(sampled(fifo, seconds=100, hz=50, omit=omit))
    assert figures(got) == pytest.approx(truth(fifo.delays), rel=0.1)


def test_a_queue_that_counts_large_aggregates_is_not_taken_for_tiny_packets(rng):
    sizes = np.cumsum(rng.choice([1000, 2000], 600) * 50)

    def fields(n):
        counters = {"tx_packets": 50 * n, "tx_bytes": int(sizes[n])}
        return {"queue_packets": n % 2, "queue_bytes": n % 2 * 30_000, **counters}

    assert delays(scripted(fields)).p50 == pytest.approx(20 * MS)


@pytest.mark.parametrize(
    "name", ["equal lines", "unlike lines", "controller", "hash", "line failing"]
)
def test_bundles(name):
    run = simulate(SCENARIOS[name], load=0.6, seconds=120, seed=3)
    [(snapshot, _)] = snapshots(run.reports, [120], 120)
    errors = dict(zip(STATISTICS, all_figures(delays(snapshot)) / run.overall - 1, strict=True))
    assert max(abs(errors[each]) for each in ("mean", "p90", "p99")) < 0.12


def test_the_tail_of_a_fast_line_goes_beyond_its_samples(rng):
    fifo = Fifo(bursts(rng, 0.7, 6, geometric(4), rate=1e9), rate=1e9)
    snapshot = sampled(fifo, seconds=6, hz=20)
    seen = snapshot.detail("a", "a-b").distributions.packet_delay_seconds.measured
    assert min(seen.exceeded) > 0.001
    assert delays(snapshot).p999 > 1.2 * seen.values[-1]
    assert delays(snapshot).p999 == pytest.approx(np.quantile(fifo.delays, 0.999), rel=0.25)


@pytest.mark.parametrize("burst", [1, 8])
def test_counters_alone_give_modelled_delays(rng, burst):
    fifo = Fifo(bursts(rng, 0.5, 300, geometric(burst)))
    got = delays(sampled(fifo, seconds=300, omit=QUEUE))
    assert figures(got) == pytest.approx(truth(fifo.delays), rel=0.25)
    assert got.basis == "modelled"


@pytest.mark.parametrize("refresh", [1, 10, 50])
def test_counters_that_are_even_or_refresh_rarely_mean_random_arrivals(refresh):
    got = delays(scripted(lambda n: sent(n // refresh * refresh * 50)))
    assert got.mean == pytest.approx(1.5 * MS, rel=0.1)


def test_a_wandering_load_is_not_taken_for_bursts(rng):
    per_sample = 1e11 / 8 / BYTES / 10
    counts = np.cumsum(per_sample * (0.5 + 0.1 * np.sin(np.arange(600) / 20)))
    got = delays(scripted(lambda n: {"rate_bps": 1e11, **sent(counts[n])}))
    assert got.p99 < 20 * 8 * BYTES / 1e11


@pytest.mark.parametrize("depth", [{"mean_queue_packets": 7}, {"mean_queue_bytes": 7 * BYTES}])
def test_an_average_depth_gives_the_mean_by_littles_law(depth):
    [estimate] = scripted(lambda n: {**depth, **sent(70 * n)}).links
    got = estimate.packet_delay_seconds
    assert (got.mean, got.basis) == (pytest.approx(7 / 700, rel=0.02), "modelled")
    assert got.p99 > 3 * got.mean
    assert estimate.queue_packets.mean == pytest.approx(7)


def test_the_first_second_is_modelled(rng):
    fifo = Fifo(bursts(rng, 0.5, 100))
    got = delays(sampled(fifo, seconds=1))
    assert got.basis == "modelled"
    assert figures(got) == pytest.approx(truth(fifo.delays), rel=0.35)


def test_on_an_idle_line_a_packet_takes_its_own_time():
    got = delays(scripted(lambda n: {"queue_packets": 0, **sent(0)}))
    assert all_figures(got) == pytest.approx([MS] * 5)
    assert got.basis == "modelled"


@pytest.mark.parametrize("samples", [10, 600])
@pytest.mark.parametrize("per_sample", [None, 50, 100])
def test_a_standing_backlog_is_taken_as_it_is(samples, per_sample):
    def fields(n):
        return {"queue_packets": 40, **(sent(per_sample * n) if per_sample else {})}

    [estimate] = scripted(fields, samples).links
    assert all_figures(estimate.packet_delay_seconds) == pytest.approx([40 * MS] * 5, rel=0.02)
    assert list(all_figures(estimate.queue_packets)) == [40] * 5


def test_an_overloaded_line_agrees_with_its_packets(rng):
    fifo = Fifo(bursts(rng, 1.2, 60))
    [estimate] = sampled(fifo, seconds=60).links
    assert (estimate.status, estimate.queue_packets.model) == ("overloaded", "measured")
    assert figures(estimate.packet_delay_seconds) == pytest.approx(truth(fifo.delays), rel=0.02)
    assert estimate.headroom_bps == 0


def test_a_model_that_agrees_with_few_samples_steadies_their_percentiles(rng):
    errors = []
    for _ in range(20):
        fifo = Fifo(bursts(rng, 0.7, 60))
        got = delays(sampled(fifo, seconds=60, hz=2))
        errors.append(got.p90 / np.quantile(fifo.delays, 0.9) - 1)
    assert np.abs(errors).mean() < 0.057


def test_the_tail_goes_no_further_than_a_backlog_could_have_drained_unseen():
    got = delays(scripted(lambda n: {"queue_packets": 500 * (n == 300), **sent(n)}))
    assert 500 * MS <= got.p999 < 600 * MS


def test_behind_full_buffers_a_slow_line_gets_its_share_of_the_controllers_packets():
    """While the eleven are handed out, the slow line frees one place and the fast one ten."""
    full = {"queue_packets": 2, "limit_packets": 2}
    lines = line("fast", **full), line("slow", rate_bps=RATE / 10, **full)
    state = link(*lines, controller_packets=11)
    got = delays(fed(report(n / 10, state) for n in range(1, 600)).tick(60))
    assert (got.p50, got.p99) == pytest.approx((12 * MS, 30 * MS), rel=0.01)


def test_a_links_figures_do_not_depend_on_how_often_another_reports(rng):
    times = (np.arange(1, 601) / 10).tolist()
    own = times[:566:2]
    states = Fifo(bursts(rng, 0.6, 60, geometric(4))).states(own, "eth0", ())
    reports = [report(t, link(state)) for t, state in zip(own, states, strict=True)]
    others = [queued(t, 1, node="z") for t in times]
    alone, beside = (fed(each).tick(60).links[0] for each in (reports, reports + others))
    expected = all_figures(alone.packet_delay_seconds)
    assert all_figures(beside.packet_delay_seconds) == pytest.approx(expected, rel=1e-5)
    assert beside.headroom_bps == pytest.approx(alone.headroom_bps, rel=1e-5)


def test_the_measured_tail_of_a_link_with_classes_ends_with_its_samples():
    def state(n):
        counters = {"tx_packets": 20 * n, "tx_bytes": 30000 * n, "drops": 0}
        queues = [QueueState(queue=name, queue_packets=n % 7, **counters) for name in "xy"]
        return link(line(queues=queues))

    snapshot = fed(report(n / 10, state(n)) for n in range(1, 201)).tick(20)
    tail = snapshot.detail("a", "a-b").distributions.packet_delay_seconds.measured
    assert 0.5 / 200 <= tail.exceeded[-1] <= 0.01
