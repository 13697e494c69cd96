"""With real traffic, routing daemons and NAT, and with a daemon that is killed."""

import os
import random
import signal
import socket
import subprocess
import threading
import time
import tomllib
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import pytest

from daemon.config import load_config
from daemon.outputs.linux import guard, kernel
from daemon.outputs.linux.commands import offer
from daemon.outputs.linux.output import LinuxOutput
from daemon.outputs.linux.reporting import Status
from tests.configs.units import CHECKOUT, Unit
from tests.daemon.outputs.linux.box import BLACK_HOLE, LINKS, ip, via
from tests.support.polling import wait_for
from tests.support.processes import Server, free_port, installed
from tests.support.routers import RealBird, RealFrr
from tests.support.web import fetch

PREFIX, SERVER = "10.9.0.0/16", "10.9.0.1"
BOTH = f"route add {PREFIX} {via('wan1', 'wan2')}"
EXAMPLE = CHECKOUT / "configs" / "two-uplinks"


@pytest.fixture
def lan(box):
    """A host behind the box, from which SERVER can be reached on the far host."""
    host = box.host.lab.host("lan")
    _, door = host.lab.connect(host, box.host)
    host.run(f"ip route add default via {door}")
    box.far.run(f"ip address add {SERVER}/32 dev lo")
    # Under policy 1 the kernel would use the sending socket's hash, which a veth passes on.
    box.sysctl("ipv4.fib_multipath_hash_policy=3", "ipv4.fib_multipath_hash_fields=55")
    return host


@contextmanager
def forwarding(box, lan):
    """Sends one packet after another, each as a new flow, and fails if any is lost."""
    with box.far.entered():
        sink = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sink.bind((SERVER, 0))
    sink.settimeout(5)
    ended, arrived = threading.Event(), []

    def send():
        while not ended.wait(0.005):
            arrived.append(False)
            with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                sender.sendto(b"x", sink.getsockname())
                arrived[-1] = bool(sink.recv(1))

    thread = threading.Thread(target=send)
    with lan.entered():
        thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        sink.close()
    assert set(arrived) == {True}


def test_wherever_the_writes_stop_no_route_is_hidden_or_lost(box, monkeypatch):
    def then_look(kind, *rest):
        request(kind, *rest)
        found = box.routes_of(allowed, range(1, 5))
        seen.append(len(found) == 12 and all(r["dev"] in allowed[r["dst"]] for r in found))

    allowed = {SERVER: {"wan1", "wan2"}, "10.9.9.1": {"wan3"}, "10.8.0.1": {"wan2", "wan3"}}
    box.ip(BOTH, "route add 10.9.9.0/24 dev wan3", f"route add default {via('wan2', 'wan3')}")
    request, seen = kernel._request, []
    monkeypatch.setattr(kernel, "_request", then_look)
    box.start()
    box.tick(wan2=BLACK_HOLE)
    box.ip(f"route add 10.7.0.0/20 {via('wan1', 'wan2')}")
    wait_for(lambda: box.status.routes == 3)
    box.stop()
    assert len(seen) > 30
    assert all(seen)


@pytest.fixture
def unit(box):
    """The shipped unit with its drop-in, and a config for it."""
    folder = box.host.lab.folder
    made = Unit(folder, "linkdelay.service", "drive-linux.conf", state=folder)
    made.port = free_port()
    (folder / "linkdelay.toml").write_text(f"""
        interval_seconds = 0.2
        http.listen = "127.0.0.1:{made.port}"
        agent = {{ node = "a", interfaces = [{{ name = "wan*", rate_bps = 1e7 }}] }}
        routers = [{{ kind = "linux" }}]
    """)
    folder.chmod(0o755)
    (folder / "linkdelay.toml").chmod(0o644)
    return made


def test_forwarding_goes_on_when_the_daemon_is_killed_at_random(box, lan, unit):
    folder, port, rng = unit.folder, unit.port, random.Random(1)
    box.ip(BOTH)
    before = box.state()

    def run_and_kill(*, with_guard):
        with Server(unit.command("ExecStart"), port, folder / "log") as daemon:
            metric = 'linkdelay_kernel_routes{node="a"} 1'
            wait_for(lambda: metric in fetch(f"http://127.0.0.1:{port}/metrics").text)
            time.sleep(rng.uniform(0, 0.3))
            tasks = Path(f"/proc/{daemon.process.pid}/task").glob("*/children")
            [child] = [int(pid) for each in tasks for pid in each.read_text().split()]
            if with_guard:
                os.kill(child, signal.SIGKILL)
        return daemon.log

    with forwarding(box, lan), box.host.entered():
        run_and_kill(with_guard=True)
        assert box.weights()
        assert "rules and next hops of an earlier run" in run_and_kill(with_guard=False)
        wait_for(lambda: box.state() == before, "the guard to remove the routes")


