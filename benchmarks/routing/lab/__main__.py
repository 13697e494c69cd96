"""linkdelay beside static OSPF costs and babeld, with real routers and real TCP.

It needs root, bird2, frr, babeld, iperf3, nftables and mosquitto. All runs go on side by side.

    python -m benchmarks.routing.lab
    python -m benchmarks.routing.lab --scenarios two-sources --layouts short --seconds 240
"""

import argparse
import itertools
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.routing.lab.network import LAYOUTS
from benchmarks.routing.lab.scenarios import POLICIES, SCENARIOS, Result, run

# Runs start this far apart, so that their daemons do not all load at once.
_STAGGER_SECONDS = 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, choices in (("scenarios", SCENARIOS), ("layouts", LAYOUTS), ("policies", POLICIES)):
        parser.add_argument(f"--{name}", nargs="+", choices=choices, default=list(choices))
    parser.add_argument("--seconds", type=int, default=1200, help="how long the traffic runs")
    options = parser.parse_args()

    cases = [
        (scenario, layout, policy)
        for scenario, layout, policy in itertools.product(
            options.scenarios, options.layouts, options.policies
        )
        if layout in SCENARIOS[scenario].layouts and policy in SCENARIOS[scenario].policies
    ]
    print("| scenario | layout | policy | Mbit/s | UDP loss | route changes | next hop@seconds |")
    print("| --- " * 7 + "|")
    with ThreadPoolExecutor(len(cases)) as pool:
        runs = []
        for scenario, layout, policy in cases:
            arguments = LAYOUTS[layout], SCENARIOS[scenario], policy, options.seconds
            runs.append(pool.submit(run, *arguments))
            time.sleep(_STAGGER_SECONDS)
        for case, each in zip(cases, runs, strict=True):
            error = each.exception()
            figures = f"failed: {error!r}" if error else _figures(each.result())
            print(f"| {' | '.join(case)} | {figures} |", flush=True)
    raise SystemExit(any(each.exception() for each in runs))


def _figures(result: Result) -> str:
    loss = "" if result.loss is None else f"{result.loss:.2%}"
    timeline = "; ".join(
        f"{name}: " + " ".join(f"{hop}@{at:.0f}" for at, hop in changes[:12])
        for name, changes in result.changes.items()
        if changes
    )
    count = sum(map(len, result.changes.values()))
    return f"{result.received_bps / 1e6:.2f} | {loss} | {count} | {timeline}"


if __name__ == "__main__":
    main()
