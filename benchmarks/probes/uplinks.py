"""What home and mobile uplinks meet: NAT, firewalls, dropouts, sick targets and odd reflectors.

Each link has one fault. All start together, and those that can be undone end together.
"""

import itertools
import json
import socket
import threading
import time
from pathlib import Path
from types import SimpleNamespace

from benchmarks.probes.agents import lose, replay, start_agent
from benchmarks.probes.tunnel import Tunnel
from tests.daemon.sources.probe.agents import drop, translate_to
from tests.daemon.sources.probe.wire import Foreign
from tests.support.netns import Lab

QUIET_SECONDS, FAULT_SECONDS, AFTER_SECONDS = 30, 180, 90
# A link's loss is scored from this long after its fault has started.
SETTLED_SECONDS = 60
TARGETS = [f"10.91.0.{n}" for n in range(1, 4)]
# Each link, with what is done to it and what should be seen.
LINKS = {
    "no-address": "its address is removed: probes_unsent and down",
    "firewall": "its output is dropped: probes_unsent and down",
    "table": "its default route is behind a rule: no loss",
    "nat": "the NAT's address changes: a short outage at most",
    "nat-echo": "the same, by ICMP echo",
    "one-sick": "one of three echo targets stops answering: no loss",
    "all-sick": "all three stop: down",
    "loss2": "2% forward loss",
    "dropouts": "1.5 s of outage in every 20 s: 7.5% loss",
    "duplicates": "every packet arrives twice, and 30% of the copies are lost: 9% loss",
    "copying": "30% forward loss, to a reflector that copies numbers and follows up",
    "counting": "30% loss on the way back, from one that counts and does not follow up: no loss",
    "no-clock": "38-byte replies without receive times: round trips, and no loss",
}


def record(folder: Path) -> None:
    with Lab() as lab:
        a, b, nat = map(lab.host, ("a", "b", "nat"))
        tunnels = {name: Tunnel(a, b, name, 0.02) for name in ("dropouts", "duplicates")}
        near, far = {}, {}
        for name in (each for each in LINKS if each not in tunnels):
            near[name], far[name] = lab.connect(a, nat if "nat" in name else b, (name, name))
        targets = dict.fromkeys(LINKS, ("true",)) | {"table": TARGETS[:1]}
        for target in TARGETS:
            b.run(f"ip address add {target} dev lo")
        b.run("sysctl -qw net.ipv4.conf.all.arp_ignore=1")
        a.run(f"ip route add default via {far['table']} table 7")
        a.run(f"ip rule add from {near['table']} table 7")
        for metric, name in enumerate(("one-sick", "all-sick")):
            a.run(f"ip route add 10.91.0.0/24 via {far[name]} metric {metric}")
            targets[name] = TARGETS
        for name in ("nat", "nat-echo"):
            outside, target = lab.connect(nat, b, (f"{name}-out", name))
            a.run(f"ip route add {target} via {far[name]}")
            b.run(f"ip route append 10.90.0.0/24 via {outside}")
            targets[name], far[name] = [target], target
        translate_to(nat, "10.90.0.1")
        for name, reflector in {
            "nat": Foreign(itertools.count()),
            "copying": Foreign(follows_up=True),
            "counting": Foreign(itertools.count()),
            "no-clock": Foreign(clock=lambda received, sent, request: (0, sent), length=38),
        }.items():
            _serve(b, name, reflector)
        # Each link is probed as often as if it were the host's only one.
        (config := folder / "agent.toml").write_text("[agent]\nprobe_hz = 10\n")
        answered = "no-address", "firewall", "loss2", *tunnels
        start_agent(b, folder, *(f"{name},probe=true" for name in answered), config=config)
        flags = (f"{name},peer=b,probe={',probe='.join(targets[name])}" for name in LINKS)
        start_agent(a, folder, *flags, config=config)

        time.sleep(QUIET_SECONDS)
        start = time.time()
        a.run("ip address flush dev no-address")
        drop(a, "output", "oifname firewall")
        translate_to(nat, "10.90.0.2")
        drop(b, "input", "ip saddr 10.90.0.1")
        drop(b, "input", f"iifname one-sick ip daddr {TARGETS[0]}")
        tunnels["duplicates"].copies = 2
        lose(a, "counting", 30)
        for name, percent in {"all-sick": 100, "loss2": 2, "duplicates": 30, "copying": 30}.items():
            lose(b, name, percent)
        for _ in range(FAULT_SECONDS // 20):
            for tunnels["dropouts"].copies, seconds in ((0, 1.5), (1, 18.5)):
                time.sleep(seconds)
        end = time.time()
        a.run(f"ip address add {near['no-address']}/30 dev no-address")
        for host in (a, b):
            host.run("nft flush ruleset")
        time.sleep(AFTER_SECONDS)
        (folder / "times.json").write_text(json.dumps([start, end]))


def _serve(host, interface: str, reflector: Foreign) -> None:
    with host.entered():
        server = host.lab.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    server.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
    server.bind(("", 862))

    def answer(request: bytes, sender: tuple[str, int]) -> None:
        def send(reply: bytes, _: bytes) -> SimpleNamespace:
            server.sendto(reply, sender)
            return SimpleNamespace(left_ns=now_ns)

        received_ns, now_ns = time.time_ns(), time.time_ns()
        reflector.reflect(request, send, received_ns=received_ns, now_ns=now_ns)

    def run() -> None:
        while True:
            answer(*server.recvfrom(2000))

    threading.Thread(target=run, daemon=True).start()


def score(folder: Path) -> None:
    start, end = json.loads((folder / "times.json").read_text())
    estimates = [each for each in replay(folder) if each["node"] == "a"]
    for name, expected in LINKS.items():
        rows = [each for each in estimates if each["link"] == name and each["ts"] > start]
        loss = [each["loss"] for each in rows if start + SETTLED_SECONDS < each["ts"] <= end]
        known = sorted(each for each in loss if each is not None)
        found = [f"loss {known[0]:.1%} to {known[-1]:.1%}"] if known else []
        signs = [(each["ts"], {*each["warnings"], each["status"]} - {"ok"}) for each in rows]
        for sign in sorted(set().union(*(seen for _, seen in signs))):
            times = [ts for ts, seen in signs if sign in seen]
            found.append(f"{sign} from {times[0] - start:.0f} s to {times[-1] - start:.0f} s")
        print(f"{name}: {expected}\n  {'; '.join(found)}")
    print(f"The faults were undone after {end - start:.0f} s.")
