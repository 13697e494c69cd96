"""The daemon steers real OSPF routers."""

import json
import time
from contextlib import ExitStack
from itertools import groupby

import numpy as np
import pytest

from tests.support.daemon import Daemon, linkdelay
from tests.support.mosquitto import Mosquitto
from tests.support.polling import wait_for
from tests.support.routers import RealBird, RealFrr

RATE_BPS, INTERVAL_SECONDS = 2e6, 0.25
B_LOOPBACK = "10.78.1.2"


def config_for(router, *peers):
    lines = [f"interval_seconds = {INTERVAL_SECONDS}", "window_seconds = 3", "[agent]"]
    lines += ['node = "a"', "sample_hz = 40"]
    for peer in peers:
        lines += ["[[agent.interfaces]]", f'name = "to-{peer}"', f'peer = "{peer}"']
    lines += ["[[routers]]", 'node = "a"', "min_interval_seconds = 0.5"]
    lines += [f'state_file = "{router.folder}/saved.state"']
    lines += [f'{key} = "{value}"' for key, value in router.settings.items()]
    for peer in peers:
        lines += ["[[routers.interfaces]]", f'name = "to-{peer}"', "cost = 10"]
    return "\n".join(lines)


def test_bird_moves_traffic_off_an_overloaded_link_and_it_stays_there(lab, tmp_path):
    hosts = a, b, c = [lab.host(name) for name in "abc"]
    for one, other in ((a, b), (a, c), (c, b)):
        lab.connect(one, other)
    b.run(f"ip address add {B_LOOPBACK}/32 dev lo")
    a.tbf("to-b", rate_bps=RATE_BPS, limit_bytes=30_000)
    a.tbf("to-c", rate_bps=5 * RATE_BPS, burst_bytes=25_000)
    bird, *_ = (RealBird(x, [f"to-{y.name}" for y in hosts if y is not x]) for x in hosts)

    def way_to_b():
        routes = json.loads(a.run("ip -json route"))
        return next((each.get("dev", "both") for each in routes if each["dst"] == B_LOOPBACK), None)

    wait_for(lambda: way_to_b() == "to-b", "OSPF to converge", seconds=90)
    # The load follows the route, so the link falls idle once it is avoided: the case that flaps.
    load, probe = b.receive(), b.receive()
    a.send(B_LOOPBACK, load.port, rate_bps=1.5 * RATE_BPS, seconds=200)
    a.send(B_LOOPBACK, probe.port, rate_bps=40e3, seconds=200, frame_bytes=100, seed=2)
    wait_for(lambda: (probe.packets()[1] > 0.1).sum() > 20, "the queue to fill")
    congested = np.median(probe.packets()[1][-20:])

    with a.entered(), Daemon(tmp_path, config=config_for(bird, "b", "c")) as daemon:
        ways = ["to-b"]

        def watch():
            ways.append(way_to_b())
            return ways[-1]

        wait_for(lambda: watch() == "to-c", "the route to move", seconds=120)
        moved = time.time()
        wait_for(lambda: watch() and time.time() > moved + 40 * INTERVAL_SECONDS)
        # At a cost of exactly 20, the two paths tie on the way.
        assert [way for way, _ in groupby(ways) if way != "both"] == ["to-b", "to-c"]
        _, relieved = probe.packets(since=moved + 1)
        assert len(relieved) > 100
        assert np.percentile(relieved, 90) < congested / 5
        assert bird.costs()["to-b"] > 20
        assert daemon.metric("linkdelay_router_ospf_cost", interface="to-b") > 20
        assert daemon.metric("linkdelay_router_up", router="bird:a") == 1
        assert daemon.stop() == 0
    assert bird.costs() == {"to-b": 10, "to-c": 10}
    wait_for(lambda: way_to_b() == "to-b", "the route to return")


@pytest.mark.parametrize(("kind", "broker"), [(RealBird, True), (RealFrr, False)])
def test_costs_outlive_a_restart_and_a_stop_says_if_it_leaves_them(lab, tmp_path, kind, broker):
    a, b = lab.host("a"), lab.host("b")
    _, far = lab.connect(a, b)
    a.tbf("to-b", rate_bps=RATE_BPS, limit_bytes=30_000)
    router = kind(a, ["to-b"])
    load = a.send(far, b.receive().port, rate_bps=2 * RATE_BPS, seconds=120)
    with a.entered(), ExitStack() as stack:
        flags = ("--broker", stack.enter_context(Mosquitto(tmp_path)).url) if broker else ()
        daemon = stack.enter_context(Daemon(tmp_path, *flags, config=config_for(router, "b")))
        wait_for(lambda: router.costs()["to-b"] > 20, "the cost to rise", seconds=90)
        assert daemon.stop() == 0
        assert router.costs() == {"to-b": 10}

        # Traffic has left the link, so a cost can now come only from the saved one.
        load.kill()
        daemon.start()
        wait_for(lambda: router.costs()["to-b"] > 20, "the cost to return")
        daemon.wait_for_ticks(4)
        assert router.costs()["to-b"] > 20
        link = daemon.link("a", "to-b")
        assert link["cost_seconds"] > 2 * link["idle_cost_seconds"]

        with router.unreachable():
            assert daemon.stop() == 1
        assert "the costs were not restored on" in daemon.log
    assert router.costs()["to-b"] > 20
    assert linkdelay("restore-costs", "--config", daemon.config_file).returncode == 0
    assert router.costs() == {"to-b": 10}
