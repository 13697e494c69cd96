import random
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from daemon.config.agent import AgentSettings
from daemon.sources.qdisc import sampler, source
from tests.daemon.sources.qdisc.messages import Kernel, cake, fq, link, qdisc, tbf


def instants(monkeypatch, count, pause_at=None):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(source, "time", SimpleNamespace(monotonic=lambda: clock.now))
    for number, wait in enumerate(
        islice(source.jittered_waits(lambda: 0.1, random.Random(1)), count)
    ):
        clock.now += wait
        yield clock.now
        clock.now += 60 * (number == pause_at)


def test_each_period_has_one_sample_at_an_even_chance_of_every_phase(monkeypatch):
    periods, phases = np.divmod(list(instants(monkeypatch, 4000)), 0.1)
    assert periods.tolist() == list(range(4000))
    assert np.abs(np.sort(phases) * 10 - np.linspace(0, 1, 4000)).max() < 0.03


def test_a_pause_is_not_followed_by_a_burst(monkeypatch):
    times = np.array(list(instants(monkeypatch, 100, pause_at=5)))
    assert ((times > 60) & (times < times[6] + 0.1)).sum() <= 3


def test_a_failing_read_is_reported_once_and_tried_again(monkeypatch, caplog):
    def refuse():
        raise OSError("out of descriptors")

    qdiscs = source.QdiscSource(AgentSettings())
    monkeypatch.setattr(sampler, "Netlink", refuse)
    assert (qdiscs.sample(), qdiscs.sample(), qdiscs.up) == (None, None, False)
    assert caplog.text.count("out of descriptors") == 1
    kernel = Kernel([link(2, "tun0", "tun")], [qdisc(2, "fq", fq(9))])
    monkeypatch.setattr(sampler, "Netlink", lambda: kernel)
    assert [each.link for each in qdiscs.sample().links] == ["tun0"]
    assert qdiscs.up


@pytest.mark.parametrize(
    ("root", "child", "slow"),
    [("tbf", "pfifo", True), ("tbf", "fq", False), ("tbf", "cake", False), ("cake", None, False)],
)
def test_a_stuck_tbf_is_reported_and_logged_once_unless_it_may_hold_packets_back(
    monkeypatch, caplog, root, child, slow
):
    clock = SimpleNamespace(now=0.0)
    for module in (source, sampler):
        times = SimpleNamespace(monotonic=lambda: clock.now, time=lambda: clock.now)
        monkeypatch.setattr(module, "time", times)
    options = tbf(10**6) if root == "tbf" else cake(10**6)
    qdiscs = [qdisc(2, root, options, handle=0x10000, packets=100, backlog=150_000)]
    if child:
        qdiscs.append(qdisc(2, child, handle=0x20000, parent=0x10001))
    monkeypatch.setattr(sampler, "Netlink", lambda: Kernel([link(2, "tun0", "tun")], qdiscs))
    reports = source.QdiscSource(AgentSettings())
    for _ in range(50):
        clock.now += 0.1
        [line] = reports.sample().links[0].lines
    assert (line.rate_bps, line.achieved_bps) == (1e6, 1e5 if slow else None)
    assert caplog.text.count("line 'tun0' sends only 10% of its 1 Mbit/s") == slow
