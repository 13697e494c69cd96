"""Runs from the project's packet-level simulator."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.accuracy.runs import Run, by_window, statistics
from daemon.demo.simulation import arrivals
from daemon.demo.simulation.arrivals import MIXED_SIZES, Packets
from daemon.demo.simulation.link import Link
from estimator import Report
from estimator.report import Dispatch

SAMPLE_HZ = 10
_RATE = 10e6
_FLOWS = 1000


@dataclass(frozen=True)
class Scenario:
    name: str
    # From a random generator and a mean bit rate.
    traffic: Callable[[random.Random, float], Packets]
    rates_bps: Sequence[float] = (_RATE,)
    dispatch: Dispatch = "shortest"
    limit_packets: int | None = None
    controller_packets: int = 0
    # The last line is down for the second half of every other minute.
    failing: bool = False


_batches = partial(arrivals.on_off, mean_packets=8, peak_bps=math.inf)
_heavy = partial(arrivals.heavy_tailed, mean_packets=8, peak_bps=_RATE)
_mixed = partial(arrivals.poisson, sizes=MIXED_SIZES)
_UNLIKE = (6e6, 3e6, 1e6)
SCENARIOS = {
    each.name: each
    for each in (
        Scenario("Poisson", arrivals.poisson),
        Scenario("Poisson, mixed sizes", _mixed),
        Scenario("batches", _batches),
        Scenario("batches, 40 buffers", _batches, limit_packets=40),
        Scenario("on/off, fast", partial(arrivals.on_off, mean_packets=20, peak_bps=2 * _RATE)),
        Scenario("on/off, slow", partial(arrivals.on_off, mean_packets=20, peak_bps=_RATE / 4)),
        Scenario("trains", partial(arrivals.trains, packets=10, peak_bps=_RATE)),
        Scenario("heavy-tailed", _heavy, limit_packets=1000),
        Scenario("equal lines", arrivals.poisson, (_RATE / 3,) * 3),
        Scenario("unlike lines", _mixed, _UNLIKE),
        Scenario("controller", _batches, _UNLIKE, limit_packets=2, controller_packets=10_000),
        Scenario("hash", _mixed, (_RATE / 3,) * 3, "hash"),
        Scenario("line failing", _batches, (4e6, 4e6, 2e6), failing=True),
    )
}


def simulate(scenario: Scenario, *, load: float, seconds: float, seed: int) -> Run:
    link = Link(
        "a",
        "b",
        scenario.rates_bps,
        limit_packets=scenario.limit_packets,
        controller_packets=scenario.controller_packets,
        dispatch=scenario.dispatch,
    )
    chance = random.Random(seed)
    packets = scenario.traffic(chance, load * sum(scenario.rates_bps))
    reports, came, left = carry(link, packets, seconds, chance, failing=scenario.failing)
    lost = np.isnan(left)
    came, left = came[~lost], left[~lost]
    times = np.linspace(0, seconds, 200_003)
    backlog = np.searchsorted(came, times) - np.searchsorted(np.sort(left), times)
    return Run(
        name=scenario.name,
        reports=reports,
        windows=by_window(left, left - came, 0, seconds),
        overall=statistics(left - came),
        loss=float(lost.mean()),
        backlog=backlog,
    )


def carry(
    link: Link, packets: Packets, seconds: float, chance: random.Random, *, failing: bool = False
) -> tuple[list[Report], np.ndarray, np.ndarray]:
    """The link's reports, and when each packet came and left (NaN if it was dropped)."""
    reports, came, left, due = [], [], [], 0.0
    for now, size in packets:
        while due < min(now, seconds):
            link.lines[-1].up = not (failing and due % 120 > 90)
            reports.append(Report(node=link.node, ts=due, links=[link.state(due)]))
            due += chance.uniform(0.5, 1.5) / SAMPLE_HZ
        if now > seconds:
            break
        came.append(now)
        left.append(link.send(now, size, chance.randrange(_FLOWS)))
    return reports, np.array(came), np.array(left, dtype=float)
