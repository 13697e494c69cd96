"""Shares against the least possible delay, on SNDlib networks through the whole engine.

pip install -e '.[benchmarks]'
python -m benchmarks.shares
"""

import argparse
import itertools

import numpy as np

from benchmarks.routing.fluid import Queues
from benchmarks.routing.sndlib import HELD_OUT, TUNING, load_network
from benchmarks.shares.fluid import Loop, Reporting, outcome_of
from benchmarks.shares.optimum import optimal_loads


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--networks", nargs="+", choices=HELD_OUT + TUNING, default=HELD_OUT)
    add("--loads", nargs="+", type=float, default=(0.9, 1.15), help="of the busiest static link")
    add("--rate", type=float, default=12e6, help="of every link, in bit/s")
    add("--intervals", type=int, default=120, help="of which the first third is not scored")
    add("--late", type=int, default=0, help="the intervals by which reports are late")
    add("--every", type=int, default=1, help="send one report in this many intervals")
    add("--daemons", type=int, default=1, help="deal the nodes out to this many engines")
    options = parser.parse_args()
    reporting = Reporting(options.late, options.every, options.daemons)

    print("| network | load | delay over optimum | over static | loss | optimum's loss | moved |")
    print("| --- " * 7 + "|")
    rows = []
    for name, load in itertools.product(options.networks, options.loads):
        network = load_network(name).at_rate(options.rate).scaled_to(load)
        best = outcome_of(network, Queues.under(optimal_loads(network)))
        loop = Loop(network, reporting)
        outcomes = np.array([loop.step() for _ in range(options.intervals)])
        delay, loss, moved = outcomes[options.intervals // 3 :].mean(axis=0)
        rows.append((delay / best.delay_seconds, delay / outcomes[0, 0], loss, best.loss, moved))
        _print_row(name, str(load), *rows[-1])
    table = np.array(rows)
    _print_row("mean", "", *np.exp(np.log(table[:, :2]).mean(axis=0)), *table[:, 2:].mean(axis=0))
    _print_row("worst", "", *table.max(axis=0))


def _print_row(name: str, load: str, over_best: float, over_static: float, *parts: float) -> None:
    cells = name, load, f"{over_best:.3f}", f"{over_static:.3f}", *(f"{x:.3%}" for x in parts)
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
