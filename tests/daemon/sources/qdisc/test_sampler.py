"""The sampler on real kernel queues."""

import fcntl
import json
import os
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from daemon.config.agent import AgentSettings, InterfaceSettings
from daemon.sources.qdisc.findings import remarks
from daemon.sources.qdisc.interfaces import link_speed_bps
from daemon.sources.qdisc.sampler import Sampler
from estimator import Engine, Settings
from tests.support.polling import despite_stalls, wait_for


class Bench:
    """Host a, whose interface to-b is sampled."""

    def __init__(self, lab):
        self.lab, self.a, self.b = lab, lab.host("a"), lab.host("b")
        _, self.far = lab.connect(self.a, self.b)
        self.sampler = self.sampling(InterfaceSettings(name="to-b"))

    def sampling(self, *interfaces):
        with self.a.entered():
            return self.lab.enter_context(closing(Sampler(AgentSettings(interfaces=interfaces))))

    def links(self, sampler=None):
        with self.a.entered():
            return {each.link: each.lines for each in (sampler or self.sampler).sample().links}

    def line(self):
        [line] = wait_for(lambda: self.links().get("to-b"))
        return line

    def tc(self, *commands):
        for command in commands:
            kind, rest = command.split(" ", 1)
            self.a.run(f"tc {kind} add dev to-b {rest}")

    def burst(self, packets):
        """Frames of 1000 bytes."""
        with self.a.entered(), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
            for _ in range(packets):
                out.sendto(bytes(958), (self.far, 9))


@pytest.fixture
def bench(lab):
    made = Bench(lab)
    wait_for(lambda: made.line().up is None, "the carrier")
    return made


def test_a_standing_queue_is_what_tc_shows_whatever_clsact_counts(bench):
    bench.a.tbf("to-b", rate_bps=8, limit_bytes=20_500)
    bench.tc("qdisc clsact")
    bench.burst(30)
    line = wait_for(lambda: (line := bench.line()).drops == 9 and line)
    shown = json.loads(bench.a.run("tc -s -j qdisc show dev to-b root"))[0]
    assert (line.queue_packets, line.queue_bytes, line.limit_bytes) == (20, 20_000, 20_500)
    assert (line.tx_packets, line.tx_bytes) == (shown["packets"], shown["bytes"])


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        (["qdisc root tbf rate 10mbit burst 2k limit 9000"], (10e6, None, 9000)),
        (["qdisc root tbf rate 400gbit burst 1m limit 9000"], (400e9, None, 9000)),
        (
            [
                "qdisc root handle 1: tbf rate 10mbit burst 2k limit 9000",
                "qdisc parent 1:1 pfifo limit 33",
                "qdisc ingress",
            ],
            (10e6, 33, None),
        ),
        (["qdisc root pfifo_head_drop limit 7"], (None, 7, None)),
        (["qdisc root bfifo limit 5000"], (None, None, 5000)),
        (["qdisc root handle 1: htb"], (None, None, None)),
        (
            ["qdisc root handle 1: htb default a", "class parent 1: classid 1:a htb rate 100gbit"],
            (100e9, 1000, None),
        ),
        (
            [
                "qdisc root handle 1: htb default 2",
                "class parent 1: classid 1:1 htb rate 80gbit",
                "class parent 1:1 classid 1:2 htb rate 1gbit ceil 50gbit",
            ],
            (50e9, 1000, None),
        ),
        (
            [
                "qdisc root handle 1: htb default 1",
                "class parent 1: classid 1:1 htb rate 9mbit",
                "qdisc parent 1:1 tbf rate 2mbit burst 2k limit 7000",
            ],
            (2e6, None, 7000),
        ),
    ],
)
def test_rates_and_buffers(bench, commands, expected):
    bench.tc(*commands)
    line = bench.line()
    assert (line.rate_bps, line.limit_packets, line.limit_bytes) == expected


