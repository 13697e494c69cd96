"""One real FRR, and what its operator does to it."""

import re

import pytest

from daemon.config import load_config
from tests.daemon.outputs.routers.driving import (
    costs,
    driven,
    estimate,
    metric,
    recorded,
    router_settings,
)
from tests.support.daemon import linkdelay
from tests.support.polling import eventually
from tests.support.routers import RealFrr, with_ipv6

PROTOCOLS = "ospf", "ospf6", "isis"


def output_for(frr, names=(), **keys):
    return recorded(router_settings(*names, **frr.settings, check_interval_seconds=0.5, **keys))


@pytest.fixture
def frr(lab, request, no_spacing):
    """One FRR, whose neighbour runs no router."""
    a, b = with_ipv6(lab.host("a")), lab.host("b")
    a.addresses = {name: lab.connect(a, b, (name, name))[0] for name in ("wg0", "wg1")}
    return RealFrr(a, ["wg0"], getattr(request, "param", PROTOCOLS), point_to_point=True)


def running(*protocols):
    return pytest.mark.parametrize("frr", [protocols], indirect=True, ids=["+".join(protocols)])


async def test_what_the_operator_does_is_left_alone_until_it_is_undone(frr, caplog):
    address = frr.host.addresses["wg0"]
    output = output_for(frr, ["wg0"], protocols=PROTOCOLS)
    wg0, ospf, ospf6, isis = "interface wg0", "router ospf", "router ospf6", "router isis core"
    # Each round has one act for each protocol: its place, its command, and the words for it.
    rounds = [
        [
            (wg0, "ip ospf cost 65535", "65535, which linkdelay did not set"),
            (wg0, "ipv6 ospf6 cost 5", "5, which linkdelay did not set"),
            (wg0, "isis metric level-2 900", "two levels"),
        ],
        [
            (ospf, "max-metric router-lsa administrative", "`max-metric"),
            (ospf6, "stub-router administrative", "`stub-router"),
            (isis, "set-overload-bit", "`set-overload-bit`"),
        ],
        [(wg0, f"ip ospf cost 500 {address}", "one of its addresses")],
        # Without ldpd, FRR applies LDP sync only when it next works out the cost.
        [(ospf, f"mpls ldp-sync\n{wg0}\nip ospf cost 50", "LDP sync keeps its cost at 65535")],
    ]
    undo = {
        "ip ospf cost 65535": "ip ospf cost 10",
        "ipv6 ospf6 cost 5": "ipv6 ospf6 cost 10",
        "isis metric level-2 900": "isis metric 10",
        rounds[-1][0][1]: "no mpls ldp-sync",
    }

    def held():
        return {s.protocol: s.operator_holds for s in output.statuses if s.operator_holds}

    def in_force():
        return [costs(output, each).get("wg0") for each in PROTOCOLS]

    async with driven(output, estimate("wg0", 2)) as feed:
        await eventually(lambda: in_force() == [20] * 3)
        for ratio, acts in enumerate(rounds, 3):
            acts = dict(zip(PROTOCOLS, acts, strict=False))
            for protocol, (place, command, _) in acts.items():
                frr.configure(place, command, protocol=protocol)
            before = [frr.vtysh("show running-config", each) for each in acts]
            await eventually(lambda acts=acts: held().keys() == acts.keys())
            assert all(words in held()[each] for each, (*_, words) in acts.items()), held()
            feed.links = [estimate("wg0", ratio)]
            await feed.wait(30)
            assert [frr.vtysh("show running-config", each) for each in acts] == before
            for protocol, (place, command, _) in acts.items():
                frr.configure(place, undo.get(command, f"no {command}"), protocol=protocol)
            await eventually(lambda ratio=ratio: in_force() == [10 * ratio] * 3)
        frr.configure(wg0, "ip ospf cost 65535")
    assert [frr.costs(each)["wg0"] for each in PROTOCOLS] == [65535, 10, 10]
    assert not output.needs_restoring
    assert "wg0: OSPF cost is left to the operator, because it is 65535" in caplog.text
    assert sum(each.reason.endswith("is driven again.") for each in output.changes) == 8


