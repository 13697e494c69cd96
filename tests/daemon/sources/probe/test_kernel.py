"""Real agents in namespaces of their own. One lab has a link for each case, to save time."""

import socket
import statistics
import time
from types import SimpleNamespace

import pytest
from scapy.contrib.stamp import (
    STAMPSessionReflectorTestUnauthenticated as ScapyReply,
    STAMPSessionSenderTestUnauthenticated as ScapyRequest,
)

from tests.daemon.sources.probe.agents import Agent
from tests.support.netns import Lab, why_no_namespaces
from tests.support.polling import wait_for

STAMP_PORT = 862


@pytest.fixture(scope="module")
def net():
    """`a` and `b` have the units' capabilities. `c` has none, and `d` has no agent."""
    if reason := why_no_namespaces():
        pytest.skip(reason)
    with Lab() as lab:
        lab.folder.chmod(0o755)
        a, b, c, d = map(lab.host, "abcd")
        far_hosts = dict.fromkeys(["plain", "v6", "queued", "slow", "signed", "wrong-key"], b)
        far_hosts["ping"] = c
        far_hosts |= dict.fromkeys(["echo", "lan", "unprobed", "scapy", "allowed"], d)
        near, far = {}, {}
        for name, host in far_hosts.items():
            near[name], far[name] = lab.connect(a, host, (name, name))
        for host in (a, b):
            host.run("ip address flush dev v6")
            host.run("sysctl -qw net.ipv6.conf.v6.accept_dad=0 net.ipv6.conf.v6.disable_ipv6=0")
        a.run("ip address flush dev lan")
        a.run("ip address add 10.78.0.1/24 dev lan")
        # Probes must ignore this route, which leads to the wrong host.
        a.run(f"ip route add {far['plain']} dev unprobed")
        a.run("ip route add 10.79.0.0/24 dev allowed")
        a.run("ip route add 10.80.0.0/24 dev allowed")
        for address in ("10.79.0.1", "10.80.0.1"):
            d.run(f"ip address add {address} dev allowed")
        a.tbf("queued", rate_bps=4e6, limit_bytes=50_000)
        # Only one end knows that this link is slow.
        a.tbf("slow", rate_bps=1e6)
        c.run(["sysctl", "-qw", "net.ipv4.ping_group_range=65534 65534"])
        for name in ("key", "other-key"):
            (lab.folder / name).write_text(name)
        probe = "probe = true"
        signed = f'{probe}, probe_key_file = "{lab.folder}/key"'
        shared = dict.fromkeys(["plain", "v6", "queued", "slow"], probe) | {"signed": signed}
        own = dict.fromkeys(["echo", "lan", "scapy"], probe) | {"unprobed": "probe = false"}
        own["allowed"] = f'{probe}, reflect_from = ["10.79.0.0/24"]'
        capabilities = "net_bind_service", "net_raw"
        agents = {
            "a": Agent(a, shared | own | {"wrong-key": signed}, capabilities),
            "b": Agent(
                b, shared | {"wrong-key": signed.replace("/key", "/other-key")}, capabilities
            ),
            "c": Agent(c, {"ping": probe}),
        }
        hosts = SimpleNamespace(a=a, b=b, d=d)
        yield SimpleNamespace(**agents, hosts=hosts, near=near, far=far)


def udp_socket(host, address, port=0):
    with host.entered():
        made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.bind((address, port))
    made.settimeout(30)
    return made


@pytest.mark.parametrize("link", ["plain", "v6", "signed"])
def test_two_agents_find_each_other_and_learn_their_names(net, link):
    for agent, peer in ((net.a, "b"), (net.b, "a")):
        results = agent.results(link, "remote_queue_seconds")
        # Both ends have this machine's clock, so the one-way time is a part of the round trip.
        assert all(0 < each["forward_seconds"] < each["round_trip_seconds"] for each in results)
        assert min(each["round_trip_seconds"] for each in results) < 0.001
        assert agent.states(link)[-1]["peer"] == peer


def test_the_kernel_times_the_wait_in_each_ends_queue(net):
    net.a.results("queued", "remote_queue_seconds")
    port = net.hosts.b.receive().port
    traffic = net.hosts.a.send(net.far["queued"], port, rate_bps=5e6, seconds=60)
    wait_for(lambda: net.a.states("queued")[-1]["lines"][0]["drops"], "a full queue")
    since = time.time()
    for agent, field in ((net.a, "local_queue_seconds"), (net.b, "remote_queue_seconds")):
        results = agent.results("queued", field, since, count=12)
        # The full buffer takes 0.1 s to send.
        assert statistics.median(each[field] for each in results) == pytest.approx(0.1, rel=0.2)
        rest = [each.get("round_trip_seconds", 0) - each[field] for each in results]
        assert statistics.median(rest) < 0.001
    traffic.kill()
    assert not any("lost" in str(state["probes"]) for state in net.a.states("queued"))


