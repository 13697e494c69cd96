"""ALTO as a client meets it: from the directory on."""

import asyncio
import json
import math

import pytest
from msgspec import structs
from scipy import stats

from daemon.outputs.alto.service import MAX_LARGE_ANSWERS
from tests.daemon.outputs.http.serving import serving, snapshot_of
from tests.estimator.test_routes import edge, floyd_warshall, random_links

# Each link loses 10%, and its packets meet its cost and an exponential wait.
LINKS = [
    edge("a", "b", 0.001, queueing=0.002),
    edge("b", "c", 0.003, queueing=0.002),
    edge("c", "d", 0.005, "stale"),
    edge("c", "e", 0.001, "down"),
]
PREFIXES = {
    "a": ("127.0.0.0/8", "10.0.0.0/8"),
    "b": ("10.1.0.0/16",),
    "c": ("2001:db8::/32",),
    "silent": ("10.9.0.0/16",),
}


def kind(metric="routingcost", mode="numerical"):
    return {"cost-type": {"cost-mode": mode, "cost-metric": metric}}


async def ask(client, path, body=None):
    async with client.request("GET" if body is None else "POST", path, json=body) as response:
        assert response.status == 200, await response.text()
        return await response.json()


async def cost_map(client, *cost_type, **fields):
    return (await ask(client, "/alto/costmap", {**kind(*cost_type), **fields}))["cost-map"]


def with_loss(link, loss):
    return structs.replace(link, estimate=structs.replace(link.estimate, loss=loss))


def star(leaves):
    spokes = [(f"n{number}", "hub") for number in range(leaves)]
    return [edge(*ends, 0.001, queueing=0.001) for pair in spokes for ends in (pair, pair[::-1])]


@pytest.fixture
async def client():
    async with serving(LINKS, prefixes=PREFIXES) as (client, _):
        yield client


async def test_all_that_the_directory_offers_is_served_as_it_says(client):
    async with client.get("/alto") as response:
        assert response.headers["Content-Type"] == "application/alto-directory+json"
        directory = await response.json()
    types, resources = directory["meta"]["cost-types"], directory["resources"]
    map_id = directory["meta"]["default-alto-network-map"]
    vtag = (await ask(client, resources[map_id]["uri"]))["meta"]["vtag"]
    assert vtag["resource-id"] == map_id
    assert not any("." in name for name in resources)
    seen = set()
    for resource in resources.values():
        for name in resource.get("capabilities", {}).get("cost-type-names", [None]):
            body = {"cost-type": types.get(name), "endpoints": {"dsts": ["ipv4:10.1.0.1"]}}
            if "prop-types" in resource.get("capabilities", {}):
                body = {"properties": [f"{map_id}.pid"], "endpoints": ["ipv6:::1"]}
            accepts = resource.get("accepts")
            options = {"data": json.dumps(body), "headers": {"Content-Type": accepts}}
            async with client.request(
                "POST" if accepts else "GET", resource["uri"], **(options if accepts else {})
            ) as response:
                assert response.headers["Content-Type"] == resource["media-type"]
                meta = (await response.json())["meta"]
            assert name is None or meta["cost-type"].items() < types[name].items()
            assert "uses" not in resource or meta["dependent-vtags"] == [vtag]
            seen.add(resource["media-type"].removeprefix("application/alto-"))
    assert seen == {"networkmap+json", "costmap+json", "endpointcost+json", "endpointprop+json"}


async def test_the_network_map_is_complete_and_follows_the_nodes():
    async with serving([]) as (client, context):
        empty = await ask(client, "/alto/networkmap")
        assert empty["network-map"] == {"alto:default": {"ipv4": ["0.0.0.0/0"], "ipv6": ["::/0"]}}
        assert await cost_map(client, "lossrate", "ordinal") == {}
        context.snapshots.publish(snapshot_of([edge("a", "Łódź", 0.001)]))
        later = await ask(client, "/alto/networkmap")
        (pid,) = later["network-map"].keys() - {"a", "alto:default"}
        assert later["meta"] != empty["meta"]
        assert await cost_map(client) == {"a": {"a": 0, pid: 1000}, pid: {pid: 0}}


