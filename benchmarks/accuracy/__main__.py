"""Prints the tables of docs/accuracy.md, and exits with 1 if a target is missed.

python -m benchmarks.accuracy [--quick]  on the simulator
python -m benchmarks.accuracy FOLDER     on NAME.jsonl.gz and NAME.truth.json
"""

import argparse
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.accuracy import runs
from benchmarks.accuracy.runs import STATISTICS, WINDOW_SECONDS, Run
from benchmarks.accuracy.scores import (
    FIT_SECONDS,
    backlog_errors,
    delay_errors,
    one_in,
    share_of_rate_reached,
    what_if_errors,
    without,
)
from benchmarks.accuracy.simulated import SCENARIOS, simulate
from benchmarks.accuracy.tandem import route_errors

LIGHT, HEAVY = 0.4, 0.7
# One report in so many is kept.
RATES = {"10 Hz": 1, "2 Hz": 5}
# No prediction holds for these: they back off, or have no steady state within a few minutes.
UNSTEADY = ("heavy-tailed", "tcp")
# The quick part has one of each: packet sizes, a full buffer, slow bursts, and a bundle.
QUICK = ("Poisson, mixed sizes", "batches, 40 buffers", "on/off, slow", "unlike lines")
DELAY_TARGETS = {
    "10 Hz": {"mean": 0.1, "p90": 0.05, "p99": 0.05},
    "2 Hz": {"p99": 0.1, "p999": 0.14},
}
BACKLOG_TARGET, WHAT_IF_TARGET = 0.2, 0.25
# Sources that queue only now and then differ so much from window to window that even a window's
# true backlog misses the target. The estimate may then be this much further off than that is.
BACKLOG_MARGIN = 0.1
# A shaper whose timer wakes late falls short of its rate, by more if the host is busy. Delays may
# be off by that shortfall as well. Predictions assume the stated rate, so they need this share.
FULL_RATE = 0.99
THINNED = {
    "backlog in packets only": ("queue_bytes",),
    "backlog in bytes only": ("queue_packets",),
    "no bytes at all": ("queue_bytes", "tx_bytes"),
    "no counters": ("tx_packets", "tx_bytes", "drops"),
    "counters only": ("queue_packets", "queue_bytes"),
}

Missed = list[str]


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for row in (columns, ["---"] * len(columns), *rows):
        print("|", " | ".join(row), "|", flush=True)


def sizes(errors: np.ndarray) -> list[str]:
    return ["" if np.isnan(each) else f"{each:.1%}" for each in np.abs(errors).mean(axis=0)]


def delays(all_runs: Sequence[Run], shortfall: float = 0) -> Missed:
    missed = []
    for rate, every in RATES.items():
        scored = [delay_errors(run, one_in(every, run.reports)) for run in all_runs]
        pooled = {method: np.vstack([each[method] for each in scored]) for method in scored[0]}
        rows = [[m, *sizes(errors)] for m, errors in pooled.items()]
        table(f"Packet delay at {rate}, by method", ["method", *STATISTICS], rows)
        rows = [[r.name, *sizes(e["linkdelay"])] for r, e in zip(all_runs, scored, strict=True)]
        table(f"Packet delay at {rate}, by traffic", ["traffic", *STATISTICS], rows)
        ours = dict(zip(STATISTICS, np.abs(pooled["linkdelay"]).mean(axis=0), strict=True))
        targets = DELAY_TARGETS[rate].items()
        missed += [
            f"{name} at {rate}" for name, most in targets if not ours[name] <= most + shortfall
        ]
    return missed


def thinned(all_runs: Sequence[Run]) -> None:
    rows = []
    for name, fields in THINNED.items():
        errors = [delay_errors(r, without(r.reports, *fields))["linkdelay"] for r in all_runs]
        known = ~np.isnan(np.vstack(errors)).any(axis=1)
        rows.append([name, *sizes(np.vstack(errors)[known]), f"{1 - known.mean():.0%}"])
    table("Packet delay at 10 Hz, from thinner reports", ["report", *STATISTICS, "unknown"], rows)


def backlogs(pairs: Sequence[tuple[Run, Run]]) -> Missed:
    missed, rows, windows = [], [], (WINDOW_SECONDS, FIT_SECONDS)
    for pair in pairs:
        errors = [backlog_errors(run, each) for each in windows for run in pair]
        rows.append([pair[0].name, *(f"{ours:.0%} ({exact:.0%})" for ours, exact in errors)])
        if any(ours > max(BACKLOG_TARGET, exact + BACKLOG_MARGIN) for ours, exact in errors):
            missed.append(f"backlog of {pair[0].name}")
    columns = [f"{each} s at {load:.0%}" for each in windows for load in (LIGHT, HEAVY)]
    table(
        "p99 of queue_packets, by window and load (and of the true backlog)",
        ["traffic", *columns],
        rows,
    )
    return missed


