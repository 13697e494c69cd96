"""A dry run on kernel queues, and the replay of what it saw."""

import json
import subprocess

from tests.support.daemon import LINKDELAY, Daemon, linkdelay
from tests.support.polling import wait_for

RATE_BPS = 2e6
CONFIG = """
interval_seconds = 0.5
window_seconds = 5

[agent]
node = "a"
interfaces = [
    { name = "to-b", peer = "b", ospf_cost = 10 },
    { name = "to-c", peer = "b", ospf_cost = 25 },
]

[[routers]]
kind = "frr"
socket = "/nonexistent"
dry_run = true
min_interval_seconds = 0.5
"""


def test_it_stops_where_the_route_would_move_and_a_recording_tells_the_same(lab, tmp_path):
    a, b, c = (lab.host(name) for name in "abc")
    _, far = lab.connect(a, b)
    lab.connect(a, c)
    a.tbf("to-b", rate_bps=RATE_BPS, limit_bytes=30_000)
    a.tbf("to-c", rate_bps=5 * RATE_BPS, burst_bytes=25_000)
    night = tmp_path / "night.jsonl"
    with a.entered(), Daemon(tmp_path, config=CONFIG) as daemon:

        def router_costs():
            return daemon.get("/v1/changes", {"kind": "router_cost"}).json["changes"]

        with subprocess.Popen([*LINKDELAY, "record", night, "--url", daemon.url]) as recorder:
            try:
                wait_for(lambda: night.exists() and night.stat().st_size, "the first report")
                a.send(far, b.receive().port, rate_bps=2 * RATE_BPS, seconds=120)
                wait_for(router_costs, "the cost that would be set")
                daemon.wait_for_ticks(8)
            finally:
                recorder.terminate()
        (live,) = router_costs()
        assert daemon.stop() == 0
    assert (live["link"], live["before"]) == ("to-b", 10)
    assert 25 < live["after"] < 40
    assert "cannot be known" in live["reason"]
    assert live["reason"] in daemon.log
    assert "because the mean packet went from 1500 to " in daemon.log
    assert "dry run: in " in daemon.log

    flags = "--changes", "--format", "jsonl", "--config", daemon.config_file
    replayed = map(json.loads, linkdelay("replay", night, *flags).stdout.splitlines())
    costs = [(each["before"], each["after"]) for each in replayed if each["kind"] == "router_cost"]
    assert costs == [(10, live["after"])]
