"""Three real FRRs in a triangle, each with OSPFv2, OSPFv3 and IS-IS. linkdelay drives `a`."""

import re
import time
from itertools import pairwise
from types import SimpleNamespace

import pytest

from tests.daemon.outputs.routers.driving import (
    black_hole,
    costs,
    driven,
    estimate,
    recorded,
    router_settings,
)
from tests.support.netns import Lab, why_no_namespaces
from tests.support.polling import eventually, wait_for
from tests.support.routers import RealFrr, arrives_on, with_ipv6

PROTOCOLS = "ospf", "ospf6", "isis"
# Each of these addresses of `b` is routed by one protocol.
ADDRESSES = {"ospf": "10.78.1.1", "ospf6": "fd00::1", "isis": "10.78.1.2"}
NORMAL = {"to-b": 10, "to-c": 10}


@pytest.fixture(scope="module")
def triangle():
    if reason := why_no_namespaces():
        pytest.skip(reason)
    with Lab() as lab:
        hosts = a, b, c = [with_ipv6(lab.host(name)) for name in "abc"]
        for one, other in ((a, b), (a, c), (c, b)):
            lab.connect(one, other)
        for address in ADDRESSES.values():
            b.run(f"ip address add {address} dev lo")
        a.run("ip address add fd00::a dev lo")
        of_b = {
            "ospf": f"interface lo\nip ospf area 0 {ADDRESSES['ospf']}\n",
            "ospf6": "interface lo\nipv6 ospf6 area 0\n",
            "isis": "interface lo\nip router isis core\nisis passive\n",
        }
        routers = [
            RealFrr(
                host,
                [f"to-{other.name}" for other in hosts if other is not host],
                PROTOCOLS,
                point_to_point=True,
                more_config=of_b if host is b else None,
            )
            for host in hosts
        ]

        def ways():
            """The interface on which a packet from `a` reaches `b`, by protocol."""
            return {name: arrives_on(a, b, address) for name, address in ADDRESSES.items()}

        wait_for(lambda: set(ways().values()) == {"to-a"}, "the routes", seconds=120)
        yield SimpleNamespace(frr=routers[0], neighbours=routers[1:], ways=ways)


def output_for(frr, names=tuple(NORMAL), **keys):
    return recorded(router_settings(*names, **frr.settings, check_interval_seconds=0.5, **keys))


async def test_traffic_of_every_protocol_leaves_a_bad_link_and_returns(triangle):
    frr = triangle.frr
    frr.configure("interface to-b", "isis metric 15", protocol="isis")
    interfaces = [{"name": "to-b", "cost": 10, "isis_cost": 15}, {"name": "to-*"}]
    output = output_for(frr, protocols=PROTOCOLS, interfaces=interfaces)
    async with driven(output, estimate("to-b", 3), estimate("to-c", 1, peer="c")) as feed:
        await eventually(lambda: set(triangle.ways().values()) == {"to-c"})
        assert [frr.costs(each)["to-b"] for each in PROTOCOLS] == [30, 30, 45]
        feed.links = [black_hole("to-b")]
        await eventually(lambda: len(output.changes) == 6)
        assert [frr.costs(each)["to-b"] for each in PROTOCOLS] == [65534, 65534, 16777214]
        assert costs(output, "isis") == {"to-b": 16777214, "to-c": 10}
    assert [frr.costs(each)["to-b"] for each in PROTOCOLS] == [10, 10, 15]
    await eventually(lambda: set(triangle.ways().values()) == {"to-a"})
    assert "to-b: IS-IS cost 16777214 to 15, because linkdelay is stopping." in [
        each.reason for each in output.changes
    ]


async def test_changes_are_spaced_and_ordered_also_across_a_restart(triangle):
    frr, links = triangle.frr, (estimate("to-b", 1.2), estimate("to-c", 20, peer="c"))
    written = []
    # A neighbour that drops an LSA then goes without it for longer than this test waits.
    for router in (frr, *triangle.neighbours):
        for name in router.interfaces:
            router.configure(f"interface {name}", "ip ospf retransmit-interval 99")

    def watched(output):
        write = output._router.write

        async def noting(new):
            start = time.monotonic()
            await write(new)
            written.append((start, time.monotonic(), *new.values()))

        output._router.write = noting
        return output

    def known_to_neighbours():
        own = re.search(r"router-id (\S+)", frr.vtysh("show running-config"))[1]
        shown = [each.vtysh(f"show ip ospf database router {own}") for each in triangle.neighbours]
        return [{int(cost) for cost in re.findall(r"Metric: (\d+)", each)} for each in shown]

    async with driven(watched(output_for(frr)), *links):
        await eventually(lambda: len(written) == 2)
        await eventually(lambda: known_to_neighbours() == [{12, 200}] * 2)
    again = watched(output_for(frr))
    await again.resume(60)
    assert await again.restore()
    assert [cost for *_, cost in written] == [200, 12, 10, 10, 200, 10]
    assert min(later[0] - earlier[1] for earlier, later in pairwise(written)) > 1.1
