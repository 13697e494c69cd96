"""Ticks that are worked out together give just what they would give one by one."""

import msgspec
import numpy as np
import pytest

from estimator import Engine, QueueState, Settings, TrafficSettings
from tests.estimator.reports import line, link, report


def reports(seed, seconds):
    """Links of several kinds and paces, which pause, fail, change their lines and are forgotten."""
    rng, sent = np.random.default_rng(seed), np.zeros((5, 3), int)
    for step in range(1, 4 * seconds):
        ts, load = step / 4, 0.4 if step % 400 < 300 else 0.97
        sent += rng.poisson(250 * load, sent.shape)
        queues = (rng.geometric(1 - load, sent.shape) - 1).tolist()
        counters = [[{"tx_packets": n, "tx_bytes": 1500 * n} for n in row] for row in sent.tolist()]
        bundle = [
            line(
                name=f"e{n}", queue_packets=queues[0][n], up=n > 0 or ts % 90 < 70, **counters[0][n]
            )
            for n in range(3 if ts < 120 else 2)
        ]
        classes = [QueueState(queue=name, queue_packets=queues[4][0]) for name in "ab"]
        links = [
            link(*bundle, name="bundle", controller_packets=queues[1][2] // 3),
            rng.random() < 0.8 and link(line(queue_packets=queues[1][0]), name="backlog"),
            step % 40 == 0 and link(line(**counters[2][0]), name="polled"),
            not 50 < ts < 150 and link(line(queue_packets=queues[3][0]), name="pausing"),
            200 < ts < 210 and link(line(queues=classes), name="classes"),
        ]
        yield report(ts, *filter(None, links))


def figures(snapshot):
    samples = [snapshot.views[name].sampled.samples(snapshot.now) for name in snapshot.views]
    return snapshot.ts, snapshot.own_nodes, msgspec.json.encode([snapshot.links, samples])


@pytest.mark.parametrize("interval", [1, 5])
@pytest.mark.parametrize("traffic", [TrafficSettings(), TrafficSettings(model_choices_per_tick=3)])
def test_the_snapshots_are_those_of_tick(interval, traffic):
    settings = Settings(interval_seconds=interval, forget_after_seconds=40, traffic=traffic)
    at_once, later, expected, found, longest_run = Engine(settings), Engine(settings), [], [], 0
    for each in reports(interval, 300):
        assert at_once.observe(each) is later.observe(each) is None
        if each.ts == 270:
            for engine in (at_once, later):
                engine.configure(msgspec.structs.replace(settings, estimate="pooled"))
        if each.ts % interval == 0:
            expected.append(at_once.tick(each.ts))
            finished = later.tick_later(each.ts)
            found, longest_run = found + finished, max(longest_run, len(finished))
    found += later.catch_up()
    assert longest_run > 3
    assert list(map(figures, found)) == list(map(figures, expected))
    assert later.catch_up() == []


def test_a_tick_leaves_the_earlier_snapshots_to_catch_up():
    engine = Engine()
    engine.observe(report(1, link(line(queue_packets=3))))
    given = [*engine.tick_later(5), *engine.tick_later(10)]
    assert engine.tick(15).ts == 15
    assert [each.ts for each in given + engine.catch_up()] == [5, 10]
