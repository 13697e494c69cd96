"""The description against the router, and against what the real daemon answers."""

import copy
import http.client
import json
from contextlib import closing

import pytest
from jsonschema import Draft202012Validator, ValidationError
from openapi_spec_validator import OpenAPIV31SpecValidator

from daemon.outputs.server.app import make_app
from daemon.outputs.server.openapi.document import document
from tests.daemon.outputs.http.serving import serving
from tests.support.daemon import connected
from tests.support.polling import wait_for
from tests.support.reports import link, report

CONFIG = """
stale_after_seconds = 600
window_seconds = 600
alto.prefixes.a = ["127.0.0.0/8"]
routers = [{ kind = "frr", node = "a", dry_run = true, interfaces = [{ name = "ab", cost = 10 }] }]
"""
PROBE = {"round_trip_seconds": 0.0001, "local_queue_seconds": 0}
TOKEN = {"Authorization": "Bearer sesame"}
ONE_LINK = "/v1/links/{node}/{link}"
COST_TYPE = {"cost-type": {"cost-mode": "numerical", "cost-metric": "delay-ow"}}
BODIES = {
    "/alto/costmap": {**COST_TYPE, "pids": {"srcs": ["a"]}, "constraints": ["gt 1"]},
    "/alto/endpointcost": {**COST_TYPE, "endpoints": {"dsts": ["ipv6:::1"]}},
    "/alto/endpointprop": {"properties": ["network-map.pid"], "endpoints": ["ipv6:::1"]},
}
# A good value of every parameter.
VALUES = {
    "node": "a",
    "link": "ab",
    "peer": "b",
    "since": 0,
    "until": 4e9,
    "kind": "route",
    "status": "ok",
    "from": "a",
    "to": "d",
    "offset": 0,
    "limit": 2,
    "by": "p99",
    "add_bps": 1000,
    "alternatives": 2,
    "class": "voice",
    "links": "true",
    "shares": "true",
    "metric": "delay-ow:mean",
    "file": "main.js",
    "seen": "0",
    "adding": "1kbit/s",
}
OPERATIONS = {
    (method.upper(), path): operation
    for path, item in document()["paths"].items()
    for method, operation in item.items()
}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder, env = tmp_path_factory.mktemp("openapi"), {"LINKDELAY_HTTP_TOKEN": "sesame"}
    with connected(folder, config=CONFIG, env=env) as (_, daemon, client):
        down = {"link": "off", "lines": [{"line": "x", "rate_bps": 1e6, "up": False}]}
        for step in range(40):
            # The link has classes and probes, so that every part of an answer is checked.
            rich = link("ab", "b", queue=step % 3, probes={"results": [PROBE]})
            rich["lines"][0]["queues"] = [
                {"queue": "voice", "priority": 0, "queue_packets": 0},
                {"queue": "bulk", "priority": 1, "queue_packets": step % 3},
            ]
            client.report(report("a", rich, link("ac", "c"), down, ts=step / 1e3))
        client.report(report("b", link("bd", "d")))
        client.report(report("c", link("cd", "d")))
        wait_for(lambda: len(daemon.get("/v1/links", headers=TOKEN).json["links"]) == 5)
        daemon.reload(CONFIG + 'alto.prefixes.d = ["::1"]')
        yield daemon


@pytest.fixture(scope="module")
def conforms(daemon):
    """Stricter than the description: a field that it lacks is a fault."""
    components = copy.deepcopy(daemon.get("/openapi.json", headers=TOKEN).json["components"])
    for schema in components["schemas"].values():
        schema["additionalProperties"] = False
    return lambda data, schema: Draft202012Validator({**schema, "components": components}).validate(
        data
    )


@pytest.fixture(scope="module")
def exchange(daemon, conforms):
    def exchange(method, path, *, optional=False, headers=TOKEN, body=None, extra="", **values):
        """Checks the answer against the description. Gives its status and its JSON."""
        operation, values = OPERATIONS[method, path], VALUES | values
        query = "&".join(
            f"{each['name']}={values[each['name']]}"
            for each in operation["parameters"]
            if each["in"] == "query" and (optional or each["required"])
        )
        if method == "POST" and body is None:
            (content,) = operation["requestBody"]["content"].values()
            conforms(BODIES[path], content["schema"])
            body = json.dumps(BODIES[path])
        with closing(http.client.HTTPConnection("127.0.0.1", daemon.port, timeout=40)) as client:
            client.request(method, f"{path.format(**values)}?{query}{extra}", body, headers)
            response = client.getresponse()
            media_type, data = response.headers.get_content_type(), None
            offered = operation["responses"][str(response.status)]["content"]
            content = offered.get("*/*") or offered[media_type]
            if media_type.endswith("json"):
                conforms(data := json.load(response), content["schema"])
            while "x-events" in content and data != "synced":
                name, text, _ = (response.readline().decode().partition(": ")[2] for _ in range(3))
                conforms(json.loads(text), content["x-events"][data := name.strip()])
            return response.status, data

    return exchange


