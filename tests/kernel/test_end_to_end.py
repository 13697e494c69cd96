"""Packets through tbf, the agent, Mosquitto, the daemon and Prometheus."""

import time

import numpy as np
import pytest

from tests.support.daemon import LINKDELAY, Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.polling import despite_stalls, wait_for
from tests.support.prometheus import Prometheus

RATE_BPS, WINDOW_SECONDS, INTERVAL_SECONDS, OVERLOAD_SECONDS = 2e6, 8, 1, 6
# 20 ms of traffic. With less, a virtual machine's late timers add delays that no backlog shows.
BUCKET_BYTES = 5000


def test_prometheus_sees_the_delay_that_packets_meet_and_the_route_moves(lab, tmp_path):
    a, b, c = (lab.host(name) for name in "abc")
    _, b_address = lab.connect(a, b)
    broker_address, _ = lab.connect(a, c)
    lab.connect(c, b)
    for host, interface in ((a, "to-b"), (a, "to-c"), (c, "to-b")):
        host.tbf(interface, rate_bps=RATE_BPS, limit_bytes=60_000, burst_bytes=BUCKET_BYTES)

    # The servers all run on a; c's agent reaches the broker over the link between them.
    lab.enter_context(a.entered())
    broker = lab.enter_context(Mosquitto(tmp_path, f"listener 1883 {broker_address}"))
    timing = "--interval", INTERVAL_SECONDS, "--window", WINDOW_SECONDS
    daemon = lab.enter_context(Daemon(tmp_path, "--broker", broker.url, *timing))
    prometheus = lab.enter_context(Prometheus(tmp_path, daemon.port, scrape_interval="250ms"))
    agent = *LINKDELAY, "agent", "--broker", f"mqtt://{broker_address}", "-i", "to-b,peer=b"
    a.start(*agent, "--node", "a", "-i", "to-c,peer=c", "--sample-hz", 50)
    c.start(*agent, "--node", "c")
    wait_for(lambda: len(daemon.links()) == 3, "all three links")
    assert daemon.route("a", "b")["path"] == ["a", "b"]

    receiver, started = b.receive(), time.time()
    # Two senders overload the link at first. Then the bursts spread the delays over the buffer.
    a.send(b_address, receiver.port, rate_bps=RATE_BPS, seconds=OVERLOAD_SECONDS, seed=2)
    a.send(b_address, receiver.port, rate_bps=RATE_BPS, seconds=120, burst=8)
    wait_for(lambda: daemon.route("a", "b")["path"] == ["a", "c", "b"], "the route to move")
    wait_for(lambda: time.time() > started + OVERLOAD_SECONDS + 1, "the overload to end")
    despite_stalls(lambda: check_next_window(daemon, prometheus, receiver))


def check_next_window(daemon, prometheus, receiver):
    time.sleep(WINDOW_SECONDS)

    def estimate_and_scraped():
        """One tick's estimate, and what Prometheus has of that same tick."""
        estimate = daemon.link("a", "to-b")
        series = prometheus.query('{__name__=~"linkdelay_link_.*",node="a",link="to-b",peer="b"}')
        scraped = {
            (labels["__name__"].removeprefix("linkdelay_link_"), labels.get("percentile")): value
            for labels, value in series
        }
        delay = scraped.get(("delay_seconds", None))
        return delay == pytest.approx(estimate["delay_seconds"], rel=1e-5) and (estimate, scraped)

    estimate, scraped = wait_for(estimate_and_scraped, "a scrape")
    end = estimate["ts"]
    wait_for(lambda: len(receiver.packets(since=end)[0]), "the window's last packets")
    sent, delays = receiver.packets(end - WINDOW_SECONDS, end)
    assert scraped["cost_seconds", None] > 2 * estimate["idle_cost_seconds"]
    for percentile in (50, 90, 99):
        reported = scraped["packet_delay_seconds", str(percentile)]
        measured = np.percentile(delays, percentile)
        assert reported == pytest.approx(measured, rel=0.15)
    assert estimate["packet_delay_seconds"]["mean"] == pytest.approx(delays.mean(), rel=0.15)

    # A packet sent at any instant would leave just after the one sent last before that instant.
    instants = np.linspace(end - INTERVAL_SECONDS, end, 1000)
    left = (sent + delays)[np.searchsorted(sent, instants) - 1]
    packet_seconds = 8000 / RATE_BPS
    one_more = np.maximum(left - instants, 0).mean() + packet_seconds
    assert scraped["delay_seconds", None] == pytest.approx(one_more, rel=0.2, abs=packet_seconds)
