import json
from pathlib import Path

from daemon.recordings.csv.cells import Conventions
from daemon.recordings.entries import Warnings
from daemon.recordings.lookahead import Lookahead
from daemon.recordings.reading import read_recording
from daemon.recordings.replay import replay
from daemon.recordings.timeline import Timeline
from estimator import Settings

FIXTURES = Path(__file__).parent / "fixtures"
T0 = 1_797_743_400


def report(ts, node="a", packets=1):
    """A packet takes 1 ms, and none is part sent, so the delay is `packets` + 1 ms."""
    line = {"line": "e", "rate_bps": 8e6, "queue_packets": packets, "remaining_seconds": 0.001}
    links = [{"link": "l", "packet_bytes": 1000, "lines": [line]}]
    return {"node": node, **({} if ts is None else {"ts": ts}), "links": links}


def jsonl(reports):
    return "".join(json.dumps(each) + "\n" for each in reports).encode()


def read(data, *, encoding=None, sort=False, size=4096, **conventions):
    """The reports, and the warnings."""
    shown = []
    chunks = (data[start : start + size] for start in range(0, len(data), size))
    entries = read_recording(
        chunks, Warnings(shown.append), encoding, Conventions(**conventions), sort=sort
    )
    return [entry.report for entry in entries], shown


def received(reports, shown):
    warnings = Warnings(shown.append)
    entries = read_recording(iter([jsonl(reports)]), warnings, None, Conventions(), sort=False)
    return Timeline(Lookahead(iter(entries), may_block=False), warnings)


def estimates(reports, **settings):
    snapshots = replay(received(reports, []), Settings(**settings), Warnings([].append))
    return [link for snapshot in snapshots for link in snapshot.links]