@pytest.mark.parametrize(
    ("operator", "level"), [("", 0.5), (":median", 0.5), (":p95", 0.95), (":p99.9", 0.999)]
)
async def test_delays_are_microseconds_of_the_paths_distribution(client, operator, level):
    costs = (await ask(client, f"/alto/costmap/delay-ow{operator}"))["cost-map"]
    one, two = stats.gamma([1, 2], scale=2000).ppf(level)
    assert costs.pop("a") == pytest.approx({"b": 1000 + one, "c": 4000 + two}, rel=2e-3)
    assert costs == {"b": {"c": pytest.approx(3000 + one)}, "c": {}, "d": {}, "e": {}}


async def test_a_stale_link_has_a_cost_but_no_measurements(client):
    async def from_a(metric):
        return (await cost_map(client, metric))["a"]

    assert await from_a("routingcost") == {"a": 0, "b": 1000, "c": 4000, "d": 9000}
    assert await from_a("delay-ow:mean") == {"b": 3000, "c": 8000}
    assert await from_a("lossrate") == pytest.approx({"b": 10, "c": 19})


async def test_no_loss_total_loss_and_unknown_loss():
    ends = zip(("ab", "bc", "cd"), (0.0, 1.0, None), strict=True)
    async with serving([with_loss(edge(*pair, 0.001), loss) for pair, loss in ends]) as (client, _):
        assert json.dumps((await cost_map(client, "lossrate"))["a"]) == '{"b": 0.0, "c": 100.0}'


@pytest.mark.parametrize("seed", range(6))
async def test_maps_follow_the_routes_even_among_equal_paths(seed):
    links = [with_loss(link, number / 100) for number, link in enumerate(random_links(seed, 40))]
    async with serving(links) as (client, context):
        costs, losses = await cost_map(client), await cost_map(client, "lossrate")
    network = context.snapshots.latest.network
    for (a, b), cost in floyd_warshall(links, network.nodes).items():
        assert costs[a].get(b) == (cost and pytest.approx(cost * 1e6))
        kept = math.prod(1 - int(name) / 100 for name in network.route(a, b).links)
        known = cost is not None and a != b
        assert losses[a].get(b) == (pytest.approx(100 - 100 * kept) if known else None)


async def test_filters_constraints_and_ranks(client):
    pids = {"srcs": ["a", "b", "a", "nobody", "silent"], "dsts": ["c", "d", "e"]}
    assert await cost_map(client, pids=pids, constraints=["gt 3000", "le 8e3"]) == {
        "a": {"c": 4000},
        "b": {"d": 8000},
    }
    assert await cost_map(client, "routingcost", "ordinal", pids=pids, future=1) == {
        "a": {"c": 2, "d": 4},
        "b": {"c": 1, "d": 3},
    }
    assert await cost_map(client, pids={"srcs": ["nobody"], "dsts": []}) == {}
    assert await cost_map(client, pids={"srcs": ["a"], "dsts": ["nobody"]}) == {"a": {}}
    assert (await cost_map(client, constraints=["eq 9000"]))["a"] == {"d": 9000}


async def test_endpoints(client):
    dsts = ["ipv4:10.1.2.3", "ipv4:10.1.0.0", "ipv6:2001:DB8::1", "ipv4:10.9.0.1", "ipv6:::2"]
    answer = await ask(client, "/alto/endpointcost", {**kind(), "endpoints": {"dsts": dsts}})
    expected = dict(zip(dsts, (1000, 1000, 4000), strict=False))
    assert answer["endpoint-cost-map"] == {"ipv4:127.0.0.1": expected}
    body = {"properties": ["network-map.pid"], "endpoints": dsts}
    found = (await ask(client, "/alto/endpointprop", body))["endpoint-properties"]
    assert [found[each]["network-map.pid"] for each in dsts] == [*"bbc", "silent", "alto:default"]