@pytest.mark.parametrize(
    ("parent", "first", "second", "loaded"),
    [
        ("1:1", "rate 500kbit ceil 1mbit", "rate 1mbit ceil 9mbit", [0]),
        ("1:1", "rate 500kbit ceil 1mbit", "rate 1mbit ceil 9mbit", [1]),
        ("1:1", "rate 500kbit ceil 2mbit", "rate 1mbit ceil 2mbit", [0, 1]),
        ("1:1", "rate 2mbit", "rate 3mbit", [0, 1]),
        ("1:", "rate 1mbit ceil 4mbit", "rate 2mbit", [0]),
    ],
    ids=["ceiling", "borrowed", "shared", "overbooked", "no lender"],
)
def test_htb_rate_and_ceilings_are_what_the_kernel_delivers(bench, parent, first, second, loaded):
    receivers = [bench.b.receive(), bench.b.receive()]
    bench.tc(
        "qdisc root handle 1: htb default 3",
        "class parent 1: classid 1:1 htb rate 3mbit burst 15k cburst 15k",
        f"class parent {parent} classid 1:2 htb {first} burst 15k cburst 15k",
        f"class parent {parent} classid 1:3 htb {second} burst 15k cburst 15k",
        f"filter parent 1: protocol ip u32 match ip dport {receivers[0].port} 0xffff flowid 1:2",
    )
    idle = bench.line()
    assert [each.queue for each in idle.queues[-2:]] == ["1:2", "1:3"]
    for each in loaded:
        bench.a.send(bench.far, receivers[each].port, rate_bps=8e6, seconds=60)
    wait_for(lambda: all(bench.line().queues[each - 2].queue_packets > 60 for each in loaded))

    def delivers_the_reported_rate():
        before, started = bench.line(), time.time()
        time.sleep(0.5)
        # The kernel's timestamps do not depend on when this process gets to run.
        arrivals = np.concatenate([np.add(*receivers[each].packets()) for each in loaded])
        arrivals = arrivals[arrivals > started]
        delivered = 8000 * (len(arrivals) - 1) / np.ptp(arrivals)
        assert before.rate_bps == idle.rate_bps
        ceilings = sum(before.queues[each - 2].ceiling_bps or before.rate_bps for each in loaded)
        assert min(ceilings, before.rate_bps) == pytest.approx(delivered, rel=0.08)

    despite_stalls(delivers_the_reported_rate)


def test_a_shaper_that_falls_short_of_its_rate_still_gives_the_delay_that_packets_meet(bench):
    # The outer tbf has the lower rate. But the inner one charges 1,875 bytes for each frame of
    # 1,000, so a full buffer takes 0.6 s and not 0.4 s.
    bench.tc(
        "qdisc root handle 1: tbf rate 2mbit burst 10k limit 100000",
        "qdisc parent 1:1 tbf rate 2500kbit overhead 875 burst 10k limit 100000",
    )
    receiver = bench.b.receive()
    bench.a.send(bench.far, receiver.port, rate_bps=4e6, seconds=60)
    assert wait_for(lambda: (line := bench.line()).achieved_bps and line).rate_bps == 2e6

    def a_window_agrees():
        engine, end = Engine(Settings(interval_seconds=2, window_seconds=2)), time.time() + 2
        with bench.a.entered():
            while (report := bench.sampler.sample()).ts < end:
                assert engine.observe(report) is None
                time.sleep(0.02)
        [estimate] = engine.tick(end).links
        _, delays = receiver.packets(since=end - 2)
        assert estimate.packet_delay_seconds.p50 == pytest.approx(np.median(delays), rel=0.1)
        assert (estimate.status, estimate.utilization) == ("overloaded", pytest.approx(1, abs=0.1))

    despite_stalls(a_window_agrees)


def test_a_changed_class_shows_in_the_next_sample(bench):
    bench.tc("qdisc root handle 1: htb default 1", "class parent 1: classid 1:1 htb rate 9mbit")
    assert (bench.line().rate_bps, bench.line().queues) == (9e6, None)
    bench.a.run("tc class change dev to-b parent 1: classid 1:1 htb rate 7mbit")
    assert bench.line().rate_bps == 7e6


def test_too_many_classes_are_reported_as_their_sum(bench):
    batch = bench.lab.folder / "batch"
    add = "class add dev to-b parent 1: classid 1:{:x} htb rate 1mbit\n".format
    batch.write_text("qdisc add dev to-b root handle 1: htb\n" + "".join(map(add, range(1, 65))))
    bench.a.run(f"tc -batch {batch}")
    assert len(bench.line().queues) == 64
    bench.a.run(f"tc {add(65)}")
    assert (bench.line().rate_bps, bench.line().queues) == (65e6, None)
    assert "has 65 classes" in remarks(bench.sampler.found[0])[-1]


@pytest.mark.parametrize(
    ("commands", "overhead"),
    [
        (["qdisc root tbf rate 1gbit burst 99k limit 99k overhead 30"], 30),
        (["qdisc root tbf rate 1gbit burst 99k limit 99k mpu 1200"], 200),
        # 1,010 bytes fill 22 cells of 48, and each cell takes 53.
        (
            [
                "qdisc root handle 1: htb default 1",
                "class parent 1: classid 1:1 htb rate 1gbit overhead 10 linklayer atm",
            ],
            22 * 53 - 1000,
        ),
    ],
)
def test_a_shapers_framing_is_the_lines_overhead(bench, commands, overhead):
    # The first packet waits for ARP, whose own packet must not count.
    bench.burst(1)
    wait_for(lambda: bench.line().tx_packets == 2)
    bench.tc(*commands)
    bench.line()
    bench.burst(5)
    assert (
        wait_for(lambda: (line := bench.line()).tx_packets == 5 and line).overhead_bytes == overhead
    )


