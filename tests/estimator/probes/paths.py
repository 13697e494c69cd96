"""A probed link whose delays and losses are given functions of time, which are thus the truth."""

import random
from collections.abc import Callable
from dataclasses import dataclass

from msgspec import structs

from estimator import Engine, LineState, LinkState, Probe, Probes, Report, Target

PACKET_BYTES = 1250
Function = Callable[[float], float]


def constant(value):
    return lambda _: value


def step(at, before, after):
    return lambda time: before if time < at else after


def sawtooth(low, high, start=0.0, period=3.7):
    """The queue that TCP keeps, which never empties once it has started."""
    return lambda time: 0 if time < start else low + (high - low) * (time % period) / period


def between(start, end, value):
    return lambda time: value * (start < time < end)


def noise(low, high, start=0.0, seed=0):
    """A delay that is drawn anew for each probe."""
    rng = random.Random(seed)
    return lambda time: rng.uniform(low, high) * (time >= start)


def satellite(least, shift, seed=0):
    """The propagation delay of a path that takes another satellite every 15 s."""
    return lambda time: least + shift * random.Random(seed * 1000 + time // 15).random()


ZERO, PROPAGATION, CLOCK = constant(0.0), constant(0.02), constant(1234.5)


@dataclass
class Path:
    """Delays are in seconds and losses are shares. `local` and `remote` are the ends' queues."""

    rate_bps: float | None = 10e6
    utilization: float = 0.3
    # The link is idle until this time.
    traffic_start: float = 0.0
    propagation: Function = PROPAGATION
    local: Function = ZERO
    remote: Function = ZERO
    hidden: Function = ZERO
    hidden_back: Function = ZERO
    loss: Function = ZERO
    loss_back: Function = ZERO
    silent: Function = ZERO
    # How far the far end's clock is ahead.
    clock: Function = CLOCK
    # The mean of an exponential delay in each direction.
    jitter_seconds: float = 10e-6
    # Whether the probes tell the directions apart, and whether they measure the ends' queues.
    one_way: bool = True
    timestamps: bool = True
    configured_seconds: float | None = None
    probe_hz: float = 6.0
    report_seconds: float = 0.25
    seed: int = 1

    def reports(self, seconds):
        rng, sent = random.Random(self.seed), 0.0
        for number in range(1, int(seconds / self.report_seconds) + 1):
            ts, results = number * self.report_seconds, []
            while sent < ts:
                results.append(self._probe(sent, ts, rng))
                sent += rng.uniform(0.5, 1.5) / self.probe_hz
            silent = self.silent(ts)
            probes = Probes(results=[] if silent else results, silent_seconds=silent)
            yield Report(node="a", ts=ts, links=[self._link("a", "b", self.local, ts, probes)])
            if self.remote is not ZERO:
                yield Report(node="b", ts=ts, links=[self._link("b", "a", self.remote, ts, None)])

    def snapshots(self, seconds, interval=5):
        """By the time of each tick."""
        engine, found, tick = Engine(), [], interval
        for report in self.reports(seconds + self.report_seconds):
            while report.ts > tick:
                found += engine.tick_later(tick)
                tick += interval
            assert engine.observe(report, checked=True) is None
        return {each.ts: each for each in found + engine.catch_up()}

    def estimates(self, seconds):
        return {time: each.link("a", "a-b") for time, each in self.snapshots(seconds).items()}

    def _link(self, node, peer, queue, ts, probes):
        rate = self.rate_bps or 10e6
        packets = int(self.utilization * rate * max(ts - self.traffic_start, 0) / 8 / PACKET_BYTES)
        line = LineState(
            line="eth0",
            rate_bps=self.rate_bps,
            queue_bytes=queue(ts) * rate / 8 if self.rate_bps else None,
            tx_packets=packets,
            tx_bytes=packets * PACKET_BYTES,
            drops=0,
        )
        return LinkState(
            link=f"{node}-{peer}",
            peer=peer,
            lines=[line],
            propagation_seconds=self.configured_seconds,
            probes=probes,
        )

    def _probe(self, sent, ts, rng):
        local, remote = self.local(sent), self.remote(sent)
        known = {"age_seconds": ts - sent}
        if self.timestamps:
            known["local_queue_seconds"] = local
        for direction, loss in (("forward", self.loss), ("back", self.loss_back)):
            if rng.random() < loss(sent):
                return Probe(**known, lost=direction if self.one_way else None)
        there, back = (
            queue + hidden(sent) + self.propagation(sent) + rng.expovariate(1 / self.jitter_seconds)
            for queue, hidden in ((local, self.hidden), (remote, self.hidden_back))
        )
        if self.one_way:
            known["forward_seconds"] = there + self.clock(sent)
            if self.timestamps:
                known["remote_queue_seconds"] = remote
        return Probe(**known, round_trip_seconds=there + back)


def side_by_side(paths, seconds):
    """Each path's estimates by time. One engine has them all, which is quicker than one each."""
    engine, snapshots, found = Engine(), [], [{} for _ in paths]
    for reports in zip(*(path.reports(seconds) for path in paths), strict=True):
        for number, report in enumerate(reports):
            assert engine.observe(structs.replace(report, node=str(number)), checked=True) is None
        if reports[0].ts % 5 == 0:
            snapshots += engine.tick_later(reports[0].ts)
    for snapshot in snapshots + engine.catch_up():
        for estimate in snapshot.links:
            found[int(estimate.node)][estimate.ts] = estimate
    return found


@dataclass
class Targets:
    """One link that probes a target along each of these paths, and lists them in changing order."""

    paths: list

    def reports(self, seconds):
        for reports in zip(*(path.reports(seconds) for path in self.paths), strict=True):
            targets = [
                {
                    "target": str(number),
                    "results": each.results,
                    "silent_seconds": each.silent_seconds,
                }
                for number, each in enumerate(report.links[0].probes for report in reports)
            ]
            random.Random(reports[0].ts).shuffle(targets)
            probes = Probes(**targets[0], others=tuple(Target(**each) for each in targets[1:]))
            link = structs.replace(reports[0].links[0], probes=probes)
            yield structs.replace(reports[0], links=[link])
