"""python -m benchmarks.load [CASE ...] [--beside FOLDER]"""

import argparse
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.load import kinds, runs
from benchmarks.load.reports import KINDS
from benchmarks.load.runs import Load, Program
from tests.support.daemon import LINKDELAY, patched

TARGET = Load(nodes=1000)
# The same reports from fewer nodes, since mqtt-exporter cannot keep up with all of them.
EXPORTER = Load(nodes=50)
SMALL = Load(nodes=1, links=16, hertz=10, routes_per_second=1, kind="three-classes-probed")
# What an agent on Linux sends when `init` has set it up.
USUAL = Load(nodes=200, kind="three-classes-probed")
RIVAL = Load(nodes=300, rival=True)
CASES = (
    "kinds",
    "replay",
    "target",
    "usual",
    "rival",
    "small",
    "ceiling",
    "exporter",
    "cold",
    "overload",
)


def pace_ms() -> float:
    """A fixed piece of work: a virtual machine's speed varies with its neighbours."""
    return 1e3 * float(
        np.median(timeit.repeat("for n in range(10**6): n + n", number=1, repeat=15))
    )


def measured(name: str, program: Program, load: Load, seconds: float) -> None:
    result = runs.run_daemon(program, load, seconds)
    p50, p99, worst = 1e3 * np.quantile(result.route_seconds, [0.5, 0.99, 1])
    print(
        f"{name}, {load.nodes * load.links} {load.kind} links at {load.hertz:g} Hz:"
        f" {result.accepted} of {result.sent} reports accepted,"
        f" {result.core:.1%} of a core, {result.megabytes:.0f} MB at most,"
        f" {result.samples_per_cpu_second:.0f} link samples per CPU second,"
        f" routes {p50:.1f} / {p99:.1f} / {worst:.0f} ms (p50 / p99 / worst),"
        f" tick {result.tick_seconds:.2f} s, start {result.start_seconds:.2f} s,"
        f" costs out {result.cost_bytes_per_link_second:.0f} B per link and second;"
        f" a million additions take {pace_ms():.0f} ms",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seconds", type=float, default=45, help="of each measurement")
    parser.add_argument("--nodes", type=int, help="of ten links each, for kinds and ceiling")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, help="for kinds, replay and ceiling")
    parser.add_argument("--hertz", type=float, default=2, help="for kinds and ceiling")
    parser.add_argument("--hours", type=float, default=1, help="for replay")
    parser.add_argument("--flood-hertz", type=float, default=20, help="for overload")
    parser.add_argument("--beside", type=Path, help="a checkout of another version, to run at once")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    programs = {"this": LINKDELAY}
    if options.beside:
        programs["other"] = patched(f"import sys; sys.path[0] = {str(options.beside.resolve())!r}")
    loads = {
        "target": [TARGET],
        "usual": [USUAL],
        "rival": [RIVAL],
        "small": [SMALL],
        "ceiling": [
            Load(options.nodes or 2000, hertz=options.hertz, kind=kind)
            for kind in options.kinds or ["bundle"]
        ],
    }
    if "kinds" in options.cases:
        kinds.compare(options.kinds or KINDS, options.nodes or 100, options.hertz)
    for case in options.cases:
        for load in loads.get(case, ()):
            at_once(programs, measured, load, options.seconds)
    if "exporter" in options.cases:
        rate = runs.run_exporter(EXPORTER, options.seconds / 2)
        print(f"mqtt-exporter: {rate:.0f} link samples per CPU second")
    if "cold" in options.cases:
        at_once(programs, cold_start)
    if "replay" in options.cases:
        for kind in options.kinds or KINDS:
            at_once(programs, replay, kind, options.hours)
    if "overload" in options.cases:
        for phase, figures in runs.run_overload(TARGET, options.flood_hertz):
            show(phase, figures)


def at_once(programs: dict[str, Program], case: Callable[..., None], *arguments: object) -> None:
    """Versions run at the same time, since the machine's speed changes from minute to minute."""
    with ProcessPoolExecutor(len(programs)) as pool:
        started = []
        for name, program in programs.items():
            started.append(pool.submit(case, name, program, *arguments))
            # Each takes its ports before the next looks for free ones.
            time.sleep(2)
        for run in started:
            run.result()


def cold_start(name: str, program: Program) -> None:
    show(f"{name}, cold start", runs.run_cold_start(program, TARGET))


def replay(name: str, program: Program, kind: str, hours: float) -> None:
    seconds = kinds.replay_seconds(program, kind, hours)
    print(f"{name}, replay of {hours:g} hours of one {kind} link: {seconds:.1f} CPU s", flush=True)


def show(title: str, figures: dict[str, float]) -> None:
    print(f"{title}:", ", ".join(f"{value:.0f} {name}" for name, value in figures.items()))


if __name__ == "__main__":
    main()
