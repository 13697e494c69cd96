import itertools
import math
import random

import numpy as np
import pytest
from msgspec import structs

from estimator import ClassEstimate, LinkEstimate, Settings, Snapshot, UnknownNameError
from estimator.delay.distribution import LEVELS, Delays
from estimator.view import LinkView


def edge(node, peer, cost, status="ok", name=None, queueing=0.0):
    """A link whose packets meet `cost` plus an exponential wait of mean `queueing`."""
    up = status in ("ok", "overloaded")
    delays = Delays(cost + queueing, cost - queueing * np.log1p(-LEVELS), "measured")
    measured = {"delay_seconds": cost, "loss": 0.1, "packet_delay_seconds": delays.summary()}
    estimate = LinkEstimate(
        ts=0,
        node=node,
        link=name or f"{node}-{peer}",
        peer=peer,
        status=status,
        cost_seconds=cost,
        **(measured if up else {}),
    )
    return LinkView(estimate, delays if up else None)


def network_of(links):
    return Snapshot(now=0, ts=0, settings=Settings(), links=links).network


def random_links(seed, count=26, names="abcdefgh"):
    rng = random.Random(seed)
    statuses = ("ok", "ok", "ok", "overloaded", "stale", "down")
    return [
        edge(*rng.sample(names, 2), rng.choice((1, 1.02, 2, 5)) / 1e3, rng.choice(statuses), str(n))
        for n in range(count)
    ]


def floyd_warshall(links, nodes):
    """The least (stale links, cost) between all pairs."""
    best = {(a, b): (0, 0.0) if a == b else (math.inf, 0) for a in nodes for b in nodes}
    for each in (link.estimate for link in links if link.estimate.status != "down"):
        pair = each.node, each.peer
        best[pair] = min(best[pair], (each.status == "stale", each.cost_seconds))
    for via, a, b in itertools.product(nodes, repeat=3):
        best[a, b] = min(best[a, b], tuple(map(sum, zip(best[a, via], best[via, b], strict=True))))
    return {pair: cost if stale < math.inf else None for pair, (stale, cost) in best.items()}


@pytest.mark.parametrize("seed", range(12))
def test_routes_tables_and_costs_agree_with_floyd_warshall(seed):
    links = random_links(seed)
    network, by_name = network_of(links), {link.estimate.link: link.estimate for link in links}
    for (a, b), cost in floyd_warshall(links, network.nodes).items():
        route = network.route(a, b)
        assert route.reachable == (cost is not None)
        assert route.cost_seconds == pytest.approx(cost)
        assert network.costs(a)[b] == pytest.approx(cost)
        hops = [(by_name[name].node, by_name[name].peer) for name in route.links]
        assert hops == list(itertools.pairwise(route.path))
        entries = [(each.link, each.cost_seconds) for each in network.table(a) if each.to == b]
        assert entries == [(name, pytest.approx(cost)) for name in route.links[:1]]
        assert network.next_links(a).get(b) == next(iter(route.links), None)


@pytest.mark.parametrize("seed", range(12))
def test_no_mix_of_alternative_next_hops_can_loop(seed):
    network = network_of(random_links(seed, count=45))
    hops = {
        (node, entry.to): {hop.next_hop for hop in (entry, *entry.alternatives)}
        for node in network.nodes
        for entry in network.table(node, tolerance=3)
    }
    assert any(len(choices) > 1 for choices in hops.values())
    for source, target in hops:
        reached = {source}
        for _ in network.nodes:
            reached = {hop for node in reached - {target} for hop in hops[node, target]}
        assert reached <= {target}


def test_a_stale_link_is_the_last_resort_and_its_delay_is_unknown():
    stale = edge("a", "b", 0.001, "stale")
    assert network_of([stale, edge("a", "c", 9), edge("c", "b", 9)]).route("a", "b").path == (
        "a",
        "c",
        "b",
    )
    route = network_of([stale]).route("a", "b")
    assert (route.status, route.cost_seconds, route.delay_seconds) == ("stale", 0.001, None)
    assert route.packet_delay_seconds.p99 is None


def test_alternatives_are_the_near_equal_paths():
    ways = {"x": 1.0, "y": 1.05, "z": 1.5}
    network = network_of(
        [e for via, cost in ways.items() for e in (edge("a", via, cost), edge(via, "b", cost))]
    )
    route = network.route("a", "b", alternatives=5)
    assert [each.path[1] for each in (route, *route.alternatives)] == ["x", "y"]
    assert route.loss == pytest.approx(0.19)
    (entry,) = (each for each in network.table("a") if each.to == "b")
    assert [(hop.next_hop, hop.cost_seconds) for hop in entry.alternatives] == [
        ("y", pytest.approx(2.1))
    ]


