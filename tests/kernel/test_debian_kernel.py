"""The agent on live schedulers, a bond and WireGuard, in one boot of Debian's kernel under QEMU."""

import json
import shutil
import sys

import pytest

from estimator import Engine, decode_reports
from tests.kernel import guest_lab
from tests.kernel.guest_lab import BULK, FRAME_BYTES, TUNNEL_SECONDS, VOICE
from tests.support.guest import run_in_guest, why_no_guest

# The first run also downloads and unpacks the kernel.
TIMEOUT_SECONDS = 1200
pytestmark = pytest.mark.timeout(TIMEOUT_SECONDS + 300)
QUEUES = {
    "cake": {VOICE: "Voice", BULK: "Best Effort"},
    "htb": {VOICE: "1:10", BULK: "1:20"},
    "hfsc": {VOICE: "1:10", BULK: "1:20"},
    "prio": {VOICE: "2:1", BULK: "2:2"},
    "mqprio": {VOICE: "1:ffe0", BULK: "1:ffe1"},
}


class Run:
    def __init__(self, folder):
        self.reports = list(decode_reports((folder / "near.jsonl").read_bytes()))
        self._packets = json.loads((folder / "packets.json").read_text())

    def link(self, name, report=None):
        return next(each for each in (report or self.reports[-1]).links if each.link == name)

    def queue(self, link, name, report=None):
        return next(each for each in self.link(link, report).lines[0].queues if each.queue == name)

    def packets(self, link, kind):
        """When each was sent, and when it arrived."""
        return [each[2:] for each in self._packets if each[:2] == [link, kind]]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    if reason := why_no_guest() or (not shutil.which("wg") and "needs wireguard-tools"):
        pytest.skip(reason)
    folder = tmp_path_factory.mktemp("guest")
    command = sys.executable, "-I", guest_lab.__file__, folder
    assert run_in_guest(command, folder, timeout=TIMEOUT_SECONDS) == 0
    return Run(folder)


@pytest.mark.parametrize(
    ("link", "rate", "fields", "expected"),
    [
        (
            "cake",
            1e6,
            "priority assured_bps flow_queueing",
            {
                "Bulk": (2, pytest.approx(1e6 / 16, rel=1e-3), True),
                "Best Effort": (1, 1e6, True),
                "Voice": (0, 1e6 / 4, True),
            },
        ),
        (
            "htb",
            1e6,
            "priority share assured_bps ceiling_bps flow_queueing",
            {"1:10": (0, 1500, 100e3, 250e3, True), "1:20": (1, 3000, 500e3, None, True)},
        ),
        (
            "hfsc",
            1e6,
            "share assured_bps limit_packets",
            {"1:10": (200e3, 200e3, 1000), "1:20": (800e3, None, 70)},
        ),
        ("prio", 1e6, "priority", {"2:1": (0,), "2:2": (1,), "2:3": (2,)}),
        ("mqprio", 1.25e6, "ceiling_bps", {"1:ffe0": (250e3,), "1:ffe1": (1e6,)}),
    ],
    ids=list(QUEUES),
)
def test_the_scheduler_is_described_as_it_was_set_up(run, link, rate, fields, expected):
    assert {run.link(link, report).lines[0].rate_bps for report in run.reports} == {rate}
    queues = run.link(link).lines[0].queues
    described = {q.queue: tuple(getattr(q, field) for field in fields.split()) for q in queues}
    assert described == expected


@pytest.mark.parametrize("kind", [VOICE, BULK])
@pytest.mark.parametrize("link", QUEUES)
def test_each_queue_counts_the_packets_that_came_through_it(run, link, kind):
    count, queue = len(run.packets(link, kind)), run.queue(link, QUEUES[link][kind])
    assert count >= 100
    assert (queue.tx_packets, queue.tx_bytes) == (count, count * FRAME_BYTES[kind])


@pytest.mark.parametrize("link", QUEUES)
def test_the_backlog_is_the_packets_that_were_under_way(run, link):
    packets = run.packets(link, BULK)
    true = [sum(sent <= each.ts < came for sent, came in packets) for each in run.reports]
    told = [run.queue(link, QUEUES[link][BULK], each).queue_packets for each in run.reports]
    errors = [abs(a - b) for a, b in zip(true, told, strict=True) if a or b]
    assert len(errors) > 5
    # The sender can run between the agent's reading of the queues and of the clock.
    assert sum(error <= 1 for error in errors) >= 0.8 * len(errors)


def test_a_bond_has_a_line_for_each_member(run):
    bond = run.link("bond")
    assert bond.dispatch == "hash"
    assert [(e.line, e.rate_bps) for e in bond.lines] == [("member0", 500e3), ("member1", 500e3)]
    half = (len(run.packets("bond", VOICE)) + len(run.packets("bond", BULK))) / 2
    assert [each.tx_packets for each in bond.lines] == [half, half]


def test_plain_wireguard_has_no_rate_and_gets_its_delay_from_probes(run):
    assert run.link("wg").lines[0].rate_bps is None
    engine = Engine()
    for report in run.reports:
        engine.observe(report)
    [tunnel] = [each for each in engine.tick(run.reports[-1].ts).links if each.link == "wg"]
    assert (tunnel.status, tunnel.propagation_basis) == ("ok", "measured")
    assert tunnel.delay_seconds == pytest.approx(TUNNEL_SECONDS, rel=0.15)
    assert tunnel.cost_seconds
