"""Runs a lab and scores it. If the folder already has a recording, that is scored instead."""

import argparse
from pathlib import Path

from benchmarks.probes import faults, healthy, uplinks


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.probes", description=__doc__)
    parser.add_argument("lab", choices=["faults", "healthy", "uplinks"])
    parser.add_argument("folder", type=Path, help="where the agents' reports are kept")
    parser.add_argument("--seconds", type=float, default=3600, help="the length of `healthy`")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    recorded = any(options.folder.glob("*.jsonl"))
    lab = {"faults": faults, "healthy": healthy, "uplinks": uplinks}[options.lab]
    if not recorded:
        lab.record(options.folder, *([options.seconds] if lab is healthy else []))
    lab.score(options.folder)


if __name__ == "__main__":
    main()
