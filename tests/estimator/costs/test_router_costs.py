"""From probed links, through the engine, to a router's costs."""

import random

import msgspec
import pytest

from daemon.outputs.routers.costs import LinkCost, link_costs, router_cost
from estimator import Engine, LineState, LinkState, Probe, Probes, Report


class Site:
    """A router whose tunnels all cost 10, and lead to one peer."""

    def __init__(self, usual=None, learned=None, before=None):
        self.engine, self.now, self.rng = Engine(), 0, random.Random(1)
        self.usual, self.learned, self.costs = usual or {}, learned or {}, before or {}

    def run(self, seconds, jitter=0.0, step=5, **milliseconds):
        """Each tunnel has this one-way delay, or None if its probes go unanswered."""
        for _ in range(seconds // step):
            self.now += step
            links = [self._link(name, delay, jitter) for name, delay in milliseconds.items()]
            self.engine.observe(Report(node="a", ts=self.now, links=links))
            usual = dict.fromkeys(milliseconds) | self.usual
            snapshot = self.snapshot = self.engine.tick(self.now)
            self.costs, self.learned = link_costs(snapshot, "a", usual, self.learned, self.costs)
        return self

    def routed(self, unit_seconds=None, *, follow_delay=True):
        options = {"highest": 65534, "unit_seconds": unit_seconds, "follow_delay": follow_delay}
        return [router_cost(each, 10, **options) for each in self.costs.values()]

    def _link(self, name, delay, jitter):
        results = [
            Probe(
                age_seconds=age / 4,
                round_trip_seconds=2e-3 * (delay + self.rng.uniform(-jitter, jitter)),
            )
            for age in range(19, -1, -1)
            if delay
        ]
        line = LineState(line=name, tx_packets=self.now, tx_bytes=100 * self.now)
        return LinkState(link=name, peer="b", lines=[line], probes=Probes(results=results))


def test_follow_delay_follows_a_longer_path_also_over_a_restart():
    site = Site().run(20, x=10, y=35)
    assert site.routed() == [10, 10]
    assert site.run(20, x=80, y=35).routed() == [80, 10]
    assert site.routed(follow_delay=False) == [10, 10]
    restarted = Site(learned=site.learned, before=site.costs)
    assert restarted.run(5, x=None, y=None).routed() == [80, 10]
    assert restarted.run(80, x=83, y=35).routed() == [80, 10]
    assert restarted.run(45, x=10, y=35).routed() == [10, 10]


def test_a_configured_usual_delay_wins_and_a_shorter_path_costs_no_less():
    assert Site(usual={"x": 0.02, "y": 0.08}).run(10, x=80, y=20).routed() == [40, 10]


def test_a_shorter_delay_is_learned_once_it_has_lasted_an_hour():
    site = Site(learned={"x": 0.08}).run(3300, step=300, x=10)
    assert site.learned == {"x": 0.08}
    assert site.run(900, step=300, x=10).learned == pytest.approx({"x": 0.01})


def test_twins_stay_equal_and_a_longer_link_does_not():
    site = Site()
    for _ in range(20):
        x, y, z = site.run(5, jitter=4, x=20, y=21, z=40).routed(1e-4)
        assert x == y < 0.7 * z
        assert site.routed() == [10, 10, 10]
    x, y, _ = site.run(30, x=80, y=84, z=40).routed()
    assert x == y > 35


@pytest.mark.parametrize("unit_seconds", [1e-6, 1e-3, 1])
def test_a_tunnel_whose_probes_go_unanswered_gets_its_configured_cost(unit_seconds):
    assert Site().run(20, x=None).routed(unit_seconds) == [10]


@pytest.mark.parametrize(
    ("cost_seconds", "unit_seconds", "cost"),
    [(0.002, None, 10), (0.00492, None, 25), (1e9, None, 63), (0.003, 1e-4, 30), (0.006, 1, 1)],
)
def test_a_cost_that_was_saved_in_version_1_gives_what_it_gave(cost_seconds, unit_seconds, cost):
    saved = msgspec.convert({"cost_seconds": cost_seconds, "idle_cost_seconds": 0.002}, LinkCost)
    assert router_cost(saved, 10, highest=63, unit_seconds=unit_seconds, follow_delay=True) == cost
