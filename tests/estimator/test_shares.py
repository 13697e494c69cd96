import graphlib
import math
import random

import msgspec
import numpy as np
import pytest
from msgspec import structs

from benchmarks.routing.fluid import FluidNetwork, Queues
from benchmarks.shares.fluid import Loop, Reporting, outcome_of
from benchmarks.shares.optimum import optimal_loads
from estimator import (
    Advertiser,
    Engine,
    LinkEstimate,
    RouteShares,
    Settings,
    ShareSettings,
    UnknownNameError,
    decode_message,
)
from tests.estimator.reports import line, link, queued, report


class Wires:
    """Links of 1000 packets a second, whose loads and faults a test sets."""

    def __init__(self, links):
        # Each is (node, peer, propagation in ms), under its name.
        self.links, self.now = links, 0
        self.loads, self.losses, self.down, self.silent = {}, {}, set(), set()
        self._counters = {name: [0, 0] for name in links}

    def reports(self):
        self.now += 5
        nodes = {}
        for name, (node, peer, ms) in self.links.items():
            load, counters = self.loads.get(name, 0), self._counters[name]
            counters[0] += round(5000 * load)
            counters[1] += round(5000 * load * self.losses.get(name, 0))
            state = line(
                up=name not in self.down,
                queue_packets=round(load / (1.01 - load)),
                tx_packets=counters[0],
                tx_bytes=1500 * counters[0],
                drops=counters[1],
            )
            if name not in self.silent:
                each = link(state, name=name, peer=peer, propagation_seconds=ms / 1e3)
                nodes.setdefault(node, []).append(each)
        return [report(self.now, *links, node=node) for node, links in nodes.items()]

    def run(self, engine, ticks=1):
        for _ in range(ticks):
            for each in self.reports():
                assert engine.observe(each) is None
            snapshot = engine.tick(self.now)
        return snapshot


def triangle():
    return Wires({"direct": ("a", "c", 1), "first": ("a", "b", 1), "second": ("b", "c", 1)})


def random_wires(rng, nodes="abcdefg"):
    ring = [(a, b) for a, b in zip(nodes, nodes[1:] + nodes[0], strict=True)]
    pairs = ring + [rng.sample(nodes, 2) for _ in range(7)]
    both = [(*ends, rng.choice((0, 1, 1, 3))) for a, b in pairs for ends in ((a, b), (b, a))]
    return Wires({f"{a}{b}{number}": (a, b, ms) for number, (a, b, ms) in enumerate(both)})


def check_no_loop(wires, shares):
    """`shares` are those of each node. It gives the number of destinations that are split."""
    for target in shares:
        hops = {node: own.get(target, {}) for node, own in shares.items()}
        peers = {node: {wires.links[name][1] for name in parts} for node, parts in hops.items()}
        graphlib.TopologicalSorter(peers).prepare()
        assert all(peer == target or hops[peer] for each in peers.values() for peer in each)
    splits = [parts for own in shares.values() for parts in own.values()]
    assert all(math.isclose(sum(each.values()), 1) and min(each.values()) > 0 for each in splits)
    return sum(len(each) > 1 for each in splits)


@pytest.mark.parametrize("seed", range(4))
def test_shares_never_loop_and_reach_all_that_routes_reach_whatever_happens(seed):
    rng, engine, split = random.Random(seed), Engine(), 0
    wires = random_wires(rng)
    names = list(wires.links)
    for tick in range(40):
        wires.loads |= {name: rng.random() for name in rng.sample(names, 6)}
        if tick % 5 == 4:
            wires.down, wires.silent = set(rng.sample(names, 7)), set(rng.sample(names, 2))
            wires.losses = {rng.choice(names): 0.3}
            node, peer, ms = wires.links[name := rng.choice(names)]
            wires.links[name] = node, peer if name in wires.silent else "ab"[node == "a"], ms
        snapshot = wires.run(engine)
        shares = {node: snapshot.shares(node) for node in snapshot.own_nodes}
        split += check_no_loop(wires, shares)
        for node, own in shares.items():
            assert list(own) == list(snapshot.network.next_links(node))
            used = {name for parts in own.values() for name in parts}
            assert all(snapshot.link(node, name).status != "down" for name in used)
    assert split > 100