def test_without_a_reflector_echo_measures(net):
    results = net.a.results("echo", "round_trip_seconds", count=2)
    assert not any("forward_seconds" in each for each in results)
    assert min(each["round_trip_seconds"] for each in results) < 0.001
    net.a.wait_for_log(f"link 'echo': {net.far['echo']} answers ICMP echo")


def test_without_capabilities_it_pings_and_says_what_it_lacks(net):
    assert net.c.results("ping", "round_trip_seconds", count=2)
    net.c.wait_for_log("it needs CAP_NET_BIND_SERVICE")


def test_it_says_when_it_cannot_find_the_far_end(net):
    net.a.wait_for_log("link 'lan': cannot find the far end to probe")


def test_with_the_wrong_key_nothing_is_measured(net):
    net.a.results("signed", "round_trip_seconds", count=20)
    assert all(state["probes"] == {} for state in net.a.states("wrong-key"))


def test_a_reflector_written_with_scapy_is_probed(net):
    with udp_socket(net.hosts.d, net.far["scapy"], STAMP_PORT) as reflector:
        net.a.results("plain", "round_trip_seconds")
        reflector.sendto(bytes(ScapyRequest()), (net.near["scapy"], STAMP_PORT))
        for _ in range(10):
            data, sender = reflector.recvfrom(2000)
            request, now = ScapyRequest(data[:44]), time.time() + 2_208_988_800 + 1000
            copied = {"seq_sender": request.seq, "ts_sender": request.ts}
            reflector.sendto(
                bytes(ScapyReply(seq=request.seq, ts_rx=now, ts=now, **copied)), sender
            )
        results = net.a.results("scapy", "forward_seconds")
    assert min(each["forward_seconds"] for each in results) == pytest.approx(1000, abs=0.1)


@pytest.mark.parametrize(
    ("link", "source", "ttl", "answered"),
    [
        ("allowed", None, 255, True),
        ("allowed", None, 64, True),
        ("allowed", None, 254, False),
        ("allowed", "10.80.0.1", 255, False),
        ("allowed", "10.79.0.1", 60, True),
        ("unprobed", None, 255, False),
    ],
)
def test_only_adjacent_and_allowed_senders_are_answered(net, link, source, ttl, answered):
    net.a.results("plain", "round_trip_seconds")
    request = bytes(ScapyRequest(seq=9))
    with (
        udp_socket(net.hosts.d, source or net.far[link]) as sender,
        udp_socket(net.hosts.d, net.far["allowed"]) as witness,
    ):
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
        sender.sendto(request, (net.near[link], STAMP_PORT))
        # Requests are answered in order, so any answer to the first has come after this one's.
        witness.sendto(request, (net.near["allowed"], STAMP_PORT))
        assert ScapyReply(witness.recv(2000)).seq_sender == 9
        sender.settimeout(0.1)
        if answered:
            assert len(sender.recv(2000)) == len(request)
        else:
            with pytest.raises(TimeoutError):
                sender.recv(2000)


def test_probes_and_replies_take_under_half_a_percent_of_a_slow_link(net):
    for agent in (net.a, net.b):
        agent.results("slow", "remote_queue_seconds", count=22)
    named = (
        next(state["ts"] for state in agent.states("slow") if "peer" in state)
        for agent in (net.a, net.b)
    )
    first, *_, last = net.a.states("slow", since=max(named))
    sent_bits = 8 * (last["lines"][0]["tx_bytes"] - first["lines"][0]["tx_bytes"])
    assert 0.001 < sent_bits / (last["ts"] - first["ts"]) / 1e6 < 0.005


def test_a_restart_is_no_loss_and_a_black_hole_is_silence(net):
    net.a.results("plain", "forward_seconds")
    net.a.results("v6", "forward_seconds")
    since = time.time()
    # Frames to this address leave the queue, and the far end ignores them.
    net.hosts.a.run(f"ip neighbour replace {net.far['plain']} lladdr 02:00:00:00:00:01 dev plain")
    net.b.process.kill()

    def silent_seconds():
        time.sleep(0.2)
        return net.a.states("plain")[-1]["probes"].get("silent_seconds", 0)

    wait_for(lambda: silent_seconds() > 4, "silence")
    net.hosts.a.run(f"ip neighbour delete {net.far['plain']} dev plain")
    net.b.start()
    net.a.results("v6", "forward_seconds", since=time.time())
    wait_for(lambda: not silent_seconds(), "the end of the silence")
    for state in net.a.states("v6", since):
        assert state["probes"].get("silent_seconds", 0) < 3
        assert all("round_trip_seconds" in each for each in state["probes"].get("results", []))
