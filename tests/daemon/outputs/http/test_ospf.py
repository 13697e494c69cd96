"""What is said of the routers' OSPF costs, against every path under many complete sets of costs."""

import random
from collections import Counter
from types import SimpleNamespace

import msgspec
import pytest

from daemon.cli.display.explanation import explained
from daemon.cli.display.routes import route_in_words
from daemon.config.routers import FrrSettings, RouterInterface
from daemon.outputs.http.ospf import Explanation, Route
from daemon.outputs.http.ospf_choice import ospf_choice
from daemon.outputs.routers.router import CostStatus
from tests.daemon.outputs.http.serving import serving, snapshot_of
from tests.estimator.test_routes import edge

TRIANGLE = [edge("a", "c", 0.001), edge("a", "b", 0.002), edge("b", "c", 0.002)]


def router(node, costs, *, base=10, dry_run=False, status=None, **state):
    """`costs` are by link. The interface of a link is named after it."""
    interfaces = tuple(RouterInterface(name=f"if-{name}", link=name, cost=base) for name in costs)
    settings = FrrSettings(node=node, interfaces=interfaces, dry_run=dry_run)
    statuses = [
        CostStatus("ospf", f"if-{name}", name, base, cost)._replace(**status or {})
        for name, cost in costs.items()
    ]
    state = {"problem": None, "held_off": None} | state
    return SimpleNamespace(settings=settings, statuses=statuses, **state)


def simple_paths(links, at, target, visited=()):
    if at == target:
        yield ()
        return
    for each in links:
        if each.node == at and each.peer not in visited:
            for rest in simple_paths(links, each.peer, target, (*visited, at)):
                yield each.link, *rest


def test_a_verdict_holds_whatever_the_unknown_costs_are():
    rng, verdicts = random.Random(1), Counter()
    for _ in range(300):
        views = [edge(*rng.sample("abcd", 2), rng.uniform(1, 5), name=f"l{n}") for n in range(9)]
        snapshot = snapshot_of([*views, edge("a", "d", rng.uniform(1, 9), name="direct")])
        share = rng.choice((0.6, 1))
        known = [each for each in snapshot.links if rng.random() < share]
        costs = {each.link: rng.randint(1, 4) for each in known}
        routers = [router(each.node, {each.link: costs[each.link]}) for each in known]
        route = snapshot.network.route("a", "d")
        choice = ospf_choice(routers, snapshot, route)
        if choice is None:
            assert costs.keys().isdisjoint(route.links)
            continue
        verdicts[choice.verdict] += 1
        others = set(simple_paths(snapshot.links, "a", "d")) - {route.links}
        for _ in range(20):
            true = {each.link: rng.choice((1, 1, 3, 1000)) for each in snapshot.links} | costs
            own = sum(map(true.get, route.links))
            best = min((sum(map(true.get, path)) for path in others), default=float("inf"))
            truth = "same" if own < best else "equal" if own == best else "other"
            assert choice.verdict in ((truth,) if share == 1 else (truth, "unknown"))
    assert min(verdicts[each] for each in ("same", "equal", "other", "unknown")) >= 10


async def asked(routers, path, kind):
    async with serving(TRIANGLE) as (client, context):
        context.routers = routers
        async with client.get(path) as response:
            return msgspec.json.decode(await response.read(), type=kind)


@pytest.mark.parametrize(
    ("routers", "words"),
    [
        ([router("a", {"a-c": 10, "a-b": 10})], "choose this path too, at 10."),
        ([router("a", {"a-c": 99, "a-b": 10}, dry_run=True)], "choose this path too, at 10."),
        (
            [router("a", {"a-c": 50, "a-b": 10})],
            "may choose another path: the OSPF cost of this one is 50, and that of a -> b -> c"
            " (over a-b, b-c) is at least 11.",
        ),
        (
            [router("a", {"a-c": 50, "a-b": 10}), router("b", {"b-c": 10})],
            "choose another path: the OSPF cost of a -> b -> c (over a-b, b-c) is lower by 30.",
        ),
        (
            [router("a", {"a-c": 20, "a-b": 10}), router("b", {"b-c": 10})],
            "which has the same OSPF cost of 20.",
        ),
    ],
)
async def test_the_route_says_what_the_routers_choose(routers, words):
    route = await asked(routers, "/v1/route?from=a&to=c", Route)
    assert words in " ".join(route_in_words(route, None).split())


@pytest.mark.parametrize("routers", [[], [router("a", {"a-c": None})], [router("b", {"b-c": 1})]])
async def test_without_a_cost_on_the_route_nothing_is_said(routers):
    route = await asked(routers, "/v1/route?from=a&to=c", Route)
    assert route.ospf is None
    assert "OSPF" not in route_in_words(route, None)


@pytest.mark.parametrize(
    ("cost", "state", "words"),
    [
        (27, {}, "The OSPF cost of if-a-c on frr:a is 27. Its base cost is 10."),
        (27, {"dry_run": True}, "would be 27, but this is a dry run"),
        (27, {"status": {"protocol": "isis"}}, "The IS-IS cost of if-a-c on frr:a is 27."),
        (10, {"status": {"routing": "paused"}}, "The config has paused this interface."),
        (99, {"status": {"operator_holds": "it is 99"}}, "left to the operator, because it is 99."),
        (27, {"held_off": "a rollback is pending"}, "written for now: a rollback is pending."),
        (None, {"problem": "no answer"}, "not known now. Its base cost is 10. The last attempt"),
    ],
)
async def test_explain_gives_the_ospf_cost(cost, state, words):
    routers = [router("a", {"a-c": cost, "a-b": 11}, **state), router("b", {"a-c": 12})]
    explanation = await asked(routers, "/v1/links/a/a-c/explain", Explanation)
    assert len(explanation.ospf) == 1
    assert words in " ".join(explained(explanation, unicode=True).split())