@pytest.mark.parametrize("seed", range(2))
def test_daemons_that_hear_late_of_each_other_make_no_loop(seed):
    rng, split, under_way = random.Random(seed), 0, []
    wires, groups = random_wires(rng), ["ab", "cde", "fg"]
    daemons = [(Engine(), Advertiser(nodes), nodes) for nodes in groups]
    for tick in range(30):
        wires.loads |= {name: rng.random() for name in rng.sample(list(wires.links), 9)}
        reports, shares = wires.reports(), {}
        for engine, advertiser, nodes in daemons:
            for each in reports:
                assert each.node not in nodes or engine.observe(each) is None
            for when, to, payload in under_way:
                if when == tick and to is engine:
                    engine.learn(decode_message(payload), now=wires.now, ts=wires.now)
            snapshot = engine.tick(wires.now)
            shares |= {node: snapshot.shares(node) for node in nodes}
            for _, message in advertiser.due(snapshot):
                others = [other for other, *_ in daemons if other is not engine]
                payload = msgspec.json.encode(message)
                under_way += [(tick + rng.randint(1, 3), other, payload) for other in others]
        # By then each has heard of every link.
        split += check_no_loop(wires, shares) if tick > 2 else 0
    assert split > 100


def test_an_idle_network_uses_its_best_paths_alone_also_after_a_rush():
    wires, engine = triangle(), Engine()
    idle = {"b": {"first": 1}, "c": {"direct": 1}}
    assert wires.run(engine).shares("a") == idle
    wires.loads = {"direct": 0.9}
    assert 0 < wires.run(engine, 2).shares("a")["c"]["first"] < 0.25
    wires.loads = {}
    assert wires.run(engine, 25).shares("a") == idle


def test_a_detour_that_was_only_known_first_does_not_keep_the_traffic():
    wires, engine = triangle(), Engine()
    wires.silent = {"direct"}
    assert wires.run(engine).shares("a")["c"] == {"first": 1}
    wires.silent = set()
    assert wires.run(engine).shares("a")["c"] == {"direct": 1}


def test_a_neighbour_whose_own_link_overflows_is_left_though_it_could_send_back():
    wires, engine = Wires(triangle().links | {"back": ("b", "a", 1)}), Engine()
    wires.loads = {"direct": 0.95}
    assert wires.run(engine, 7).shares("a")["c"]["first"] > 0.5
    wires.loads = {"direct": 0.9, "second": 1}
    assert wires.run(engine, 12).shares("a")["c"]["direct"] > 0.65


def test_equal_paths_start_with_equal_shares():
    wires = Wires({"one": ("a", "b", 1), "two": ("a", "b", 1), "longer": ("a", "b", 1.001)})
    snapshot = wires.run(Engine(), 3)
    assert snapshot.shares("a") == {"b": {"one": 0.5, "two": 0.5}}
    assert snapshot.share_table.to_peers()["a", "two"] == 0.5


@pytest.mark.parametrize("fault", ["down", "stale", "lossy"])
def test_a_faulty_link_loses_its_share_at_once_unless_nothing_else_is_left(fault):
    wires, engine = triangle(), Engine()
    wires.loads = {"direct": 0.1}
    before = wires.run(engine, 3)
    assert before.shares("a")["c"] == {"direct": 1}
    if fault == "stale":
        wires.silent = {"direct"}
        wires.run(engine, 3)
    wires.down, wires.losses = {"direct"} if fault == "down" else set(), {"direct": 0.2}
    after = wires.run(engine)
    assert after.shares("a")["c"] == {"first": 1}
    assert after.share_table.moved_since(before.share_table)["a"].tolist() == [0, 0, 1]
    wires.down.add("second")
    assert wires.run(engine).shares("a").get("c") == (None if fault == "down" else {"direct": 1})


def test_a_link_that_overflows_gives_up_its_share_by_steps():
    wires, engine = triangle(), Engine()
    wires.run(engine, 2)
    wires.loads, wires.losses = {"direct": 1}, {"direct": 0.2}
    assert wires.run(engine).shares("a")["c"]["direct"] == pytest.approx(0.9, abs=0.01)


def test_no_figures_are_acted_on_twice():
    wires, engine = triangle(), Engine()
    wires.loads = {"direct": 0.9}
    shares = wires.run(engine, 2).shares("a")
    assert engine.tick(wires.now + 5).shares("a")["c"] == pytest.approx(shares["c"])


def test_a_large_network_has_shares_only_for_the_nodes_that_are_named():
    def snapshot(nodes, named=None):
        engine = Engine(Settings(shares=ShareSettings(nodes=named)))
        for number in range(nodes - 1):
            engine.observe(queued(1, node=str(number), peer=str(number + 1)))
        return engine.tick(5)

    assert len(snapshot(100).shares("0")) == 99
    assert len(snapshot(101, ("0", "absent")).shares("0")) == 100
    for without in (snapshot(101), snapshot(101, ("1",)), snapshot(3, ())):
        with pytest.raises(UnknownNameError, match=r"no shares are kept for node '0'.*\[shares\]"):
            without.shares("0")