@pytest.mark.parametrize(
    ("body", "code", "field", "value"),
    [
        *((text, "SYNTAX", None, None) for text in (b"", b"{", b"[]", b'"\xff"', b"[" * 200_000)),
        ({}, "MISSING_FIELD", "cost-type", None),
        ({"cost-type": {"cost-mode": "ordinal"}}, "MISSING_FIELD", "cost-type/cost-metric", None),
        (kind(), "MISSING_FIELD", "endpoints", None),
        (kind(5), "INVALID_FIELD_TYPE", "cost-type/cost-metric", None),
        (kind("hop` - at `$.x"), "INVALID_FIELD_VALUE", "cost-type/cost-metric", "hop` - at `$.x"),
        (kind(mode="foo"), "INVALID_FIELD_VALUE", "cost-type/cost-mode", "foo"),
        ({"constraints": ["lt nan"]}, "INVALID_FIELD_VALUE", "constraints", "lt nan"),
        ({"constraints": "lt 1"}, "INVALID_FIELD_TYPE", "constraints", None),
        ({**kind(), "endpoints": {}}, "INVALID_FIELD_VALUE", "endpoints", None),
        *(
            (
                {**kind(), "endpoints": {"srcs": [bad]}},
                "INVALID_FIELD_VALUE",
                "endpoints/srcs",
                str(bad),
            )
            for bad in (7, "10.0.0.1", "ipv4:::1", "ipv4:10.0.0.256", "ipv6:::1\n")
        ),
    ],
    ids=lambda each: str(each)[:20],
)
async def test_errors_are_the_rfcs(client, body, code, field, value):
    data = body if isinstance(body, bytes) else json.dumps(body)
    async with client.post("/alto/endpointcost", data=data) as response:
        assert (response.status, response.content_type) == (400, "application/alto-error+json")
        meta = (await response.json())["meta"]
    assert (meta["code"], meta.get("field"), meta.get("value")) == (f"E_{code}", field, value)


async def test_what_is_too_large_is_refused_and_not_offered():
    async with serving(star(100), prefixes={"hub": ("::/0",)}) as (client, _):
        offered = (await ask(client, "/alto"))["resources"]
        assert "cost-map-delay-ow:mean" in offered
        assert "cost-map-delay-ow" not in offered
        many = [f"ipv6:::{number}" for number in range(2001)]
        for path, body, cause in (
            ("costmap", kind("delay-ow"), "10201 pairs are too many"),
            ("costmap", {**kind(), "pids": {"srcs": ["a"] * 10_001}}, "length <= 10000"),
            ("endpointcost", {**kind(), "endpoints": {"srcs": many, "dsts": many}}, "4004001"),
        ):
            async with client.post(f"/alto/{path}", json=body) as response:
                assert response.status == 400
                assert cause in (await response.json())["error"]
        assert len((await cost_map(client, "delay-ow", pids={"srcs": ["n0"]}))["n0"]) == 100


async def test_routes_are_answered_while_large_maps_are_made_and_a_further_one_is_refused():
    async with serving(star(999)) as (client, _):
        asked = [
            asyncio.create_task(client.get("/alto/costmap/delay-ow:mean"))
            for _ in range(MAX_LARGE_ANSWERS + 1)
        ]
        (refused,), working = await asyncio.wait(asked, return_when=asyncio.FIRST_COMPLETED)
        assert (refused.result().status, refused.result().headers["Retry-After"]) == (503, "5")
        for _ in range(5):
            assert (await ask(client, "/v1/route?from=n0&to=n1"))["path"] == ["n0", "hub", "n1"]
        assert all(task.cancel() for task in working)
        # Those who hang up give their places back.
        some = {"srcs": [f"n{number}" for number in range(11)]}
        async with asyncio.timeout(40):
            while (
                got := await client.post("/alto/costmap", json={**kind(), "pids": some})
            ).status == 503:
                got.close()
        assert (await got.json())["cost-map"]["n10"]["n998"] == 2000


async def test_a_map_that_takes_too_long_is_an_error_and_not_half_an_answer():
    async with (
        serving(star(69), timeout_seconds=0.01) as (client, _),
        client.get("/alto/costmap/delay-ow") as response,
    ):
        assert response.status == 503
        assert "over 0.01 s" in (await response.json())["error"]
