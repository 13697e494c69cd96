"""Real agents behind NAT, firewalls and routing rules. All the faults start at once, to save time.

The agent that resolves names has its own /etc/hosts, and a name server that never answers.
"""

import itertools
import re
import signal
import socket
import time
from types import SimpleNamespace

import pytest

from tests.daemon.sources.probe.agents import Agent, drop, translate_to
from tests.support.netns import Lab, why_no_namespaces
from tests.support.polling import wait_for
from tests.support.processes import installed

CAPABILITIES = "net_bind_service", "net_raw"
# The links that reach their target through the NAT. No agent answers on the second.
BEHIND_NAT = {"nat": "", "nat-echo": "", "nat-fixed": ", probe_source_port = 4862"}
OLD, NEW = "10.90.0.1", "10.90.0.2"
TARGETS = [f"10.91.0.{n}" for n in range(1, 6)]


def with_own_resolver(host):
    """The words that run a command with the lab's own files in /etc."""
    files = {
        "hosts": f"{TARGETS[3]} moving.test\n",
        "resolv.conf": "nameserver 127.0.0.1\noptions timeout:30\n",
        "nsswitch.conf": "hosts: files dns\n",
    }
    for name, text in files.items():
        (host.lab.folder / name).write_text(text)
    with host.entered():
        server = host.lab.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    server.bind(("127.0.0.1", 53))
    mounts = "".join(f"mount --bind {host.lab.folder / name} /etc/{name} && " for name in files)
    return installed("unshare"), "--mount", "sh", "-c", f'{mounts}exec "$@"', "sh"


@pytest.fixture(scope="module")
def net():
    if reason := why_no_namespaces():
        pytest.skip(reason)
    installed("nft")
    with Lab() as lab:
        lab.folder.chmod(0o755)
        a, b, nat = map(lab.host, ("a", "b", "nat"))
        direct = ["steady", "removed", "firewall", "egress", "flap"]
        others = ["table", "several", "moving", "unresolved", "unlisted", "lan", "added"]
        near, far = {}, {}
        for name in direct + others:
            near[name], far[name] = lab.connect(a, b, (name, name))
        for target in TARGETS:
            b.run(f"ip address add {target} dev lo")
        # Otherwise b would answer ARP for the targets, and no route would be needed.
        b.run("sysctl -qw net.ipv4.conf.all.arp_ignore=1")
        a.run(f"ip route add default via {far['table']} table 7")
        a.run(f"ip rule add from {near['table']} table 7")
        for metric, name in enumerate(("several", "moving", "unlisted")):
            a.run(f"ip route add 10.91.0.0/24 via {far[name]} metric {metric}")

        links = dict.fromkeys(direct, "probe = true") | {
            "table": f'probe = "{TARGETS[0]}"',
            "several": f"probe = {TARGETS[:3]}",
            "moving": 'probe = "moving.test"',
            "unresolved": f'probe = ["slow.test", "{far["unresolved"]}"]',
            "tun*": "probe = true",
        }
        reflecting = dict.fromkeys([*direct, "tun*", "added"], "probe = true")
        for name, keys in BEHIND_NAT.items():
            gateway = lab.connect(a, nat, (name, name))[1]
            outside, far[name] = lab.connect(nat, b, (f"{name}-out", name))
            a.run(f"ip route add {far[name]} via {gateway}")
            b.run(f"ip route append 10.90.0.0/24 via {outside}")
            links[name] = f'probe = "{far[name]}"{keys}'
        for name in ("nat", "nat-fixed"):
            reflecting[name] = 'probe = true, reflect_from = ["10.90.0.0/24"]'
        translate_to(nat, OLD)
        agent = Agent(a, links, CAPABILITIES, with_own_resolver(a))
        Agent(b, reflecting, CAPABILITIES)
        for name in (*direct, "nat", "nat-fixed"):
            agent.results(name, "forward_seconds")
        for name in ("nat-echo", "moving", "several"):
            agent.results(name, "round_trip_seconds", count=2)

        since = time.time()
        a.run("ip address flush dev removed")
        drop(a, "output", "oifname firewall")
        drop(a, "egress device egress", "", "netdev")
        translate_to(nat, NEW)
        nat.run(f"ip route add blackhole {OLD}")
        drop(b, "input", f"ip saddr {OLD}")
        drop(b, "input", f"iifname several ip daddr {TARGETS[0]}")
        drop(b, "input", f"ip daddr {TARGETS[3]}")
        (lab.folder / "hosts").write_text(f"{TARGETS[4]} moving.test\n")
        yield SimpleNamespace(
            agent=agent, a=a, b=b, lab=lab, links=links, near=near, far=far, since=since
        )


def answered(probes):
    return any("round_trip_seconds" in each for each in probes.get("results", []))