def test_a_link_of_a_released_daemon_is_avoided_when_it_is_full():
    wires, engine, other = triangle(), Engine(), Engine()
    wires.links["direct"], wires.loads = ("a", "c", 9), {"second": 0.9}
    for _ in range(6):
        for each in wires.reports():
            (engine if each.node == "a" else other).observe(each)
        ((_, message),) = Advertiser("old").due(other.tick(wires.now))
        message.links[0] = structs.replace(message.links[0], marginal_delay_seconds=None)
        engine.learn(message, now=wires.now, ts=wires.now)
        shares = engine.tick(wires.now).shares("a")["c"]
    assert 0.3 < shares["direct"] < 0.6


# The traffic from 0 to 1 needs a detour that leads away from 1 at first.
KITE = FluidNetwork.two_way(
    "kite",
    [(0, 1, 0.002), (0, 2, 0.003), (2, 3, 0.002), (3, 1, 0.002), (2, 4, 0.001), (4, 1, 0.006)],
    np.array([[0, 1.3, 0, 0, 0], [0.2, 0, 0, 0, 0], [0, 0.5, 0, 0, 0], [0] * 5, [0] * 5]),
)


@pytest.mark.parametrize(
    ("rate_bps", "reporting"), [(12e6, Reporting()), (1e9, Reporting(late=1))], ids=str
)
def test_shares_come_near_the_least_delay_and_stay_there(rate_bps, reporting):
    network = KITE.at_rate(rate_bps)
    loop = Loop(network, reporting)
    delay, loss, moved = np.mean([loop.step() for _ in range(100)][60:], axis=0)
    assert delay < 1.05 * outcome_of(network, Queues.under(optimal_loads(network))).delay_seconds
    assert (loss < 0.001, moved < 0.01) == (True, True)


def uplink(rate_bps, load, status="ok", **figures):
    seconds = 12000 / rate_bps
    return LinkEstimate(
        ts=0,
        node="a",
        link="",
        peer=None,
        status=status,
        idle_cost_seconds=seconds,
        utilization=min(load, 1),
        marginal_delay_seconds=seconds * max(load, 1) / max(1 - load, 0.03) ** 2,
        **figures,
    )


def settled(shares, traffic_bps, steps, noise=0.0, overflow=()):
    """The share of the faster of two uplinks at each step."""
    rng, fast, found = random.Random(0), 1.0, []
    for _ in range(steps):
        carried = {"fast": (6e6, fast * traffic_bps), "slow": (2e6, (1 - fast) * traffic_bps)}
        links = {
            name: uplink(rate, bps / rate * rng.lognormvariate(0, noise))
            for name, (rate, bps) in carried.items()
        }
        found.append(fast := shares.update(links, overflow)["fast"])
    return np.array(found)


def test_a_noisy_split_is_steady_at_the_square_root_rule_and_still_follows_a_change():
    # The spare capacities are as the square roots of the rates (Kleinrock).
    best = (6 - 2.4 * 6**0.5 / (6**0.5 + 2**0.5)) / 5.6
    shares = RouteShares()
    found = settled(shares, 5.6e6, 200, noise=0.2)[20:]
    assert found.mean() == pytest.approx(best, abs=0.03)
    assert found.std() < 0.04
    filled = {"fast": uplink(6e6, 1.2), "slow": uplink(2e6, 0.5)}
    assert [shares.update(filled)["fast"] for _ in range(12)][-1] < 0.5


def test_an_overflow_link_carries_only_what_the_other_has_no_room_for():
    assert settled(RouteShares(), 5e6, 30, overflow={"slow"}).min() == 1
    assert settled(RouteShares(), 6.5e6, 90, overflow={"slow"})[-1] == pytest.approx(0.83, abs=0.02)
    failed = {"fast": uplink(6e6, 0, "down"), "slow": uplink(2e6, 0)}
    assert RouteShares({"fast": 1}).update(failed, {"slow"}) == {"fast": 0, "slow": 1}
    assert RouteShares().update({"fast": failed["fast"]}) == {"fast": 0}


def test_a_much_slower_link_is_not_swamped_by_its_first_step():
    links, rates = {"main": uplink(1e9, 1), "backup": uplink(1e7, 0)}, {"main": 1e9, "backup": 1e7}
    assert 0 < RouteShares().update(links, rates_bps=rates)["backup"] < 0.005
    links["main"], rates["main"] = structs.replace(links["main"], utilization=None), 2e15
    assert RouteShares().update(links, rates_bps=rates)["backup"] > 0.05


def test_hidden_loss_is_a_fault_unless_a_hidden_queue_explains_it():
    lossy = uplink(6e6, 0.2, loss=0.1, hidden_loss=0.1)
    for link_, share in ((lossy, 0), (structs.replace(lossy, warnings=("hidden_delay",)), 1)):
        assert RouteShares().update({"fast": link_, "slow": uplink(2e6, 0)})["fast"] == share
