"""Routers that are polled for their counters, and what random arrivals would meet on them."""

import math
import random
from dataclasses import dataclass

from estimator import Engine, Settings
from tests.estimator.reports import line, link, report


@dataclass
class Device:
    """It renews its counters every `cache` seconds, and is read up to `late` seconds after `ts`."""

    load: object
    rate: float = 1e9
    poll: float = 5
    cache: float = 0
    late: float = 0
    size: int = 1000
    seed: int = 0
    # A function of the time and the line's fields, which may change them.
    fault: object = None

    def reports(self, seconds, node="a"):
        rng = random.Random(self.seed)
        phase, sent, dropped, counted_to = rng.uniform(0, self.cache), 7 * 10**8, 3 * 10**7, None
        for number in range(int(seconds / self.poll) + 1):
            now = 0.4 + number * self.poll
            read = now + rng.uniform(0, self.late)
            if self.cache:
                read -= (read + phase) % self.cache
            if counted_to is not None and read > counted_to + 1e-6:
                load = self.load((read + counted_to) / 2) if callable(self.load) else self.load
                capacity = self.rate / 8 / self.size * (read - counted_to)
                offered = max(rng.gauss(load * capacity, math.sqrt(load * capacity)), 0)
                sent += round(min(offered, capacity))
                dropped += round(max(offered - capacity, 0)) * (load > 1)
            counted_to = read
            fields = {
                "rate_bps": self.rate,
                "tx_packets": sent,
                "tx_bytes": sent * self.size,
                "drops": dropped,
            }
            if self.fault:
                self.fault(now, fields)
            yield report(now, link(line(**fields)), node=node)

    def mean_delay(self, load):
        """The Pollaczek-Khinchine formula for packets of one size."""
        return 8 * self.size / self.rate * (1 + load / (2 - 2 * load))


def watch(devices, seconds, interval=5, **settings):
    """Each device's estimates, one for every interval, from one engine."""
    engine, due = Engine(Settings(interval_seconds=interval, **settings)), interval
    reports = [r for n, each in enumerate(devices) for r in each.reports(seconds, str(n))]
    estimates = [[] for _ in devices]
    for each in sorted(reports, key=lambda report: report.ts):
        while due < each.ts:
            for estimate in engine.tick(due).links:
                estimates[int(estimate.node)].append(estimate)
            due += interval
        assert engine.observe(each, checked=True) is None
    return estimates
