"""What it costs to take the delays of a route's links as independent."""

import itertools
import random

import numpy as np

from benchmarks.accuracy.runs import statistics
from benchmarks.accuracy.scores import figures, snapshots
from benchmarks.accuracy.simulated import Scenario, carry
from daemon.demo.simulation.link import Link

NODES = "abcd"


def route_errors(
    scenario: Scenario, *, load: float, through: float, seconds: float, seed: int
) -> dict[str, np.ndarray]:
    """`through` is the share of each link's traffic that takes the whole route."""
    chance, bps = random.Random(seed), load * sum(scenario.rates_bps)

    def packets(share: float) -> np.ndarray:
        stream = scenario.traffic(chance, share * bps) if share else ()
        kept = itertools.takewhile(lambda packet: packet[0] < seconds, stream)
        return np.array(list(kept)).reshape(-1, 2)

    followed, reports, shuffled = packets(through), [], []
    started = followed[:, 0].copy()
    for node, peer in itertools.pairwise(NODES):
        offered = np.vstack([followed, packets(1 - through)])
        order = offered[:, 0].argsort(kind="stable")
        stream = ((time, int(size)) for time, size in offered[order].tolist())
        told, came, left = carry(Link(node, peer, scenario.rates_bps), stream, 2 * seconds, chance)
        reports += told
        delays = (left - came)[order.argsort()][: len(followed)]
        followed[:, 0] += delays
        shuffled.append(np.random.default_rng(chance.getrandbits(32)).permutation(delays))

    reports.sort(key=lambda report: report.ts)
    [(snapshot, _)] = snapshots(reports, [seconds], seconds)
    methods = {
        "linkdelay": figures(snapshot.network.route(NODES[0], NODES[-1]).packet_delay_seconds),
        "true delays, as independent": statistics(sum(shuffled)),
        "adding percentiles": sum(figures(link.packet_delay_seconds) for link in snapshot.links),
    }
    truth = statistics(followed[:, 0] - started)
    return {method: values / truth - 1 for method, values in methods.items()}
