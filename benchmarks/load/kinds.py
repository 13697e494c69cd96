"""What each kind of link costs the engine and `replay`, in CPU time and without a broker."""

import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence

from benchmarks.load.reports import KINDS, Nodes
from daemon.common.process import quieten_collector, without_collector
from estimator import Engine, decode_reports

START = 1_800_000_000
LINKS_PER_NODE = 10
INTERVAL_SECONDS = 5
# The default window is full after this many intervals.
WARM_UP_INTERVALS = 12


def intervals(kind: str, nodes: int, hertz: float) -> Iterator[tuple[float, float]]:
    """The CPU seconds that each interval takes to decode and store, and to tick."""
    network, engine, now = Nodes(nodes, LINKS_PER_NODE, KINDS[kind]), Engine(), START
    while True:
        payloads = []
        for _ in range(round(hertz * INTERVAL_SECONDS)):
            now += 1 / hertz
            values = enumerate(network.advance(1 / hertz))
            payloads += [network.payload(node, now, each) for node, each in values]
        started = time.process_time()
        for payload in payloads:
            for report in decode_reports(payload):
                if refusal := engine.observe(report, checked=True):
                    raise RuntimeError(refusal.cause)
        stored = time.process_time()
        with without_collector():
            snapshot = engine.tick(now)
        yield stored - started, time.process_time() - stored
        if any("estimate_failed" in link.warnings for link in snapshot.links):
            raise RuntimeError(f"an estimate of a {kind} link failed")


def compare(kinds: Sequence[str], nodes: int, hertz: float, measured: int = 6) -> None:
    """The kinds take turns, so that a change in the machine's speed falls on all of them."""
    quieten_collector()
    engines = {kind: intervals(kind, nodes, hertz) for kind in ["bare", *kinds]}
    used = {kind: [] for kind in engines}
    for _ in range(WARM_UP_INTERVALS + measured):
        for kind, engine in engines.items():
            used[kind].append(next(engine))
    links = nodes * LINKS_PER_NODE
    print(f"{links} links at {hertz:g} Hz, in CPU microseconds per link and interval:")
    for kind, times in used.items():
        ingest, tick = (
            1e6 * sum(each) / measured / links for each in zip(*times[-measured:], strict=True)
        )
        if kind == "bare":
            bare = ingest + tick
        ratio = (ingest + tick) / bare
        print(f"  {kind}: ingest {ingest:.0f}, tick {tick:.0f}; {ratio:.1f} times a bare link")


def replay_seconds(program: Sequence[str], kind: str, hours: float) -> float:
    """The CPU seconds that `replay` takes for one link at 10 Hz, with its start."""
    network = Nodes(1, 1, KINDS[kind])
    with tempfile.NamedTemporaryFile(suffix=".jsonl") as file:
        for step in range(round(36_000 * hours)):
            (values,) = network.advance(0.1)
            file.write(network.payload(0, START + step / 10, values) + b"\n")
        file.flush()
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [*program, "replay", file.name, "--format", "jsonl"]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
