"""Cuts the start of some recordings for the quick tests in tests/daemon/sources/qdisc.

    python -m benchmarks.classes.record FOLDER --conditions tune SCENARIO ...
    python -m benchmarks.classes.excerpt FOLDER SCENARIO ...

An excerpt has the kernel's netlink answers, and what the packet taps say of each queue at the same
instants: the packets and the bytes that have left it, and the packets in it that will be sent.
"""

import argparse
import gzip
import json
from pathlib import Path

import numpy as np

from benchmarks.classes.record import TCP_HEADER_BYTES

SECONDS = 12
EXCERPTS = Path(__file__).resolve().parents[2] / "tests/daemon/sources/qdisc/recorded"


def excerpt(folder: Path, name: str) -> bytes:
    capture = json.loads(gzip.decompress((folder / f"raw-tune/{name}.netlink.gz").read_bytes()))
    with np.load(folder / f"{name}.truth.npz") as file:
        truth = dict(file)
    capture["samples"] = [e for e in capture["samples"] if 0 <= e[1] - truth["start"] < SECONDS]
    times = np.array([time for _, time in capture["samples"]])[:, None]
    left = truth["arrived"] + truth["delay"]
    gone, waiting = left <= times, (truth["arrived"] <= times) & (left > times)
    segments = truth["segments"]
    sizes = truth["bytes"] + TCP_HEADER_BYTES * (segments - 1)
    capture["truth"] = {
        queue: {
            "tx_packets": (gone @ (segments * own)).tolist(),
            "tx_bytes": (gone @ (sizes * own)).tolist(),
            "queue_packets": (waiting @ (segments * own)).tolist(),
        }
        for queue in np.unique(truth["queue"]).tolist()
        for own in [truth["queue"] == queue]
    }
    return gzip.compress(json.dumps(capture).encode(), mtime=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="+", metavar="SCENARIO")
    arguments = parser.parse_args()
    for name in arguments.names:
        (EXCERPTS / f"{name}.json.gz").write_bytes(excerpt(arguments.folder, name))


if __name__ == "__main__":
    main()