def what_ifs(pairs: Sequence[tuple[Run, Run]]) -> Missed:
    missed, rows = [], []
    for light, heavy in pairs:
        errors, losses = what_if_errors(light, heavy, HEAVY)
        errors = errors[:, [STATISTICS.index("mean"), STATISTICS.index("p99")]]
        spans = [f"{each.min():+.0%} to {each.max():+.0%}" for each in errors.T]
        rows.append([light.name, *spans, f"{np.mean(losses):.2%}", f"{heavy.loss:.2%}"])
        if not np.abs(errors).max() <= WHAT_IF_TARGET and _steady(light):
            missed.append(f"what-if of {light.name}")
    columns = ["traffic", "mean", "p99", "predicted loss", "true loss"]
    table(f"What-if, from {LIGHT:.0%} to {HEAVY:.0%} load", columns, rows)
    return missed


def tandems(seconds: float, seed: int) -> None:
    rows = []
    for name in ("Poisson, mixed sizes", "batches"):
        for through in (0.1, 0.5, 1):
            errors = route_errors(
                SCENARIOS[name], load=HEAVY, through=through, seconds=seconds, seed=seed
            )
            p99 = [f"{each[STATISTICS.index('p99')]:+.0%}" for each in errors.values()]
            rows.append([name, f"{through:.0%}", f"{errors['linkdelay'][0]:+.0%}", *p99])
    columns = ["traffic", "through", "linkdelay, mean", *(f"{each}, p99" for each in errors)]
    table("Three links in series", columns, rows)


def _steady(run: Run) -> bool:
    return not run.name.startswith(UNSTEADY)


def on_simulator(seconds: float, seed: int, quick: bool) -> Missed:
    pairs = [
        (
            simulate(scenario, load=LIGHT, seconds=seconds, seed=seed + number),
            simulate(scenario, load=HEAVY, seconds=seconds, seed=-seed - number - 100),
        )
        for number, scenario in enumerate(SCENARIOS.values())
        if scenario.name in QUICK or not quick
    ]
    heavy_runs = [heavy for _, heavy in pairs]
    pairs = [pair for pair in pairs if not SCENARIOS[pair[0].name].failing]
    missed = delays(heavy_runs) + backlogs(pairs) + what_ifs(pairs)
    if not quick:
        thinned(heavy_runs)
        tandems(seconds / 5, seed)
    return missed


def on_recordings(paths: Sequence[Path]) -> Missed:
    """NAME-40 and NAME-70 are the same traffic at those loads, and score the what-if."""
    by_name = {run.name: run for run in map(runs.load, paths)}
    pairs = [
        (light, heavy)
        for name, light in by_name.items()
        if name.endswith("-40")
        and (heavy := by_name.get(f"{name[:-3]}-70"))
        and heavy.loss is not None
    ]
    shares = {name: share_of_rate_reached(run) for name, run in by_name.items()}
    reached = [[name, f"{share:.1%}"] for name, share in shares.items() if not np.isnan(share)]
    table("Share of its rate that a backlogged line reached", ["traffic", "share"], reached)
    errors = [delay_errors(run, without(run.reports))["linkdelay"] for run in by_name.values()]
    table("Packet delay at 10 Hz, without achieved_bps", STATISTICS, [sizes(np.vstack(errors))])
    thinned(list(by_name.values()))
    share = min(np.mean([each for each in shares.values() if not np.isnan(each)] or [1]), 1)
    missed, predictions = (
        delays(list(by_name.values()), 1 - share),
        what_ifs(pairs) if pairs else [],
    )
    return missed + (predictions if share >= FULL_RATE else [])


def main() -> None:
    parser = argparse.ArgumentParser(description="Score the estimates against per-packet truth.")
    parser.add_argument("folder", type=Path, nargs="?", help="recordings to score")
    parser.add_argument("--seconds", type=int, default=900, help="of each simulated run")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="four kinds of traffic, as in CI")
    arguments = parser.parse_args()
    if arguments.seconds < FIT_SECONDS:
        parser.error(
            f"--seconds must be at least {FIT_SECONDS}, which is what a what-if is fitted on"
        )
    if arguments.folder is None:
        missed = on_simulator(arguments.seconds, arguments.seed, arguments.quick)
    elif paths := sorted(arguments.folder.glob("*.jsonl.gz")):
        missed = on_recordings(paths)
    else:
        parser.error(f"{arguments.folder} holds no *.jsonl.gz")
    if missed:
        sys.exit(f"\nTargets missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