@running("ospf", "isis")
async def test_a_saved_raised_cost_is_corrected_but_the_same_cost_by_hand_is_not(frr, tmp_path):
    def settles_at(cost, held):
        state = {"wg0": cost}, {"wg0": 1} if held else {}
        return eventually(lambda: (costs(output), metric(output, "operator_holds")) == state)

    output = output_for(frr, ["wg0"])
    async with driven(output, estimate("wg0", 3)):
        await settles_at(30, held=False)
        frr.write_memory()
    frr.kill()
    frr.start()
    assert frr.costs() == {"wg0": 30}

    with frr.host.entered():
        done = linkdelay("init", tmp_path / "new.toml", "--node", "other")
    assert "has the cost 30, which linkdelay raised from 10" in done.stdout
    [written] = load_config(tmp_path / "new.toml").routers
    assert (written.protocols, written.follow_delay) == (("ospf", "isis"), True)
    assert [(i.cost, i.ospf6_cost, i.isis_cost) for i in written.interfaces] == [(10, None, 10)]

    output = output_for(frr, ["wg0"])
    async with driven(output, estimate("wg0", 1)):
        await settles_at(10, held=False)
        frr.kill()
        frr.start()
        assert frr.costs() == {"wg0": 30}
        await eventually(lambda: frr.costs() == {"wg0": 10} and output.updates == 2)
        frr.configure("interface wg0", "ip ospf cost 30")
        await settles_at(30, held=True)
    assert frr.costs() == {"wg0": 30}


@running("ospf", "ospf6")
async def test_a_raised_cost_in_a_readable_config_is_corrected_after_a_reload_too(frr, caplog):
    output = output_for(frr, ["wg0"], config_file=str(frr.folder / "ospfd.conf"))
    async with driven(output, estimate("wg0", 3)) as feed:
        await eventually(lambda: output.updates)
        frr.write_memory()
        feed.links = [estimate("wg0", 1)]
        await eventually(lambda: output.updates == 2)
        frr.configure("interface wg0", "ip ospf cost 30")
        await eventually(lambda: output.updates == 3)
    assert caplog.text.count("frr.conf has the OSPF cost 30 for wg0") == 1
    assert caplog.text.count('add "ospf6" to protocols') == 1


@running("ospf", "isis")
async def test_tunnels_come_and_go_and_none_is_created_again(frr, caplog):
    output = output_for(frr, protocols=["ospf", "isis"], interfaces=[{"name": "*"}])
    frr.configure("interface lo", "ip ospf area 0")
    frr.configure("no router isis core", protocol="isis")
    async with driven(output, estimate("wg0", 2), estimate("wg1", 2)):
        await eventually(lambda: costs(output) == {"wg0": 20})
        assert output.problem == "isisd: its config has no `router isis`"
        frr.configure("interface wg1", "ip ospf cost 70", "ip ospf area 0")
        await eventually(lambda: costs(output) == {"wg0": 20, "wg1": 140})
        frr.host.run("ip link delete wg0")
        await eventually(lambda: "wg0" not in frr.costs() and output.updates == 3)
        frr.configure("no interface wg0")
        await eventually(lambda: len(output.statuses) == 1)
    assert "wg0" not in frr.vtysh("show running-config")
    assert frr.costs()["wg1"] == 70


@running("ospf")
async def test_each_instance_of_ospf_is_driven_and_drained_by_itself(frr):
    frr.kill()
    frr.socket.unlink()
    frr.daemons = {}
    frr.start()
    frr.daemons = {"ospf": "ospfd"}
    for number in (1, 2):
        config = f"router ospf {number}\nexit\ninterface wg{number - 1}\nip ospf {number} area 0\n"
        (frr.folder / f"ospfd-{number}.conf").write_text(config)
        frr.start_daemon("ospfd", number)
    # FRR has derived the cost 10 by itself, which is no drain by hand.
    output = output_for(frr, interfaces=[{"name": "wg0", "cost": 5}, {"name": "wg1", "cost": 10}])
    async with driven(output, estimate("wg0", 4), estimate("wg1", 3)):
        await eventually(lambda: costs(output) == {"wg0": 20, "wg1": 30})
        assert re.findall(r"Cost: (\d+)", frr.vtysh("show ip ospf 2 interface")) == ["30"]
        frr.configure("router ospf 2", "max-metric router-lsa administrative")
        await eventually(lambda: metric(output, "operator_holds") == {"wg1": 1})


@running("isis")
async def test_narrow_metrics_keep_their_range_and_a_level_that_is_off_its_metric(frr):
    lines = "isis circuit-type level-2-only", "isis metric level-2 20"
    frr.configure(
        "interface wg0", *lines, "router isis core", "metric-style narrow", protocol="isis"
    )
    output = output_for(frr, interfaces=[{"name": "wg0", "cost": 20}], protocols=["isis"])
    async with driven(output, estimate("wg0", 9)):
        await eventually(lambda: output.updates)
        shown = frr.vtysh("show running-config", "isis")
    assert "isis metric level-1 10\n isis metric level-2 62\n" in shown