def test_a_veths_speed_is_not_believed_and_noqueue_gives_only_counters(bench):
    with bench.a.entered():
        assert (link_speed_bps("to-b"), link_speed_bps("lo"), link_speed_bps("x")) == (
            10e9,
            None,
            None,
        )
    bench.burst(5)
    # With one ARP request.
    line = wait_for(lambda: (line := bench.line()).tx_packets == 6 and line)
    assert (line.rate_bps, line.queue_packets, line.tx_bytes) == (None, None, 5042)
    configured = bench.sampling(InterfaceSettings(name="to-b", rate_bps=3e6))
    assert bench.links(configured)["to-b"][0].rate_bps == 3e6


def test_a_macvlan_waits_in_the_queue_beneath_it(bench):
    bench.a.tbf("to-b", rate_bps=7e6)
    bench.a.run("ip link add link to-b name upper up type macvlan")
    [line] = bench.links(bench.sampling(InterfaceSettings(name="upper")))["upper"]
    assert (line.line, line.rate_bps) == ("to-b", 7e6)


def test_each_shaped_transmit_queue_is_a_line(bench):
    tunsetiff, multi_queue_tap = 0x400454CA, 0x0102
    with bench.a.entered():
        for _ in range(2):
            tap = os.open("/dev/net/tun", os.O_RDWR)
            bench.lab.callback(os.close, tap)
            fcntl.ioctl(tap, tunsetiff, struct.pack("16sH22x", b"tap", multi_queue_tap))
    bench.a.run("ip link set tap up")
    sampler = bench.sampling(InterfaceSettings(name="tap"))
    [line] = bench.links(sampler)["tap"]
    assert (line.rate_bps, line.queue_packets, line.limit_packets) == (None, 0, 2000)
    bench.a.run("tc qdisc add dev tap root handle 1: mq")
    for queue in (1, 2):
        bench.a.run(f"tc qdisc add dev tap parent 1:{queue} tbf rate {queue}mbit burst 2k limit 9k")
    lines = bench.links(sampler)["tap"]
    assert [(each.line, each.rate_bps) for each in lines] == [("tap:1", 1e6), ("tap:2", 2e6)]


def test_an_interface_goes_down_vanishes_and_comes_back(bench):
    discovering = bench.sampling()
    assert list(bench.links(discovering)) == ["to-b"]
    bench.b.run("ip link set to-a down")
    wait_for(lambda: bench.line().up is False, "the loss of carrier")
    bench.a.run("ip link delete to-b")
    assert bench.line().up is False
    assert bench.links(discovering)["to-b"][0].up is False
    bench.lab.connect(bench.a, bench.b)
    bench.a.tbf("to-b", rate_bps=4e6)
    wait_for(lambda: bench.line().rate_bps == 4e6, "the new interface")
    assert bench.links(discovering)["to-b"][0].rate_bps == 4e6


def test_leaving_a_bridge_is_not_vanishing(bench):
    bench.a.run("ip link add br0 type bridge")
    bench.a.run("ip link set to-b master br0")
    bench.a.run("ip link delete br0")
    assert bench.line().up is None


def test_interfaces_that_come_and_go_do_not_disturb_the_others(bench):
    bench.a.tbf("to-b", rate_bps=4e6)
    discovering = bench.sampling()
    batch = bench.lab.folder / "batch"
    batch.write_text("link add x up type veth peer name y\nlink set y up\nlink delete x\n" * 25)
    with ThreadPoolExecutor() as pool:
        churn = pool.submit(bench.a.run, f"ip -batch {batch}")
        while not churn.done():
            assert bench.links(discovering)["to-b"][0].rate_bps == 4e6
            time.sleep(0.002)
        churn.result()
    assert [name for name, [line] in bench.links(discovering).items() if line.up is None] == [
        "to-b"
    ]


def test_a_flood_of_notifications_loses_no_interface(bench):
    batch = bench.lab.folder / "batch"
    batch.write_text("link set lo mtu 2000\nlink set lo mtu 3000\n" * 500 + "link delete to-b\n")
    bench.a.run(f"ip -batch {batch}")
    assert bench.line().up is False
