"""Makes reports with queues, and feeds them to an engine."""

import math

from estimator import Engine, LineState, QueueState
from tests.estimator.classes.simulation import report


def snapshots(reports, settings=None):
    """The snapshots of the 5 s intervals that have a report."""
    engine, made = Engine(settings), []
    ends = [5 * math.ceil(each.ts / 5 - 1e-6) for each in reports]
    for each, end, following in zip(reports, ends, [*ends[1:], None], strict=True):
        refusal = engine.observe(each)
        assert refusal is None, refusal
        if end != following:
            made.append(engine.tick(end))
    return made


def last(reports, settings=None):
    return snapshots(reports, settings)[-1]


def by_name(estimate):
    return {each.name: each for each in estimate.classes}


def steady(name, load, size=1000, loss=0, **fields):
    """A queue that sends this share of its line. A field may be a function of the time."""

    def state(ts, rate_bps):
        packets = int(load * rate_bps * ts / 8 / size)
        counters = {
            "tx_packets": packets,
            "tx_bytes": packets * size,
            "drops": int(packets * loss / (1 - loss)),
        }
        given = {key: value(ts) if callable(value) else value for key, value in fields.items()}
        return QueueState(queue=name, **counters | given)

    return state


def line_at(ts, queues, rate_bps=1e9, load=None, name="eth0"):
    """With `load`, the line has counters of its own."""
    packets = int((load or 0) * rate_bps * ts / 8000)
    own = {} if load is None else {"tx_packets": packets, "tx_bytes": 1000 * packets, "drops": 0}
    states = [queue(ts, rate_bps) for queue in queues]
    return LineState(line=name, rate_bps=rate_bps, queues=states, **own)


def polled(*queues, period=30, polls=6, **line):
    times = range(period, period * polls + 1, period)
    return [report(ts, line_at(ts, queues, **line)) for ts in times]
