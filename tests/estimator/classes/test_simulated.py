"""The figures of classes against every packet's delay in a simulated scheduler."""

import functools

import numpy as np
import pytest

from tests.estimator.classes.running import by_name, last
from tests.estimator.classes.simulation import Source, simulate

DEPTHS = "queue_packets", "queue_bytes"
SCHEDULING = "priority", "share", "ceiling_bps", "limit_packets"
VOICE = Source("voice", 0.05, 0, size=200)
# With Poisson arrivals, counters alone are enough.
POISSON = {
    "priority": (Source("a", 0.3, 0), Source("b", 0.3, 1), Source("c", 0.2, 2)),
    "ceiling": (Source("a", 0.3, 0, ceiling=0.25, limit=50), Source("b", 0.2, 1)),
    "overload": (VOICE, Source("bulk", 1.2, 1, limit=100)),
}
BURSTY = {
    "bursty bulk": (VOICE, Source("bulk", 0.6, 1, batch=10)),
    "bursty urgent": (Source("a", 0.4, 0, batch=10), Source("b", 0.3, 1)),
    "fair": (Source("a", 0.3, share=3, batch=5), Source("b", 0.5, share=1, batch=5)),
    "on and off": (VOICE, Source("bulk", 0.5, 1, limit=200, period=4)),
}


@functools.cache
def run_of(case):
    return simulate((POISSON | BURSTY)[case], rate_bps=6e6)


def assert_near(figures, delays, packet_seconds):
    assert figures.mean == pytest.approx(delays.mean(), rel=0.1, abs=packet_seconds)
    # Backlogs come in whole packets, so a p99 of a few packets can be off by more than one.
    p99 = np.quantile(delays, 0.99)
    assert figures.p99 == pytest.approx(p99, rel=0.2, abs=1.5 * packet_seconds)


@pytest.mark.parametrize(
    ("case", "without"),
    [(case, ()) for case in POISSON | BURSTY]
    + [(case, SCHEDULING) for case in ("ceiling", "bursty urgent", "fair")],
)
def test_sampled_backlogs_give_the_delays_of_each_class_and_of_all(case, without):
    run = run_of(case)
    (link,) = last(run.reports(without=without)).links
    for name, each in by_name(link).items():
        assert_near(each.packet_delay_seconds, run.delays(name), 0.002)
    assert_near(link.packet_delay_seconds, run.delays(), 0)
    assert link.packet_delay_seconds.basis == "measured"


@pytest.mark.parametrize("case", ["ceiling", "bursty bulk", "fair"])
def test_backlogs_without_counters_give_rough_means(case):
    run = run_of(case)
    (link,) = last(run.reports(without=("tx_packets", "tx_bytes", "drops"))).links
    for name, each in by_name(link).items():
        true = run.delays(name).mean()
        assert each.packet_delay_seconds.mean == pytest.approx(true, rel=0.25, abs=0.002)


def test_slow_polls_of_a_standing_backlog_find_a_ceiling_that_is_not_reported():
    run = run_of("ceiling")
    (link,) = last(run.reports(step=5, without=SCHEDULING)).links
    capped = by_name(link)["a"]
    assert capped.packet_delay_seconds.mean == pytest.approx(run.delays("a").mean(), rel=0.1)
    assert (link.status, capped.overloaded) == ("ok", True)


@pytest.mark.parametrize("case", POISSON)
def test_counters_alone_give_modelled_delays(case):
    run = run_of(case)
    (link,) = last(run.reports(step=5, without=DEPTHS)).links
    for name, each in by_name(link).items():
        assert each.packet_delay_seconds.basis == "modelled"
        assert each.packet_delay_seconds.mean == pytest.approx(run.delays(name).mean(), rel=0.15)
        assert each.loss == pytest.approx(run.loss(name), abs=0.05)


@pytest.mark.parametrize("without", [(), DEPTHS])
@pytest.mark.parametrize(
    ("case", "status", "classes"),
    [("priority", "ok", []), ("ceiling", "ok", ["a"]), ("overload", "overloaded", ["bulk"])],
)
def test_a_link_is_overloaded_only_when_its_line_is_full(case, status, classes, without):
    (link,) = last(run_of(case).reports(step=0.5, without=without)).links
    assert link.status == status
    assert [each.name for each in link.classes if each.overloaded] == classes
