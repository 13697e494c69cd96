"""The CPU time that shares add to ingest and tick, on 100 nodes with four links each.

python -m benchmarks.shares.cpu
"""

import time

import numpy as np

from benchmarks.routing.fluid import FluidNetwork, Queues
from benchmarks.routing.loop import SAMPLES_PER_INTERVAL, sample
from benchmarks.routing.pricers import Reporter
from estimator import Engine, Settings, ShareSettings

_SIDE, _INTERVALS, _WARM_UP = 10, 72, 12


def main() -> None:
    random, nodes = np.random.default_rng(0), _SIDE**2
    edges = [
        (node, (node + step) % nodes, random.uniform(0.001, 0.005))
        for node in range(nodes)
        for step in (1, _SIDE)
    ]
    network = FluidNetwork.two_way("torus", edges, np.zeros((nodes, nodes)))
    queues, reporter = Queues.under(random.uniform(0.1, 0.8, 2 * len(edges))), Reporter(network)
    engines = [Engine(Settings(shares=ShareSettings(nodes=kept))) for kept in ((), None)]
    seconds = np.zeros((_INTERVALS, len(engines)))
    for interval in range(_INTERVALS):
        times = interval * SAMPLES_PER_INTERVAL + np.arange(1.0, SAMPLES_PER_INTERVAL + 1)
        reports = list(reporter.reports(sample(queues, times, network.packets_per_second, random)))
        # The engine that goes first finds the caches cold, so they take turns.
        for column in (interval % 2, 1 - interval % 2):
            engine, start = engines[column], time.process_time()
            for report in reports:
                engine.observe(report, checked=True)
            engine.tick(times[-1])
            seconds[interval, column] = time.process_time() - start
    without, with_shares = 1e3 * np.median(seconds[_WARM_UP:], axis=0)
    print(f"An interval takes {without:.1f} ms without shares, and {with_shares:.1f} ms with them:")
    print(f"{with_shares / without - 1:.0%} more.")


if __name__ == "__main__":
    main()
