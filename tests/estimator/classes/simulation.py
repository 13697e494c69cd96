"""A packet-level simulation of a scheduler. It shares no code with the estimator.

The line sends one packet at a time. It serves the lowest priority number first, queues of equal
priority by self-clocked fair queueing, and a queue with a ceiling no sooner than that allows.
"""

import math
import random
from collections import deque
from typing import NamedTuple

import numpy as np

from estimator import LineState, LinkState, QueueState, Report


class Source(NamedTuple):
    """A queue with Poisson batches of packets. Loads and ceilings are shares of the line."""

    name: str
    load: float
    priority: int | None = None
    size: int = 1500
    share: float | None = None
    ceiling: float | None = None
    limit: int | None = None
    # The mean number of packets in a batch, which is geometric.
    batch: float = 1
    # It sends only in the first half of each period of this many seconds, at twice its load.
    period: float | None = None


class Run(NamedTuple):
    sources: list[Source]
    rate_bps: float
    seconds: float
    # For each queue, when its carried packets came and left, and when it dropped one.
    came: list[np.ndarray]
    left: list[np.ndarray]
    dropped: list[np.ndarray]

    def delays(self, name=None):
        """Of one queue's packets or of all, the sending time included."""
        chosen = [k for k, each in enumerate(self.sources) if name in (None, each.name)]
        return np.concatenate([self.left[k] - self.came[k] for k in chosen])

    def loss(self, name):
        k = [each.name for each in self.sources].index(name)
        return len(self.dropped[k]) / (len(self.dropped[k]) + len(self.came[k]))

    def reports(self, step=0.1, without=()):
        """Reports of the queues' fields alone, one every `step` seconds.

        Each is up to 0.1 s early, so that the samples do not keep step with a shaper.
        """
        times = np.arange(0, self.seconds + step / 2, step)
        times[1:] -= np.random.default_rng(1).uniform(0, 0.099, len(times) - 1)
        columns = []
        for source, *events in zip(self.sources, self.came, self.left, self.dropped, strict=True):
            came, left, dropped = (np.searchsorted(each, times).tolist() for each in events)
            columns.append(
                [
                    _state(source, self.rate_bps, n - sent, sent, drops, without)
                    for n, sent, drops in zip(came, left, dropped, strict=True)
                ]
            )
        return [
            report(ts, LineState(line="eth0", rate_bps=self.rate_bps, queues=queues))
            for ts, *queues in zip(times.tolist(), *columns, strict=True)
        ]


def report(ts, *lines, **fields):
    link = LinkState(link="a-b", peer="b", lines=list(lines), **fields)
    return Report(node="a", ts=ts, links=[link])


def scheduling(source, rate_bps):
    return {
        "queue": source.name,
        "priority": source.priority,
        "share": source.share,
        "ceiling_bps": source.ceiling and source.ceiling * rate_bps,
        "limit_packets": source.limit,
    }


def _state(source, rate_bps, backlog, sent, drops, without):
    fields = scheduling(source, rate_bps) | {
        "queue_packets": backlog,
        "queue_bytes": backlog * source.size,
        "tx_packets": sent,
        "tx_bytes": sent * source.size,
        "drops": drops,
    }
    return QueueState(**{name: value for name, value in fields.items() if name not in without})


def _arrivals(source, rate_bps, seconds, chance):
    per_second = source.load * rate_bps / 8 / source.size / source.batch
    per_second *= 2 if source.period else 1
    time = 0.0
    while per_second and (time := time + chance.expovariate(per_second)) < seconds:
        if not source.period or time % source.period < source.period / 2:
            yield time
            while chance.random() > 1 / source.batch:
                yield time


def simulate(sources, rate_bps=12e6, seconds=60.0, seed=1):
    chance, count = random.Random(seed), len(sources)
    arrivals = deque(
        sorted(
            (time, k)
            for k, source in enumerate(sources)
            for time in _arrivals(source, rate_bps, seconds, chance)
        )
    )
    came, left, dropped = ([[] for _ in sources] for _ in range(3))
    waiting, allowed, last_tag = [deque() for _ in sources], [0.0] * count, [0.0] * count
    levels = [source.priority or 0 for source in sources]
    virtual, now, sending = dict.fromkeys(levels, 0.0), 0.0, None
    while arrivals or any(waiting):
        while arrivals and arrivals[0][0] <= now:
            time, k = arrivals.popleft()
            source = sources[k]
            if len(waiting[k]) + (sending == k) >= (source.limit or math.inf):
                dropped[k].append(time)
                continue
            last_tag[k] = max(last_tag[k], virtual[levels[k]]) + source.size / (source.share or 1)
            waiting[k].append(last_tag[k])
            came[k].append(time)
        ready = [(levels[k], q[0], k) for k, q in enumerate(waiting) if q and allowed[k] <= now]
        if not ready:
            events = [allowed[k] for k in range(count) if waiting[k]]
            now, sending = min([*events, arrivals[0][0] if arrivals else math.inf]), None
            continue
        level, _, sending = min(ready)
        virtual[level] = waiting[sending].popleft()
        duration = 8 * sources[sending].size / rate_bps
        if ceiling := sources[sending].ceiling:
            # The bucket keeps the credit that it earns while one other packet is sent.
            allowed[sending] = max(allowed[sending], now - 8 * 1500 / rate_bps) + duration / ceiling
        now += duration
        left[sending].append(now)
    events = ([np.array(each) for each in lists] for lists in (came, left, dropped))
    return Run(list(sources), rate_bps, seconds, *events)
