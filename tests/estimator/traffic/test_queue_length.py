import numpy as np
import pytest

from estimator.traffic import bulk
from queueing.bulk import bulk_queue_lengths
from tests.estimator.reports import MS, fed, line, link, report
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

TIMES = np.linspace(0, 300, 100_003)


@pytest.mark.parametrize(
    ("lengths", "gap"),
    [(fixed(1), 0), (geometric(8), 0), (fixed(10), MS), (geometric(10), 2 * MS)],
    ids=["independent", "batch", "trains", "on/off"],
)
def test_a_lines_backlog(rng, lengths, gap):
    fifo = Fifo(bursts(rng, 0.7, 300, lengths, gap))
    got = sampled(fifo, seconds=300).links[0].queue_packets
    assert figures(got) == pytest.approx(truth(fifo.backlog(TIMES)), rel=0.15)
    assert got.fit_error < 0.1


def test_a_hashed_bundles_backlog_is_the_sum_of_its_lines(rng):
    fifos = [Fifo(bursts(rng, 0.75, 300, rate=1e6), rate=1e6) for _ in range(6)]
    got = sampled(*fifos, seconds=300, hz=4, dispatch="hash").links[0].queue_packets
    assert figures(got) == pytest.approx(truth(sum(f.backlog(TIMES) for f in fifos)), rel=0.15)
    assert got.model != "measured"


def test_counters_alone_give_the_queue_of_random_arrivals():
    """M/D/1 at 70%: its chain gives these, and a mean of 0.7 + 0.49 / 0.6."""
    got = scripted(lambda n: sent(70 * n)).links[0].queue_packets
    assert (got.p50, got.p90, got.p99, got.model) == (1, 4, 7, "independent")
    assert got.mean == pytest.approx(1.5167, rel=0.02)


def test_samples_that_rule_every_model_out_are_given_as_they_are():
    got = scripted(lambda n: {"queue_packets": n % 5, **sent(80 * n)}).links[0].queue_packets
    assert (got.mean, got.p50, got.p99, got.model, got.fit_error) == (2, 2, 4, "measured", None)


def test_a_link_whose_solver_fails_falls_back_alone(rng, monkeypatch):
    def spoiling_the_first(*, arrivals, **options):
        arrivals[0] = np.nan
        return bulk_queue_lengths(arrivals=arrivals, **options)

    monkeypatch.setattr(bulk, "_kept", {})
    monkeypatch.setattr(bulk, "bulk_queue_lengths", spoiling_the_first)
    packets, others = (rng.geometric(chance, 500) - 1 for chance in (0.5, 0.6))
    reports = [
        report(n / 10, link(line(queue_packets=x), name="x"), link(line(queue_packets=y), name="y"))
        for n, (x, y) in enumerate(zip(packets.tolist(), others.tolist(), strict=True))
    ]
    snapshot = fed(reports).tick(50)
    failed, other = (each.queue_packets for each in snapshot.links)
    assert (failed.model, failed.p99) == ("measured", np.sort(packets)[494])
    assert other.model in ("independent", "batch")
    assert snapshot.detail("a", "x").distributions.queue_packets.modelled is None


def test_a_slow_queue_rules_out_a_model_that_goes_far_above_all_its_samples():
    got = scripted(lambda n: {"queue_packets": n % 100, **sent(99 * n)}).links[0].queue_packets
    assert (got.p99, got.model) == (98, "measured")