@pytest.mark.parametrize(
    ("link", "reason"),
    [
        ("removed", "the interface has no IPv4 address"),
        ("firewall", "Operation not permitted"),
        ("egress", "No buffer space available"),
    ],
)
def test_probes_that_cannot_be_sent_are_unsent_and_silent(net, link, reason):
    net.agent.wait_for_probes(link, lambda p: p.get("unsent") and p.get("silent_seconds", 0) > 3)
    net.agent.wait_for_log(f"link '{link}': cannot send probes to {net.far[link]}: {reason}")


def test_probes_go_on_when_the_address_returns(net):
    net.agent.wait_for_probes("removed", lambda probes: probes.get("unsent"))
    net.a.run(f"ip address add {net.near['removed']}/30 dev removed")
    probes = net.agent.wait_for_probes("removed", answered, time.time())
    assert set(probes) == {"results"}


def test_a_link_that_was_down_has_lost_nothing(net):
    net.a.run("ip link set flap down")
    wait_for(lambda: net.agent.states("flap")[-1]["lines"][0].get("up") is False, "a down line")
    net.a.run("ip link set flap up")
    net.agent.results("flap", "forward_seconds", time.time())
    assert "lost" not in str(net.agent.states("flap"))


def test_a_default_route_behind_a_rule_is_used(net):
    assert net.agent.results("table", "round_trip_seconds", count=2)


@pytest.mark.parametrize(("link", "having"), [("nat", "forward"), ("nat-echo", "round_trip")])
def test_a_new_flow_gets_past_a_dead_nat_mapping(net, link, having):
    assert net.agent.results(link, f"{having}_seconds", net.since + 4, count=2)


def test_a_configured_source_port_stays(net):
    net.agent.wait_for_probes("nat-fixed", lambda probes: probes.get("silent_seconds"), net.since)
    net.agent.results("nat", "forward_seconds", net.since + 4)
    ports = re.findall(r"%nat-fixed:(\d+)", net.a.run("ss -Hnua4"))
    assert set(ports) == {"862", "4862"}


def test_a_sick_target_gives_up_the_first_place(net):
    def is_silent(probes):
        return any(each.get("silent_seconds") for each in probes["others"])

    probes = net.agent.wait_for_probes("several", is_silent, net.since)
    silent = {each["target"]: "silent_seconds" in each for each in (probes, *probes["others"])}
    assert silent == {TARGETS[0]: True, TARGETS[1]: False, TARGETS[2]: False}
    assert not any("silent_seconds" in each["probes"] for each in net.agent.states("several"))


def test_a_name_is_followed_to_its_new_address(net):
    net.agent.wait_for_probes("moving", lambda p: p.get("target") == TARGETS[4] and answered(p))


def test_a_resolver_that_hangs_is_a_warning_and_holds_nothing_up(net):
    slow = [{"target": "slow.test", "unresolved": True}]
    net.agent.wait_for_probes("unresolved", lambda p: p.get("others") == slow and answered(p))
    net.agent.wait_for_log("cannot resolve 'slow.test'")


def test_a_routed_interface_that_is_left_out_is_mentioned_once(net):
    net.agent.wait_for_log("interface 'unlisted' carries routes")
    net.agent.results("steady", "round_trip_seconds", time.time(), count=25)
    assert net.agent.log().count("carries routes") == 1


def test_a_pattern_follows_an_interface_that_comes_and_goes(net):
    net.lab.connect(net.a, net.b, ("tun0", "tun0"))
    net.agent.results("tun0", "forward_seconds")
    net.a.run("ip link delete tun0")
    wait_for(lambda: net.agent.states("tun0")[-1]["lines"][0].get("up") is False, "a down line")


def test_a_reload_disturbs_only_the_links_that_changed(net):
    def sockets():
        return set(re.findall(r"\S+%steady:\d+", net.a.run("ss -Hnua")))

    before, since = sockets(), time.time()
    net.agent.configure(net.links | {"added": 'probe = true, probe_key_file = "missing"'})
    net.agent.process.send_signal(signal.SIGHUP)
    net.agent.wait_for_log("config refused, keeping the old one: cannot read")
    links = net.links | {"added": "probe = true", "steady": "probe = true, ospf_cost = 7"}
    del links["table"]
    net.agent.configure(links)
    net.agent.process.send_signal(signal.SIGHUP)
    net.agent.results("added", "forward_seconds")
    reloaded = net.agent.states("added")[0]["ts"]
    assert not net.agent.states("table", reloaded)
    assert len(before) == 3
    assert sockets() == before
    steady = net.agent.states("steady", since)
    assert all(each["peer"] == "b" and set(each["probes"]) <= {"results"} for each in steady)
    assert "lost" not in str(steady)
    assert all(
        one["lines"][0]["tx_packets"] <= two["lines"][0]["tx_packets"]
        for one, two in itertools.pairwise(steady)
    )
