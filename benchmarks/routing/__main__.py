"""Every cost policy against static routes, on SNDlib networks at three loads.

pip install -e '.[benchmarks]'
python -m benchmarks.routing --plot docs/images/routing.png
"""

import argparse
import itertools
from pathlib import Path
from typing import get_args

import msgspec
import numpy as np

from benchmarks.routing.cases import LOADS, Case, run_case
from benchmarks.routing.sndlib import HELD_OUT, TUNING, load_network
from estimator.settings import PolicyName

_POLICIES = get_args(PolicyName)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tuning", action="store_true", help="the tuning networks instead")
    parser.add_argument("--policies", nargs="+", choices=_POLICIES, default=_POLICIES)
    parser.add_argument(
        "--engine",
        nargs="+",
        choices=_POLICIES,
        default=[],
        help="the policies to run through the whole engine, which takes ten times as long",
    )
    parser.add_argument("--keep", type=Path, help="add each case to this file; skip those in it")
    parser.add_argument("--plot", type=Path, help="draw the results into this file")
    options = parser.parse_args()

    kept = options.keep.read_bytes() if options.keep and options.keep.exists() else b""
    done = {
        (case.policy, case.engine, case.network, case.load): case
        for case in msgspec.json.Decoder(Case).decode_lines(kept)
    }
    results: dict[str, list[Case]] = {policy: [] for policy in options.policies}
    names = TUNING if options.tuning else HELD_OUT
    for policy, name, load in itertools.product(options.policies, names, LOADS):
        engine = policy in options.engine
        if (case := done.get((policy, engine, name, load))) is None:
            case = run_case(load_network(name), load, policy, engine=engine)
            if options.keep:
                with options.keep.open("ab") as file:
                    file.write(msgspec.json.encode(case) + b"\n")
        results[policy].append(case)

    print_policies(results)
    if "damped" in results:
        print_networks(results["damped"])
    if options.plot:
        from benchmarks.routing.plot import draw

        draw(results, options.plot)


def print_policies(results: dict[str, list[Case]]) -> None:
    print("| policy | delay, geometric mean | worst | loss | moved, mean | most |")
    print("| --- | --- | --- | --- | --- | --- |")
    for policy, cases in results.items():
        delay, loss, moved = np.array([(c.delay, c.loss, c.moved) for c in cases]).T
        delays = f"{np.exp(np.log(delay).mean()):.3f} | {delay.max():.2f}"
        moves = f"{moved.mean():.2%} | {moved.max():.1%}"
        print(f"| `{policy}` | {delays} | {loss.mean():.2%} | {moves} |")


def print_networks(cases: list[Case]) -> None:
    print(
        f"\n| network | {' | '.join(map(str, LOADS))} | moved | released in, s | left a down link |"
    )
    print("| --- " * (len(LOADS) + 4) + "|")
    for name, group in itertools.groupby(cases, lambda case: case.network):
        *_, heaviest = loads = list(group)
        delays = " | ".join(f"{case.delay:.2f}" for case in loads)
        after = f"{heaviest.release_seconds:.0f} | {'yes' if heaviest.left_down_link else 'no'}"
        print(f"| {name} | {delays} | {heaviest.moved:.1%} | {after} |")


if __name__ == "__main__":
    main()