def test_it_is_valid_openapi_3_1(daemon):
    served = daemon.get("/openapi.json", headers=TOKEN).json
    OpenAPIV31SpecValidator(served).validate()
    assert served["paths"].keys() == {path for _, path in OPERATIONS}


def test_fields_are_described_without_python_examples():
    schemas = document()["components"]["schemas"]
    assert ">>>" not in json.dumps(schemas)
    assert "Unix seconds" in schemas["LinkDetail"]["properties"]["ts"]["description"]
    assert "name" in schemas["ClassEstimate"]["properties"]["class"]["description"]


def test_the_answers_that_are_checked_have_classes_and_ospf_costs(exchange):
    _, explanation = exchange("GET", f"{ONE_LINK}/explain")
    assert len(explanation["link"]["classes"]) == 2
    assert explanation["ospf"][0]["base_cost"] == 10
    assert exchange("GET", "/v1/route", to="b")[1]["ospf"]["verdict"] == "same"


def test_shares_of_all_destinations_or_of_one(exchange):
    shares = exchange("GET", "/v1/shares")[1]["shares"]
    assert (shares.keys(), shares["b"]) == (set("bcd"), {"ab": 1})
    assert exchange("GET", "/v1/shares", to="c", optional=True)[1]["shares"] == {"c": {"ac": 1}}
    out_of_reach = exchange("GET", "/v1/shares", **{"from": "b"}, to="a", optional=True)[1]
    assert out_of_reach == {"from": "b", "shares": {}}


def test_it_has_every_route_and_no_other():
    routed = {(each.method, each.resource.canonical) for each in make_app(None).router.routes()}
    assert {each for each in routed if each[0] != "HEAD"} == OPERATIONS.keys()


@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_every_operation_answers_as_described(exchange, method, path):
    operation = OPERATIONS[method, path]
    for optional in (False, True):
        assert exchange(method, path, optional=optional)[0] == 200
    assert exchange(method, path, headers={})[0] == (200 if "security" in operation else 401)
    assert exchange(method, path, extra="&misspelt=1")[0] in (200, 400)


@pytest.mark.parametrize(
    ("method", "path", "options", "status"),
    [
        ("GET", ONE_LINK, {"link": "off"}, 200),
        ("GET", f"{ONE_LINK}/explain", {"link": "off"}, 200),
        ("GET", "/v1/route", {"from": "d", "to": "a"}, 200),
        ("GET", ONE_LINK, {"link": "none"}, 404),
        ("GET", ONE_LINK, {"add_bps": -1, "optional": True}, 400),
        ("GET", "/v1/route", {"to": "none"}, 404),
        ("GET", "/v1/route", {"class": "none", "optional": True}, 404),
        ("GET", ONE_LINK, {"class": "none", "optional": True}, 404),
        ("GET", "/v1/routes", {"from": "none"}, 404),
        ("GET", "/v1/shares", {"from": "none"}, 404),
        ("GET", "/v1/shares", {"to": "none", "optional": True}, 404),
        ("GET", "/v1/costs", {"from": "none", "optional": True}, 404),
        ("GET", "/v1/events", {"extra": "to=a"}, 400),
        ("GET", "/alto/costmap/{metric}", {"metric": "none"}, 404),
        *(("POST", path, {"body": body}, 400) for path in BODIES for body in ("{", "{}")),
        ("POST", "/alto/costmap", {"body": " " * (2**20 + 1)}, 413),
    ],
    ids=lambda each: str(each)[:30],
)
def test_errors_and_unknown_figures_are_as_described(exchange, method, path, options, status):
    assert exchange(method, path, **options)[0] == status


def test_alto_takes_up_a_reloaded_config(exchange):
    _, answer = exchange("POST", "/alto/endpointcost")
    assert answer["endpoint-cost-map"]["ipv4:127.0.0.1"]["ipv6:::1"] > 0


def test_the_schemas_tell_a_wrong_answer(exchange, conforms):
    _, route = exchange("GET", "/v1/route")
    lacking = {key: value for key, value in route.items() if key != "loss"}
    for wrong in (lacking, route | {"cost_seconds": "1"}, route | {"new": 1}):
        with pytest.raises(ValidationError):
            conforms(wrong, {"$ref": "#/components/schemas/Route"})


async def test_a_daemon_that_is_not_ready_is_as_described(conforms):
    content = OPERATIONS["GET", "/readyz"]["responses"]["503"]["content"]
    async with serving([]) as (client, _), client.get("/readyz") as response:
        assert response.status == 503
        conforms(await response.json(), content[response.content_type]["schema"])
