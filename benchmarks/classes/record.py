"""Records real schedulers under Debian's kernel, with the true delay of every packet.

    python -m benchmarks.classes.record FOLDER [--conditions held-out] [SCENARIO ...]

Each scenario leaves two files in FOLDER. NAME.jsonl.gz has the agent's reports. NAME.truth.npz has
one row for each packet that reached the qdisc: `arrived` in Unix seconds, `delay` in seconds or NaN
if it was dropped, `bytes`, `segments`, the name of its `queue`, and whether it is `voice`. A veth
adds no sending time to the delay. The windows to score lie between `start` and `end`.
"""

import argparse
import gzip
import sys
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.classes.measure import INTERFACE
from benchmarks.classes.scenarios import CONDITIONS, FRAME_BYTES, VOICE, Scenario, scenarios
from benchmarks.classes.tap import arrivals_and_delays
from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.sources.qdisc.sampler import Sampler
from tests.support.guest import run_in_guest, why_no_guest
from tests.support.netlink_capture import Playback

TCP_HEADER_BYTES = 66


def write_reports(capture: Path, file: Path) -> None:
    """Let the agent's sampler read what the guest's kernel answered."""
    kernel = Playback(capture)
    settings = AgentSettings(node="r", interfaces=(InterfaceSettings(name=INTERFACE, peer="b"),))
    sampler = Sampler(settings, kernel, kernel)
    reports = [sampler.sample() for _ in kernel]
    file.write_bytes(gzip.compress(msgspec.json.Encoder().encode_lines(reports), mtime=0))


def write_truth(packets: Path, file: Path, scenario: Scenario, rate_bps: float) -> None:
    with np.load(packets) as saved:
        before, after, start, end = (saved[key] for key in ("before", "after", "start", "end"))
    arrived, delay = arrivals_and_delays(before, after)
    tos = before["tos"] & 0xFC
    payload = before["bytes"].astype(int) - TCP_HEADER_BYTES
    np.savez_compressed(
        file,
        arrived=arrived,
        delay=delay,
        bytes=before["bytes"],
        segments=np.maximum(np.ceil(payload / (FRAME_BYTES - TCP_HEADER_BYTES)), 1).astype(int),
        queue=np.array([scenario.queues.get(each, "") for each in tos.tolist()]),
        voice=tos == VOICE,
        start=start,
        end=end,
        rate_bps=rate_bps,
        packet_seconds=8 * FRAME_BYTES / rate_bps,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Record real schedulers under Debian's kernel.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="SCENARIO", help="the default is all")
    parser.add_argument("--conditions", choices=CONDITIONS, default="held-out")
    parser.add_argument("--windows", type=int, default=1, help="of 60 s each")
    arguments = parser.parse_intermixed_args()
    conditions = CONDITIONS[arguments.conditions]
    available = scenarios(conditions)
    if unknown := set(arguments.names) - set(available):
        parser.error(f"no scenario {min(unknown)!r}; there are {', '.join(available)}")
    names = arguments.names or list(available)

    # What the guest measured is kept, so that a changed agent can read it again without a new run.
    raw = arguments.folder.resolve() / f"raw-{arguments.conditions}"
    raw.mkdir(parents=True, exist_ok=True)
    if missing := [name for name in names if not (raw / f"{name}.netlink.gz").exists()]:
        if reason := why_no_guest():
            parser.exit(1, f"This benchmark {reason}.\n")
        job = "benchmarks.classes.measure", raw, arguments.conditions, arguments.windows, *missing
        if run_in_guest([sys.executable, "-m", *job], raw):
            parser.exit(1, "The run in the guest failed.\n")
    for name in names:
        write_reports(raw / f"{name}.netlink.gz", arguments.folder / f"{name}.jsonl.gz")
        truth = arguments.folder / f"{name}.truth.npz"
        write_truth(raw / f"{name}.packets.npz", truth, available[name], conditions.rate_bps)


if __name__ == "__main__":
    main()
