"""The closed loop: a fluid network is sampled, and each node splits its traffic by its shares."""

from collections import deque
from typing import NamedTuple

import numpy as np

from benchmarks.routing.fluid import FluidNetwork, Queues
from benchmarks.routing.loop import SAMPLES_PER_INTERVAL, sample
from benchmarks.routing.pricers import Reporter
from estimator import Advertiser, Engine, Report, Settings
from estimator.arrays import Floats


class Reporting(NamedTuple):
    """How the figures reach the engines."""

    # Reports arrive this many intervals late.
    late: int = 0
    # With more than 1, the nodes send one report in this many intervals, and not all in the same.
    every: int = 1
    # The nodes are dealt out to this many engines, which exchange cost messages.
    daemons: int = 1


class Outcome(NamedTuple):
    """The mean delay of all traffic, and the parts of it that were lost and that then moved."""

    delay_seconds: float
    loss: float
    moved: float = 0.0


def outcome_of(network: FluidNetwork, queues: Queues) -> Outcome:
    seconds = network.propagation_seconds + queues.packet_times / network.packets_per_second
    parts = queues.load / network.demands.sum()
    return Outcome(float(parts @ seconds), float(parts @ queues.loss))


class Loop:
    """It starts on static routes. Between steps, `network` may be given other demands."""

    def __init__(self, network: FluidNetwork, reporting: Reporting, seed: int = 0) -> None:
        self.network, self._reporting = network, reporting
        self._settings = Settings()
        self._engines = [Engine(self._settings) for _ in range(reporting.daemons)]
        self._advertisers = [Advertiser(str(number)) for number in range(reporting.daemons)]
        self._reporter, self._random = Reporter(network), np.random.default_rng(seed)
        self._under_way: deque[list[Report]] = deque([[]] * reporting.late)
        self._ticks = 0
        # A row for each link, and a column for each destination. Static routes have none.
        self.shares: Floats | None = None

    def step(self) -> Outcome:
        network, before = self.network, self.shares
        if before is None:
            load = network.flows @ network.paths(network.idle_seconds)
        else:
            load = (before * (passing := self._passing(before))).sum(axis=1)
        queues = Queues.under(load)
        self._report(queues)
        self._tick()
        moved = 0.0
        if before is not None and self.shares is not None:
            moved = (np.maximum(self.shares - before, 0) * passing).sum() / network.demands.sum()
        return outcome_of(network, queues)._replace(moved=float(moved))

    def _passing(self, shares: Floats) -> Floats:
        """The traffic for each destination at the tail of each link."""
        network, nodes = self.network, len(self.network.demands)
        onward = np.zeros((nodes, nodes, nodes))
        onward[:, network.heads, network.tails] = shares.T
        at_nodes = np.linalg.solve(np.eye(nodes) - onward, network.demands.T[..., None])[..., 0]
        return np.asarray(np.maximum(at_nodes.T[network.tails], 0))

    def _report(self, queues: Queues) -> None:
        interval, every = self._settings.interval_seconds, self._reporting.every
        period = interval / SAMPLES_PER_INTERVAL
        times = self._ticks * interval + period * np.arange(1, SAMPLES_PER_INTERVAL + 1)
        samples = sample(queues, times, self.network.packets_per_second * period, self._random)
        self._under_way.append(
            [
                report
                for report in self._reporter.reports(samples)
                if every == 1
                or (report.ts == times[-1] and (self._ticks + int(report.node)) % every == 0)
            ]
        )
        for report in self._under_way.popleft():
            received = (report.ts or 0) + self._reporting.late * interval
            engine = self._engines[int(report.node) % len(self._engines)]
            if refusal := engine.observe(report, received, checked=True):
                raise RuntimeError(refusal.cause)

    def _tick(self) -> None:
        self._ticks += 1
        now, nodes = self._ticks * self._settings.interval_seconds, len(self.network.demands)
        shares = np.zeros((len(self.network.tails), nodes))
        for engine, advertiser in zip(self._engines, self._advertisers, strict=True):
            snapshot = engine.tick(now)
            table = snapshot.share_table
            rows, columns = [int(link) for _, link in table.hops], list(map(int, table.nodes))
            shares[np.ix_(rows, columns)] = table.shares
            if others := [each for each in self._engines if each is not engine]:
                for _, message in advertiser.due(snapshot):
                    for other in others if message else ():
                        other.learn(message, now=now, ts=now)  # type: ignore[arg-type]
        # Static routes hold until every node has shares for every other.
        if shares.sum() > nodes * (nodes - 1) - 0.5:
            self.shares = shares
