"""What-if and headroom by class, against a simulation that really has the extra traffic."""

import numpy as np
import pytest

from estimator import Settings, TrafficSettings
from tests.estimator.classes.running import by_name, last, polled, steady
from tests.estimator.classes.simulation import Source, simulate

RATE = 6e6
VOICE = Source("voice", 0.05, 0, size=200)
# The sources, the class that gets more traffic, and how much as a share of the line.
CASES = {
    "more bulk": ((VOICE, Source("bulk", 0.4, 1)), "bulk", 0.35),
    "more bursts": ((VOICE, Source("bulk", 0.3, 1, batch=4)), "bulk", 0.3),
    "more urgent": ((Source("a", 0.2, 0), Source("b", 0.3, 1, batch=3)), "a", 0.25),
    "fair": ((Source("a", 0.2, share=1), Source("b", 0.3, share=1)), "b", 0.3),
    "too much": ((VOICE, Source("bulk", 0.5, 1, limit=60)), "bulk", 0.7),
    "ceiling": ((Source("a", 0.1, 0, ceiling=0.25, limit=20), Source("b", 0.2, 1)), "a", 0.3),
}


@pytest.mark.parametrize("case", CASES)
def test_a_prediction_is_what_happens_with_that_traffic(case):
    sources, name, more = CASES[case]
    now = last(simulate(sources, RATE).reports())
    predicted = now.detail("a", "a-b", add_bps=more * RATE, class_name=name)
    then = simulate([s._replace(load=s.load + more * (s.name == name)) for s in sources], RATE, 120)
    for each in predicted.classes:
        delays, figures = then.delays(each.name), each.packet_delay_seconds
        assert figures.mean == pytest.approx(delays.mean(), rel=0.25, abs=0.001)
        # A ceiling spaces its packets evenly, and the model takes them as random. So it expects up
        # to one more of them ahead of a packet of the other class.
        packets = 2 if (case, each.name) == ("ceiling", "b") else 1
        assert figures.p99 == pytest.approx(np.quantile(delays, 0.99), rel=0.3, abs=packets * 0.002)
        assert each.loss == pytest.approx(then.loss(each.name), abs=0.02)
        assert each.overloaded == (then.loss(each.name) > 0.05)
    assert predicted.status == ("overloaded" if case == "too much" else "ok")
    assert predicted.packet_delay_seconds.mean == pytest.approx(then.delays().mean(), rel=0.25)


@pytest.mark.parametrize("target", [0.03, 0.1])
@pytest.mark.parametrize("name", ["a", "b", "c", None])
@pytest.mark.parametrize("kind", ["priority", "share"])
def test_adding_the_headroom_takes_the_p99_to_its_target(kind, name, target):
    loads = {"a": 0.1, "b": 0.2, "c": 0.2}
    queues = [steady(n, load, **{kind: k}) for k, (n, load) in enumerate(loads.items(), 1)]
    settings = Settings(traffic=TrafficSettings(p99_target_seconds=target))
    snapshot = last(polled(*queues, rate_bps=RATE, polls=3), settings)

    def figures(link):
        return by_name(link).get(name, link)

    headroom = figures(snapshot.links[0]).headroom_bps
    less, more = (
        figures(snapshot.detail("a", "a-b", add_bps=factor * headroom, class_name=name))
        for factor in (0.85, 1.15)
    )
    assert less.packet_delay_seconds.p99 < target < (more.packet_delay_seconds.p99 or np.inf)


def test_a_route_predicts_its_own_class():
    queues = steady("voice", 0.05, size=200, priority=0), steady("bulk", 0.5, priority=1)
    network = last(polled(*queues, rate_bps=RATE)).network
    voice, bulk = (
        network.route("a", "b", class_name=n, add_bps=0.6 * RATE) for n in ("voice", "bulk")
    )
    assert (voice.status, bulk.status) == ("ok", "overloaded")
    assert voice.packet_delay_seconds.p99 < 0.01
    assert bulk.packet_delay_seconds.p99 is None


@pytest.mark.parametrize("name", ["voice", "bulk", None])
def test_loss_never_falls_with_more_traffic_and_a_starved_class_has_no_delay(name):
    queues = (
        steady("voice", 0.05, 200, priority=0),
        steady("bulk", 0.5, priority=1, limit_packets=100),
    )
    (view,) = last(polled(*queues, rate_bps=RATE)).view_list
    predicted = [view.with_more(more * RATE, name).estimate for more in np.geomspace(0.01, 100, 17)]
    for figures in zip(*((each, *each.classes) for each in predicted), strict=True):
        losses = [each.loss for each in figures]
        assert losses == sorted(losses)
    assert predicted[-1].loss > 0.95
    bulk = by_name(predicted[-1])["bulk"]
    assert (bulk.overloaded, bulk.delay_seconds is None) == (True, name != "bulk")
