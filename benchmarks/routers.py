"""Checks of the router output that take too long for the tests. They need root, BIRD and FRR.

    python -m benchmarks.routers loop     # packets lost while two of FRR's costs change
    python -m benchmarks.routers large    # a bird.conf with a million prefixes
    python -m tests.support.guest sh -c \\
        'mount -t tmpfs none /mnt && TMPDIR=/mnt .venv/bin/python -m benchmarks.routers vrf'
"""

import asyncio
import os
import sys
import time

from tests.daemon.outputs.routers.driving import (
    costs,
    driven,
    estimate,
    metric,
    recorded,
    router_settings,
)
from tests.support.netns import Lab
from tests.support.polling import eventually
from tests.support.routers import RealBird, RealFrr, arrives_on, with_ipv6

RUNS = 3


async def loop(lab):
    """In a triangle with ab 10, ac 10 and bc 50, `a` sets ab to 12 and ac to 200."""
    hosts = a, b, c = [lab.host(name) for name in "abc"]
    for one, other in ((a, b), (a, c), (c, b)):
        lab.connect(one, other)
    target = "10.78.1.1"
    c.run(f"ip address add {target} dev lo")
    more = {
        a: "",
        b: "interface to-c\nip ospf cost 50\n",
        c: "interface to-b\nip ospf cost 50\ninterface lo\nip ospf area 0\n",
    }
    frr, *_ = (
        RealFrr(
            host,
            [f"to-{other.name}" for other in hosts if other is not host],
            point_to_point=True,
            more_config={"ospf": more[host]},
        )
        for host in hosts
    )
    await eventually(lambda: arrives_on(a, c, target) == arrives_on(b, c, target) == "to-a")
    receiver = c.receive()
    a.send(target, receiver.port, rate_bps=160e3, seconds=3600, frame_bytes=100)

    def set_at_once(ab, ac):
        frr.configure(
            "interface to-b", f"ip ospf cost {ab}", "interface to-c", f"ip ospf cost {ac}"
        )

    async def longest_gap(since):
        await asyncio.sleep(15)
        assert arrives_on(a, c, target) == "to-b"
        sent, _ = receiver.packets(since=since - 1)
        return max(sent[1:] - sent[:-1])

    for _ in range(RUNS):
        await asyncio.sleep(15)
        start = time.time()
        set_at_once(12, 200)
        print(f"in one vtysh call: no packet arrives for {await longest_gap(start):.2f} s")
        set_at_once(10, 10)
        await asyncio.sleep(15)
        start, output = time.time(), recorded(router_settings("to-b", "to-c", **frr.settings))
        async with driven(output, estimate("to-b", 1.2), estimate("to-c", 20)):
            print(f"by linkdelay:      no packet arrives for {await longest_gap(start):.2f} s")


async def large(lab):
    a = lab.host("a")
    lab.connect(a, lab.host("b"))
    prefixes = [f"{n >> 16 | 16}.{n >> 8 & 255}.{n & 255}.0/24" for n in range(1_000_000)]
    bird = RealBird(a, ["to-b"], "define MANY = [\n" + ",\n".join(prefixes) + "];")
    output = recorded(router_settings("to-b", **bird.settings, check_interval_seconds=1))
    async with driven(output, estimate("to-b", 1)) as feed:
        for cost in (20, 30, 40):
            start, cpu = time.monotonic(), time.process_time()
            feed.links = [estimate("to-b", cost / 10)]
            await eventually(lambda cost=cost: costs(output) == {"to-b": cost}, seconds=200)
            seconds, cpu = time.monotonic() - start, time.process_time() - cpu
            print(
                f"cost {cost} is set after {seconds:.1f} s, with {cpu:.2f} s of this process's CPU"
            )
    print(f"{output.failures} failed attempts")


async def vrf(lab):
    """`a` reaches `b` over two links in the VRF red, and has a third in the default VRF."""
    a, b, client = (with_ipv6(lab.host(name)) for name in ("a", "b", "client"))
    a.run("ip link add red up type vrf table 10")
    for name in ("e0", "e1", "e2"):
        lab.connect(a, b, (name, name))
    gateway, _ = lab.connect(a, client)
    for name in ("e0", "e1", "to-client"):
        a.run(f"ip link set {name} master red")
    a.run("ip address add fe80::1/64 dev to-client")
    client.run(f"ip route add default via {gateway}")
    client.run("ip address add fd00::c dev to-a")
    client.run("ip -6 route add default via fe80::1 dev to-a")
    addresses = {"ospf": "10.78.1.1", "ospf6": "fd00::1", "isis": "10.78.1.2"}
    for address in addresses.values():
        b.run(f"ip address add {address} dev lo")
    of_b = {
        "ospf": f"interface lo\nip ospf area 0 {addresses['ospf']}\n",
        "ospf6": "interface lo\nipv6 ospf6 area 0\n",
        "isis": "interface lo\nip router isis core\nisis passive\n",
    }
    RealFrr(b, ["e0", "e1"], tuple(addresses), point_to_point=True, more_config=of_b)
    frr = RealFrr(a, ["e2"], tuple(addresses), point_to_point=True)
    for protocol, instance in {
        "ospf": "router ospf vrf red\nospf router-id 9.9.9.9",
        "ospf6": "router ospf6 vrf red\nospf6 router-id 9.9.9.9",
        "isis": "router isis red vrf red\nnet 49.0001.0000.0000.9999.00\nlsp-gen-interval 1",
    }.items():
        lines = frr.vtysh("show running-config", protocol).partition("interface e2\n")[2]
        lines = lines.partition("exit")[0].replace("core", "red").strip()
        command = {"ospf": "ip ospf cost", "ospf6": "ipv6 ospf6 cost", "isis": "isis metric"}
        stanzas = "interface e0", lines, "interface e1", lines, f"{command[protocol]} 20"
        frr.configure(instance, "exit", *stanzas, protocol=protocol)

    def ways():
        return {arrives_on(client, b, address) for address in addresses.values()}

    await eventually(lambda: ways() == {"e0"}, seconds=200)
    keys = {"interfaces": [{"name": "e*"}], "protocols": list(addresses), **frr.settings}
    output = recorded(router_settings(**keys, check_interval_seconds=2))
    async with driven(output, estimate("e0", 3), estimate("e1", 1), estimate("e2", 2)):
        await eventually(lambda: ways() == {"e1"} and len(output.changes) == 6, seconds=200)
        frr.configure("router ospf", "max-metric router-lsa administrative")
        await eventually(lambda: metric(output, "operator_holds") == {"e2": 1})
    await eventually(lambda: ways() == {"e0"}, seconds=200)
    print(*(each.reason for each in output.changes), sep="\n")
    print("the traffic of all three protocols left e0 and returned, in the VRF")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("loop", "large"):
        with Lab(command_seconds=300) as lab:
            os.environ["STATE_DIRECTORY"] = str(lab.folder)
            asyncio.run({"loop": loop, "large": large, "vrf": vrf}[name](lab))
