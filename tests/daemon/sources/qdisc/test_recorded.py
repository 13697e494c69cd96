"""The sampler on what Debian's kernel answered under TCP and voice, on lines of 4 Mbit/s.

benchmarks/classes/scenarios.py has the set-ups, and excerpt.py beside it makes these files. The
truth in them comes from packet taps on both sides of the qdisc.
"""

import functools
from pathlib import Path

import numpy as np
import pytest

from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.sources.qdisc.sampler import Sampler
from estimator import Engine
from tests.support.netlink_capture import Playback

FOLDER = Path(__file__).with_name("recorded")
NAMES = sorted(each.name.removesuffix(".json.gz") for each in FOLDER.iterdir())
RATE_BPS = 4e6


class Recording:
    def __init__(self, name):
        kernel = Playback(FOLDER / f"{name}.json.gz")
        settings = AgentSettings(node="r", interfaces=(InterfaceSettings(name="out"),))
        sampler = Sampler(settings, kernel, kernel)
        self.reports = [sampler.sample() for _ in kernel]
        self.lines = [each.links[0].lines[0] for each in self.reports]
        self.truth = kernel.content["truth"]

    def series(self, queue, field):
        """A line with one FIFO is its own queue, and has the empty name in the truth."""
        states = [
            next(each for each in line.queues if each.queue == queue) if queue else line
            for line in self.lines
        ]
        return np.array([getattr(each, field) for each in states])

    def estimate(self):
        engine = Engine()
        assert [engine.observe(each) for each in self.reports] == [None] * len(self.reports)
        [link] = engine.tick(self.reports[-1].ts).links
        return link


recording = functools.cache(Recording)


@pytest.mark.parametrize("name", NAMES)
def test_the_lines_rate_is_the_roots_whichever_classes_are_busy(name):
    assert {line.rate_bps for line in recording(name).lines} == {RATE_BPS}


@pytest.mark.parametrize("name", NAMES)
def test_each_queues_counters_follow_the_packets_that_left_it(name):
    recorded = recording(name)
    # These two count the line's time in their bytes: cells under stab, and drops in ingress mode.
    charged = name in ("stab-long", "cake-ingress-udp")
    for queue, truth in recorded.truth.items():
        for field, slack in [("tx_packets", 4)] + [("tx_bytes", 3100)] * (not charged):
            told, true = recorded.series(queue, field), np.array(truth[field])
            assert told - told[0] == pytest.approx(true - true[0], abs=slack), (queue, field)


@pytest.mark.parametrize(
    ("name", "queue"),
    [
        ("cake-atm-long", "Best Effort"),
        ("capped-short", "1:20"),
        ("hfsc-short", "1:30"),
        ("gso-short", "1:30"),
        ("gso-one-class-short", ""),
    ],
)
def test_the_backlog_counts_the_packets_that_the_wire_will_carry(name, queue):
    recorded = recording(name)
    true = np.mean(recorded.truth[queue]["queue_packets"])
    assert true > 2
    assert recorded.series(queue, "queue_packets").mean() == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize("name", ["cake-atm-long", "cake-ingress-udp", "stab-long"])
def test_a_saturated_line_is_full_whatever_its_shaper_charges_for(name):
    estimate = recording(name).estimate()
    assert estimate.utilization == pytest.approx(1, abs=0.03)
    assert not estimate.warnings


def test_a_class_at_its_ceiling_does_not_overload_the_link():
    recorded = recording("capped-long")
    assert set(recorded.series("1:20", "ceiling_bps")) == {RATE_BPS / 4}
    estimate = recorded.estimate()
    # The class sends a quarter of the rate, and the voice flow 86 kbit/s.
    assert (estimate.status, estimate.utilization) == ("ok", pytest.approx(0.271, abs=0.01))


def test_hfscs_rates_and_buffers_are_read():
    voice, bulk = recording("hfsc-short").lines[-1].queues
    assert (voice.assured_bps, voice.limit_packets) == (1e6, 83)
    assert (bulk.share, bulk.limit_packets) == (3e6, 83)


def test_fqs_maxrate_limits_each_flow_and_not_the_line():
    [queue] = recording("fq-maxrate-long").lines[-1].queues
    assert queue.flow_queueing
    assert queue.flow_ceiling_bps == pytest.approx(RATE_BPS / 6, abs=8)


@pytest.mark.parametrize(
    ("name", "queue", "flows"),
    [
        ("cake-ingress-udp", "Best Effort", 1),
        ("cake-atm-long", "Best Effort", 3),
        ("htb-fq_codel-long", "1:30", 3),
    ],
)
def test_the_flows_with_a_backlog_are_counted(name, queue, flows):
    active = recording(name).series(queue, "active_flows")
    assert active.max() == flows
    assert np.mean(active) > 0.6 * flows
