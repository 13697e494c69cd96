"""The agent's reports of real qdiscs at 4 Mbit/s, against every packet's kernel timestamps.

`python -m benchmarks.classes.record FOLDER --conditions tune` made the recordings, and
`benchmarks.classes.score` printed the true delays.
"""

import gzip
from pathlib import Path

import pytest

from estimator import decode_reports
from tests.estimator.classes.running import by_name, snapshots

PACKET_SECONDS = 8 * 1514 / 4e6
# The end of the window, and the mean and the p99 in it, in milliseconds.
TRUE = {
    "cake-long": (
        1798131900,
        {"Best Effort": (12.7, 26.7), "Voice": (1.5, 3.0), "link": (11.2, 26.7)},
    ),
    "capped-long": (
        1798132920,
        {"1:10": (0.0, 0.0), "1:20": (326.7, 355.5), "link": (203.5, 355.5)},
    ),
    "fq_codel-short": (
        1798133280,
        {"1:1": (33.5, 192.3), "sparse": (0.9, 3.7), "link": (33.5, 192.3)},
    ),
    "fq-maxrate-long": (
        1798133040,
        {"1:1": (1252.0, 1815.0), "sparse": (0.5, 2.9), "link": (1252.0, 1815.0)},
    ),
}


def estimates(name):
    packed = (Path(__file__).parent / "recorded" / f"{name}.jsonl.gz").read_bytes()
    made = snapshots(list(decode_reports(gzip.decompress(packed))))
    return [each.links[0] for each in made if each.ts <= TRUE[name][0]]


@pytest.mark.parametrize("name", TRUE)
def test_each_class_and_the_link_meet_their_targets(name):
    link = estimates(name)[-1]
    for each, (mean, p99) in TRUE[name][1].items():
        figures = (link if each == "link" else by_name(link)[each]).packet_delay_seconds
        least, tail = (0, 0.1) if each == "link" else (PACKET_SECONDS, 0.2)
        assert figures.mean == pytest.approx(mean / 1e3, rel=0.1, abs=least)
        assert figures.p99 == pytest.approx(p99 / 1e3, rel=tail, abs=least)


def test_a_class_at_its_ceiling_never_overloads_the_link():
    for link in estimates("capped-long")[2:]:
        assert (link.status, link.warnings) == ("ok", ())
        assert link.utilization == pytest.approx(0.27, abs=0.01)
        assert [each.name for each in link.classes if each.overloaded] == ["1:20"]
