"""Healthy links under heavy local queueing, on which any `hidden_*` warning is a false alarm."""

import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.probes.agents import replay, start_agent, start_tcp
from tests.support.netns import Lab

# Each link has its far end, its rate and the seconds of its buffer, which both directions share.
# The agent on `c` reports its queue and does not reflect, so that link is probed by ICMP echo.
LINKS = {
    "tcp": ("b", 3e6, 0.2),
    "slow-tcp": ("b", 1e6, 1.0),
    "bursts": ("b", 5e6, 0.1),
    "overload": ("b", 1e6, 0.3),
    "classes": ("b", 4e6, 0.2),
    "echo": ("c", 2e6, 0.2),
}


def record(folder: Path, seconds: float) -> None:
    with Lab() as lab:
        hosts = {name: lab.host(name) for name in "abc"}
        a, b, c = hosts.values()
        near, far = {}, {}
        for name, (peer, rate_bps, buffer_seconds) in LINKS.items():
            near[name], far[name] = lab.connect(a, hosts[peer], (name, name))
            for host in (a, hosts[peer]):
                host.run(f"ip link set dev {name} gso_max_segs 1")
                limit = int(rate_bps * buffer_seconds / 8)
                host.tbf(name, rate_bps=rate_bps, limit_bytes=limit, burst_bytes=4000)
        _two_classes(a, "classes")
        start_agent(a, folder, *(f"{name},probe=true,peer={LINKS[name][0]}" for name in LINKS))
        start_agent(b, folder, *(f"{name},probe=true" for name in LINKS if name != "echo"))
        start_agent(c, folder, "echo,peer=a")

        for name in ("tcp", "slow-tcp", "classes", "echo"):
            receiver = hosts[LINKS[name][0]]
            start_tcp(_behind(a, receiver, near[name]), receiver, far[name], seconds)
        start_tcp(_behind(b, a, far["tcp"]), a, near["tcp"], seconds, "-P2")
        start_tcp(_behind(a, b, near["classes"]), b, far["classes"], seconds, "--tos", "0x20")
        a.send(far["bursts"], b.receive().port, rate_bps=4.5e6, seconds=seconds, burst=20)
        a.send(far["overload"], b.receive().port, rate_bps=1.3e6, seconds=seconds)
        c.send(near["echo"], a.receive().port, rate_bps=1.4e6, seconds=seconds, burst=8)
        time.sleep(seconds)


def _behind(router, receiver, router_address: str):
    """A new host behind the router. TCP would not fill a queue on the host that it runs on."""
    sender = router.lab.host(f"h{next(router.lab.numbers)}")
    address, gateway = router.lab.connect(sender, router)
    sender.run(f"ip link set dev to-{router.name} gso_max_segs 1")
    sender.run(f"ip route add default via {gateway}")
    receiver.run(f"ip route add {address} via {router_address}")
    return sender


def _two_classes(host, interface: str) -> None:
    """Probes share the default class with one TCP flow, and another flow has the second class."""
    host.run(f"tc qdisc del dev {interface} root")
    for command in (
        "qdisc add dev {} root handle 1: htb default 10",
        "class add dev {} parent 1: classid 1:1 htb rate 4mbit",
        "class add dev {} parent 1:1 classid 1:10 htb rate 1mbit ceil 4mbit",
        "class add dev {} parent 1:1 classid 1:20 htb rate 3mbit ceil 4mbit",
        "qdisc add dev {} parent 1:10 pfifo limit 40",
        "qdisc add dev {} parent 1:20 pfifo limit 40",
        "filter add dev {} parent 1: protocol ip u32 match ip tos 0x20 0xfc flowid 1:20",
    ):
        host.run(f"tc {command.format(interface)}")


def score(folder: Path) -> None:
    by_link = defaultdict(list)
    for estimate in replay(folder):
        if estimate["hidden_delay_seconds"] is not None or estimate["status"] == "down":
            by_link[estimate["node"], estimate["link"]].append(estimate)
    print(
        "link         intervals  delay ms  loss  worst hidden ms  hidden_delay  hidden_loss  down"
    )
    for (node, link), rows in sorted(by_link.items()):
        delay, loss, hidden = (
            np.array([row[key] or 0 for row in rows])
            for key in ("delay_seconds", "loss", "hidden_delay_seconds")
        )
        delayed, lossy = (
            sum(reason in row["warnings"] for row in rows)
            for reason in ("hidden_delay", "hidden_loss")
        )
        down = sum(row["status"] == "down" for row in rows)
        print(
            f"{node} {link:10} {len(rows):9} {delay.mean() * 1e3:9.1f} {loss.mean():5.1%}"
            f" {hidden.max() * 1e3:16.3f} {delayed:13} {lossy:12} {down:5}"
        )
