"""The policies on the demo's network, packet by packet, with four flows following the routes.

python -m benchmarks.routing.packets
"""

from typing import NamedTuple, get_args

import numpy as np

from daemon.demo import scenario
from daemon.demo.simulation.network import Flow
from estimator import Engine, Settings
from estimator.settings import CostSettings, PolicyName

SECONDS, INTERVAL_SECONDS, SAMPLES_PER_INTERVAL = 90, 1.0, 10


class Result(NamedTuple):
    """Of the flow that the rush gets in the way of; `moves` counts those of all routed flows."""

    mean_seconds: float
    p99_seconds: float
    loss: float
    moves: list[float]


def run(policy: PolicyName, seconds: float = SECONDS, seed: int = 1) -> Result:
    delays: list[float | None] = []

    def observe(flow: Flow, started: float, delay: float | None) -> None:
        if flow is watched:
            delays.append(delay)

    demo = scenario.build(seed, observe)
    watched = next(f for f in demo.routed if (f.path[0], f.path[-1]) == scenario.WATCHED)
    engine = Engine(Settings(interval_seconds=INTERVAL_SECONDS, cost=CostSettings(policy=policy)))
    moves = []
    for sample in range(1, round(seconds / INTERVAL_SECONDS) * SAMPLES_PER_INTERVAL + 1):
        now = sample * INTERVAL_SECONDS / SAMPLES_PER_INTERVAL
        demo.network.run_until(now)
        for report in demo.network.reports():
            engine.observe(report)
        if sample % SAMPLES_PER_INTERVAL == 0:
            before = [tuple(flow.path) for flow in demo.routed]
            demo.follow(engine.tick(now))
            moves += [now for f, p in zip(demo.routed, before, strict=True) if tuple(f.path) != p]
    met = np.array(delays, dtype=float)
    return Result(np.nanmean(met), np.nanquantile(met, 0.99), np.isnan(met).mean(), moves)


def main() -> None:
    print("| policy | mean, ms | p99, ms | loss | route changes | the first at, s |")
    print("| --- | --- | --- | --- | --- | --- |")
    for policy in get_args(PolicyName):
        mean, p99, loss, moves = run(policy)
        first = f"{moves[0]:.0f}" if moves else ""
        figures = f"{mean * 1e3:.1f} | {p99 * 1e3:.0f} | {loss:.2%} | {len(moves)} | {first}"
        print(f"| `{policy}` | {figures} |", flush=True)


if __name__ == "__main__":
    main()
