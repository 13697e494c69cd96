"""Lines whose true rate is known: the simulator's, and backlogs that drain as each test says."""

import itertools
import math
import random
from functools import partial

import numpy as np
import pytest
from msgspec import structs

from benchmarks.accuracy.simulated import carry
from daemon.demo.simulation import arrivals
from daemon.demo.simulation.link import Link
from daemon.sources.qdisc.achieved import AchievedRate
from estimator import LineState

RATE = 4e6


def periodic(chance, bps):
    """Eight bursts a second, so that a step often begins in one and ends in the next."""
    for number in itertools.count():
        yield from [(number / 7.99, 1000)] * round(bps / 64_000)


TRAFFIC = {
    "Poisson": arrivals.poisson,
    "batches": partial(arrivals.on_off, mean_packets=30, peak_bps=math.inf),
    "trains": partial(arrivals.trains, packets=10, peak_bps=RATE),
    "periodic": periodic,
}


def estimates(traffic, load, stated_bps):
    """At each sample of a line that runs at RATE; NaN where it was taken at its word."""
    chance, achieved = random.Random(2), AchievedRate()
    packets = TRAFFIC[traffic](chance, load * RATE)
    reports, _, _ = carry(Link("a", "b", [RATE]), packets, 120, chance)
    lines = [(structs.replace(r.links[0].lines[0], rate_bps=stated_bps), r.ts) for r in reports]
    return np.array([achieved.update(*each) for each in lines], dtype=float)


@pytest.mark.parametrize("traffic", TRAFFIC)
@pytest.mark.parametrize("load", [0.1, 0.4, 0.6, 0.9, 1.1])
def test_a_line_that_keeps_its_rate_is_never_doubted(traffic, load):
    assert np.isnan(estimates(traffic, load, RATE)).all()


@pytest.mark.parametrize(("traffic", "load"), [("batches", 0.7), *((x, 1.1) for x in TRAFFIC)])
@pytest.mark.parametrize("share", [0.85, 0.3])
def test_a_slow_line_with_long_backlogs_is_measured(traffic, load, share):
    second_minute = estimates(traffic, load, RATE / share)[-600:]
    given = second_minute[~np.isnan(second_minute)]
    assert len(given) > 500
    assert given == pytest.approx(RATE, rel=0.06)


class Drain:
    def __init__(self):
        self.achieved, self.now, self.sent = AchievedRate(), 0.0, 0

    def run(self, seconds, share, *, packets=100, rate_bps=RATE, step=0.1):
        """What is said after sending at `share` of RATE for that long."""
        for _ in range(round(seconds / step)):
            self.now += step
            self.sent += round(share * RATE / 8 * step)
            backlog = {"queue_packets": packets, "queue_bytes": 1000 * packets}
            line = LineState(line="eth0", rate_bps=rate_bps, tx_bytes=self.sent, **backlog)
            said = self.achieved.update(line, self.now)
        return said


def test_a_change_is_followed_within_seconds_however_long_the_past():
    drain = Drain()
    assert drain.run(3600, 1) is None
    assert drain.run(15, 0.5) == pytest.approx(0.5 * RATE, rel=0.1)
    assert drain.run(3600, 0.5) == pytest.approx(0.5 * RATE)
    assert (drain.run(15, 1) or RATE) > 0.9 * RATE
    assert drain.run(60, 1) is None


@pytest.mark.parametrize("seconds", [0.5, 2, 60])
def test_a_pause_counts_only_until_the_line_is_empty(seconds):
    drain = Drain()
    assert drain.run(seconds, 0) == pytest.approx(RATE / 10)
    drain.run(0.3, 1)
    assert drain.run(0.1, 1, packets=0) is None


def test_a_stall_of_the_whole_machine_is_no_slow_line():
    drain = Drain()
    drain.run(1, 1)
    assert drain.run(60, 0, step=60) is None
    assert drain.run(0.15, 0, step=0.15) is None


def test_a_shortfall_in_many_backlogs_outlasts_them_but_not_by_five_minutes():
    drain = Drain()
    for _ in range(200):
        drain.run(2, 0.8)
        drain.run(0.1, 0.8, packets=0)
    assert drain.run(10, 0.1, packets=0) == pytest.approx(0.8 * RATE)
    assert drain.run(290, 0.1, packets=0) is None


def test_a_new_rate_or_a_new_qdisc_starts_with_no_shortfall():
    drain = Drain()
    assert drain.run(5, 0.5)
    assert drain.run(0.1, 0.5, rate_bps=2 * RATE) is None
    assert drain.run(5, 0.5, rate_bps=2 * RATE)
    drain.sent = 0
    assert drain.run(0.1, 0.5, rate_bps=2 * RATE) is None
