"""Every cost policy against static routes, on SNDlib networks at three loads.

pip install -e '.[benchmarks]'
python -m benchmarks.routing
"""

import argparse
import itertools
from collections.abc import Sequence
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
    parser.add_argument("--networks", nargs="+", choices=HELD_OUT + TUNING, default=HELD_OUT)
    parser.add_argument("--tuning", action="store_true", help="the tuning networks instead")
    parser.add_argument("--policies", nargs="+", choices=_POLICIES, default=_POLICIES)
    parser.add_argument(
        "--engine",
        nargs="*",
        choices=_POLICIES,
        default=["damped"],
        help="the policies to run through the whole engine, which takes ten times as long",
    )
    parser.add_argument("--loads", nargs="+", type=float, default=LOADS)
    parser.add_argument("--rate", type=float, default=12e6, help="of every link, in bit/s")
    parser.add_argument("--perturb", type=int, help="perturb the demands, with this seed")
    parser.add_argument("--keep", type=Path, help="add each case to this file; skip those in it")
    options = parser.parse_args()

    kept = options.keep.read_bytes() if options.keep and options.keep.exists() else b""
    done = {
        (case.policy, case.engine, case.network, case.rate_bps, case.load): case
        for case in msgspec.json.Decoder(Case).decode_lines(kept)
    }
    results: dict[str, list[Case]] = {policy: [] for policy in options.policies}
    networks = [load_network(name) for name in (TUNING if options.tuning else options.networks)]
    networks = [each.at_rate(options.rate) for each in networks]
    if options.perturb is not None:
        networks = [each.perturbed(options.perturb) for each in networks]
    for policy, network, load in itertools.product(options.policies, networks, options.loads):
        engine = policy in options.engine
        if (case := done.get((policy, engine, network.name, network.rate_bps, load))) is None:
            case = run_case(network, load, policy, engine=engine)
            if options.keep:
                with options.keep.open("ab") as file:
                    file.write(msgspec.json.encode(case) + b"\n")
        results[policy].append(case)

    print_policies(results)
    if "damped" in results:
        print_networks(results["damped"], options.loads)


def print_policies(results: dict[str, list[Case]]) -> None:
    print("| policy | delay, geometric mean | worst | over 1.02 | loss | static's | moved | most |")
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    for policy, cases in results.items():
        delay, loss, moved = np.array([(c.delay, c.loss, c.moved) for c in cases]).T
        delays = f"{np.exp(np.log(delay).mean()):.3f} | {delay.max():.3f} | {(delay > 1.02).sum()}"
        losses = f"{loss.mean():.2%} | {np.mean([case.static_loss for case in cases]):.2%}"
        moves = f"{moved.mean():.2%} | {moved.max():.1%}"
        print(f"| `{policy}` | {delays} | {losses} | {moves} |")


def print_networks(cases: list[Case], loads: Sequence[float]) -> None:
    print(
        f"\n| network | {' | '.join(map(str, loads))} | moved | released in, s | left a down link |"
    )
    print("| --- " * (len(loads) + 4) + "|")
    for name, group in itertools.groupby(cases, lambda case: case.network):
        *_, heaviest = own = list(group)
        delays = " | ".join(f"{case.delay:.2f}" for case in own)
        after = f"{heaviest.release_seconds:.0f} | {'yes' if heaviest.left_down_link else 'no'}"
        print(f"| {name} | {delays} | {heaviest.moved:.1%} | {after} |")


if __name__ == "__main__":
    main()
