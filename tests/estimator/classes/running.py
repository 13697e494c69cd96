"""Feeds reports with queues to an engine."""

import math

from estimator import Engine, LineState, QueueState
from tests.estimator.classes.simulation import report, scheduling


def snapshots(reports, settings=None):
    """The snapshot of every interval of 5 s, up to that of the last report."""
    engine, due, made = Engine(settings), 5 * math.floor(reports[0].ts / 5) + 5, []
    for each in reports:
        while each.ts > due + 1e-6:
            made.append(engine.tick(due))
            due += 5
        assert engine.observe(each) is None
    return [*made, engine.tick(due)]


def last(reports, settings=None):
    return snapshots(reports, settings)[-1]


def by_name(estimate):
    return {each.name: each for each in estimate.classes}


def counted(sources, rate_bps, seconds, line="eth0", **fields):
    """A line whose queues have sent steadily for so many seconds, with counters only."""
    queues = []
    for source in sources:
        packets = int(source.load * rate_bps * seconds / 8 / source.size)
        counters = {"tx_packets": packets, "tx_bytes": packets * source.size, "drops": 0}
        queues.append(QueueState(**scheduling(source, rate_bps) | counters | fields))
    return LineState(line=line, rate_bps=rate_bps, queues=queues)


def polled(sources, rate_bps=12e6, period=5, polls=4, **fields):
    times = range(0, period * polls, period)
    return [report(ts, counted(sources, rate_bps, ts, **fields)) for ts in times]