def test_routes_that_are_left_behind_avoid_a_dead_link_until_they_are_removed(
    box, unit, monkeypatch
):
    monkeypatch.setattr(guard, "guarded", lambda: nullcontext(0))
    box.ip(f"route add {PREFIX} {via(*LINKS)}")
    box.start()
    box.tick(wan3=BLACK_HOLE)
    box.stop()
    box.ip("link set wan1 down")
    assert box.spread(SERVER).keys() == {"wan2"}
    with box.host.entered():
        subprocess.run(unit.command("ExecStopPost"), check=True, timeout=60)
    assert box.spread(SERVER).keys() == {"wan2", "wan3"}
    assert "proto 97" not in "".join(box.state())


def test_a_second_daemon_leaves_the_first_ones_routes_alone(box):
    box.ip(BOTH)
    box.start()
    first, before = (box.steering, box._thread), box.state()
    box._thread = None
    box.start()
    assert "another linkdelay weights" in box.status.problem
    box.stop()
    box.steering, box._thread = first
    assert box.state() == before


@pytest.mark.parametrize("kind", [RealBird, RealFrr])
def test_a_routing_daemon_keeps_its_route_while_a_link_fails(box, kind):
    def start(host):
        if kind is RealFrr:
            return RealFrr(host, LINKS, point_to_point=True, more_config={"ospf": loopback})
        router = RealBird(host, LINKS)
        text = router.config_file.read_text()
        router.config_file.write_text(text.replace("kernel { ", "kernel { merge paths; "))
        router.birdc("configure")
        return router

    def own_route():
        routes = box.ip(f"route show {SERVER}")[0]
        return {hop["dev"] for each in routes for hop in each.get("nexthops", [each])}

    loopback = "interface lo\nip ospf area 0\n"
    box.far.run(f"ip address add {SERVER}/32 dev lo")
    box.start()
    router, _ = start(box.host), start(box.far)
    wait_for(lambda: own_route() == set(LINKS), "OSPF's multipath route", seconds=90)
    box.tick(wan3=BLACK_HOLE)
    box.wait_for_links(SERVER, "wan1", "wan2")
    ip(box.far, "link set wan1 down")
    wait_for(lambda: own_route() == {"wan2", "wan3"}, "the routing daemon to notice")
    box.wait_for_links(SERVER, "wan2")
    box.stop()
    assert box.spread(SERVER).keys() == own_route() == {"wan2", "wan3"}
    assert all(each.poll() is None for each in router.processes)


def test_behind_nat_the_example_keeps_each_connection_on_its_uplink(box, lan):
    def connect():
        with lan.entered():
            client = lab.enter_context(socket.create_connection(server.getsockname(), 5))
        accepted, (source, _) = server.accept()
        accepted.settimeout(5)
        return client, lab.enter_context(accepted), source

    lab = box.host.lab
    box.ip(*(f"route add default via 10.0.{n}.2 metric {n}" for n in (1, 2)))
    box.host.run([installed("nft"), "-f", EXAMPLE / "pin.nft"])
    box.host.run([EXAMPLE / "pin.sh", "10.0.1.2", "10.0.2.2"])
    with box.far.entered():
        server = lab.enter_context(socket.create_server((SERVER, 0)))
    box.start(**tomllib.loads((EXAMPLE / "linkdelay.toml").read_text())["routers"][0])
    old = [connect() for _ in range(5)]
    box.tick(wan1=BLACK_HOLE)
    new = [connect() for _ in range(5)]
    assert [source for *_, source in old + new] == ["10.0.1.1"] * 5 + ["10.0.2.1"] * 5
    for client, accepted, _ in old + new:
        client.sendall(b"there")
        accepted.sendall(accepted.recv(5))
        assert client.recv(5) == b"there"


def test_init_offers_a_dry_run_only_where_there_is_something_to_split(box, tmp_path):
    box.ip("route add default via 10.0.1.2")
    with box.host.entered():
        assert offer(LINKS) == ((), ())
        box.ip("route add default via 10.0.2.2 metric 5")
        config, advice = offer(["wan1"])
    assert "Found several default routes by 'wan1', 'wan2'." in advice
    assert "First give the config 'wan2', with a rate." in advice
    (tmp_path / "new.toml").write_text("\n".join(["[agent]", *config]))
    assert load_config(tmp_path / "new.toml").linux.dry_run


def test_the_engine_is_told_which_links_share_traffic(monkeypatch):
    class Engine:
        def declare_routing(self, source, node, **routing):
            told.append((node, routing))

    told, output = [], LinuxOutput(load_config(EXAMPLE / "linkdelay.toml"))
    status = Status(node="a", multipath=[{"x", "y"}], under_shares=["x"])
    for each in (status, status, Status()):
        monkeypatch.setattr(LinuxOutput, "status", each)
        output.feed(Engine(), 1)
    assert told == [("a", {"multipath": [{"x", "y"}], "under_shares": ["x"]}), ("a", {})]