def test_routing_by_p99_combines_distributions_rather_than_adding_percentiles():
    # Three waits of mean 1 have a p99 of 8.41, where their p99s add up to 13.8.
    chain = [edge(a, b, 1, queueing=1) for a, b in itertools.pairwise("axyb")]
    network = network_of([*chain, edge("a", "b", 1, queueing=2.6)])
    assert network.route("a", "b").path == ("a", "b")
    route = network.route("a", "b", by="p99")
    assert route.path == tuple("axyb")
    assert route.packet_delay_seconds.p99 == pytest.approx(3 + 8.406, rel=0.005)


def test_a_link_without_a_peer_is_not_routed_over_and_unknown_nodes_are_named():
    network = network_of([edge("a", None, 1), edge("b", "a", 1)])
    assert not network.route("a", "b").reachable
    assert network.route("a", "a").path == ("a",)
    with pytest.raises(UnknownNameError, match="'B'; did you mean 'b'"):
        network.route("a", "B")


def test_of_equally_cheap_parallel_links_the_first_by_name_is_taken():
    costs = {"w": 2, "z": 1, "x": 1, "y": 1}
    network = network_of([edge("a", "b", cost, name=name) for name, cost in costs.items()])
    assert network.route("a", "b").links == ("x",)


def test_a_snapshot_puts_its_links_in_order():
    names = [f"n{number}" for number in range(500)]
    links = [edge(node, peer, 1) for node, peer in itertools.pairwise(names)]
    random.Random(0).shuffle(links)
    steps = Snapshot.in_steps(now=0, ts=0, settings=Settings(), links=links, nodes=["alone"])
    next(steps)
    with pytest.raises(StopIteration) as end:
        next(steps)
    snapshot = end.value.value
    assert list(snapshot.views) == sorted((x.estimate.node, x.estimate.link) for x in links)
    assert [link.estimate.link for link in snapshot.views_of("n10")] == ["n10-n11"]
    assert snapshot.network.costs("n0") == {"alone": None, **dict(zip(names, itertools.count()))}


def with_class(link, name, seconds, **figures):
    """The link with a class whose packets all take `seconds`."""
    delays = Delays(seconds, np.full(len(LEVELS), seconds), "measured")
    added = ClassEstimate(
        name=name, delay_seconds=seconds, loss=0.0, packet_delay_seconds=delays.summary(), **figures
    )
    estimate = structs.replace(link.estimate, classes=(*link.estimate.classes, added))
    return LinkView(estimate, link.delays, class_delays={**(link.class_delays or {}), name: delays})


def test_a_class_has_its_own_figures_where_a_link_knows_it_and_else_those_of_all_packets():
    first = with_class(edge("a", "b", 0.05, "overloaded"), "voice", 0.001)
    network = network_of([with_class(first, "bulk", 0.08, overloaded=True), edge("b", "c", 0.002)])
    voice, bulk = (network.route("a", "c", class_name=name) for name in ("voice", "bulk"))
    assert (voice.status, bulk.status) == ("ok", "overloaded")
    assert (voice.delay_seconds, voice.packet_delay_seconds.p99) == pytest.approx((0.003, 0.003))
    assert (voice.loss, voice.cost_seconds) == pytest.approx((0.1, 0.052))
    assert bulk.packet_delay_seconds.mean == pytest.approx(0.082)


def test_the_best_path_by_p99_depends_on_the_class():
    direct = with_class(edge("a", "c", 0.001, queueing=0.05), "voice", 0.001)
    network = network_of([direct, edge("a", "b", 0.005), edge("b", "c", 0.005)])
    assert network.route("a", "c", by="p99").path == ("a", "b", "c")
    assert network.route("a", "c", by="p99", class_name="voice").path == ("a", "c")


def test_an_unknown_class_is_an_error_that_names_the_known_ones():
    links = [with_class(edge("a", "b", 1), "voice", 1), edge("b", "c", 1)]
    snapshot = Snapshot(now=0, ts=0, settings=Settings(), links=links)
    with pytest.raises(UnknownNameError, match="unknown class 'vioce'; the classes are 'voice'"):
        snapshot.network.route("a", "b", class_name="vioce")
    with pytest.raises(UnknownNameError, match="no classes are reported"):
        snapshot.detail("b", "b-c", add_bps=1, class_name="voice")


def test_a_path_has_the_least_known_propagation_of_its_links():
    links = [edge(node, peer, 1) for node, peer in itertools.pairwise("abcd")]
    network = network_of(
        LinkView(structs.replace(link.estimate, propagation_basis=basis))
        for link, basis in zip(links, ("measured", "configured", "unknown"), strict=True)
    )
    bases = [network.route("a", target).propagation_basis for target in "abcd"]
    assert bases == [None, "measured", "configured", "unknown"]
