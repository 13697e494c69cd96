"""Lines with only counters, and predictions for them, beside `queueing`'s finite buffer."""

import pytest

from queueing import MG1K, Deterministic
from tests.estimator.reports import fed, line, link, report

RATES = 1e6, 400e9


def solved(rate, load, limit):
    seconds = 12000 / rate
    return MG1K(arrival_rate=load / seconds, service=Deterministic(seconds), capacity=limit)


def polled(rate, load, limit):
    queue, engine = solved(rate, load, limit), fed([])
    for ts in range(30, 301, 30):
        sent, lost = (
            round(ts * queue.arrival_rate * p) for p in (1 - queue.blocking, queue.blocking)
        )
        counters = {"tx_packets": sent, "tx_bytes": 1500 * sent, "drops": lost}
        engine.observe(report(ts, link(line(rate_bps=rate, limit_packets=limit, **counters))))
        snapshot = engine.tick(ts)
    return snapshot


def assert_agrees(estimate, queue, tolerance):
    delay = estimate.packet_delay_seconds
    assert delay.mean == pytest.approx(queue.response.mean(), tolerance)
    assert delay.p99 == pytest.approx(queue.response.ppf(0.99), tolerance)
    assert estimate.queue_packets.mean == pytest.approx(queue.queue_length.mean(), tolerance)
    assert estimate.loss == pytest.approx(queue.blocking, tolerance, 1e-3)
    # One more packet waits for all in the system, of which the first is half sent.
    packets = queue.queue_length.mean() - queue.utilization / 2 + 1
    assert estimate.delay_seconds == pytest.approx(packets * queue.service.mean(), 0.07)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("limit", [8, 30, 1000])
@pytest.mark.parametrize("load", [0.6, 0.9, 1.2])
def test_a_line_with_only_counters(rate, load, limit):
    (estimate,) = polled(rate, load, limit).links
    assert_agrees(estimate, solved(rate, load, limit), 0.06)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("limit", [2, 8, 30, 1000])
@pytest.mark.parametrize("load", [0.6, 0.9, 1.0])
def test_what_if(rate, load, limit):
    predicted = polled(rate, 0.3, limit).detail("a", "a-b", add_bps=(load - 0.3) * rate)
    assert_agrees(predicted, solved(rate, load, limit), 0.03)


def test_a_detail_is_solved_at_the_links_own_load():
    tail = polled(12e6, 0.65, 4).detail("a", "a-b").distributions.packet_delay_seconds.modelled
    expected = solved(12e6, 0.65, 4).response.isf(tail.exceeded[1:])
    assert tail.values[1:] == pytest.approx(expected, 2e-3)
