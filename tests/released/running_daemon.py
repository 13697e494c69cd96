"""Describes what a running daemon offers: HTTP routes, metrics and MQTT topics."""

import json

from prometheus_client.parser import text_string_to_metric_families

from tests.support.daemon import connected
from tests.support.polling import wait_for
from tests.support.reports import link, report, reporting

# A router in a dry run has all of the router metrics.
CONFIG = """
fleet.keep_alive_seconds = 0.1

[[routers]]
kind = "bird"
node = "a/1"
socket = "{folder}/bird.ctl"
include_file = "{folder}/costs.conf"
dry_run = true
interfaces = [{{ name = "eth0", link = "l", cost = 10 }}]
"""
# These have no series until the daemon has seen enough.
LAST_METRICS = (
    "linkdelay_link_loss_ratio",
    "linkdelay_link_packet_delay_seconds",
    "linkdelay_link_queue_packets",
    "linkdelay_router_ospf_cost",
    "linkdelay_class_loss_ratio",
    "linkdelay_class_packet_delay_seconds",
    "linkdelay_link_hidden_delay_seconds",
    "linkdelay_link_propagation_seconds",
    "linkdelay_link_warning",
)


def describe(folder):
    with connected(folder, config=CONFIG.format(folder=folder)) as (_, daemon, client):
        client.subscribe("linkdelay/v1/cost/#")
        reports = _reports()
        with reporting(client, lambda: next(reports)):
            wait_for(lambda: set(LAST_METRICS) <= {s.name for s in daemon.samples()}, "metrics")
            metrics = _metrics(daemon.get("/metrics").text)
            # Earlier cost messages may be from before some of the figures were known.
            client.messages.clear()
            wait_for(lambda: len(client.messages) > 1, "two cost messages")
            # A broker marks a message as retained only for a subscription that is newer than it.
            client.subscribe("linkdelay/v1/cost/+")
            retained = wait_for(
                lambda: [m for m in client.messages if m.retain], "a retained message"
            )
        message = json.loads(retained[0].payload)
        return {
            "http": _routes(daemon.get("/openapi.json").json),
            "metrics": metrics,
            "mqtt": {
                "state topic is read": daemon.reports("accepted") > 0,
                "retained topic": retained[0].topic,
                "cost message": _shape(message),
            },
        }


def _reports():
    packets = 0
    while True:
        packets += 1
        counters = {"tx_packets": packets, "tx_bytes": 1250 * packets, "drops": 0}
        bare = link(queue=packets % 3, rate=1e8)
        bare["lines"][0] |= counters
        # The name of its peer is nearly that of a node, which gives a warning.
        probed = link("m", "C", rate=1e8, probes={"results": [{"round_trip_seconds": 0.02}]})
        queues = [{"queue": str(n), "priority": n, "queue_packets": 0, **counters} for n in (0, 1)]
        probed["lines"][0]["queues"] = queues
        yield report("a/1", bare, probed)
        yield {"node": "c", "links": []}


def _shape(value):
    if isinstance(value, dict):
        return {key: _shape(item) for key, item in value.items()}
    if isinstance(value, list) and value:
        return {"first item": _shape(value[0]), "last item": _shape(value[-1])}
    return {}


def _metrics(text):
    described = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            if sample.name.startswith("linkdelay_"):
                # The labels are one text, since one more label would change what a query matches.
                facts = {"type": family.type, "labels": " ".join(sorted(sample.labels))}
                facts = described.setdefault(sample.name, facts)
                for label in sample.labels.keys() & {"percentile", "result", "source", "status"}:
                    facts[label] = sorted({*facts.get(label, ()), sample.labels[label]})
    return described


def _routes(document):
    def schema(node):
        """References are followed, because the names of schemas are no part of an answer."""
        if "$ref" in node:
            return schema(document["components"]["schemas"][node["$ref"].rpartition("/")[2]])
        facts = {}
        for option in node.get("anyOf", ()):
            if option.get("type") != "null":
                facts |= schema(option)
        if "type" in node:
            facts["type"] = node["type"]
        if "enum" in node:
            facts["words"] = sorted(node["enum"])
        if "properties" in node:
            facts["fields"] = {name: schema(each) for name, each in node["properties"].items()}
        for key in ("items", "additionalProperties"):
            if isinstance(node.get(key), dict):
                facts[key] = schema(node[key])
        return facts

    def body(node):
        content = node.get("content", {})
        return {media: schema(each.get("schema", {})) for media, each in content.items()}

    def parameter(node):
        facts = {"in": node["in"], **schema(node["schema"])}
        return facts | {key: value for key, value in node["schema"].items() if key == "default"}

    def operation(node):
        parameters = node.get("parameters", ())
        return {
            "parameters": {each["name"]: parameter(each) for each in parameters},
            "needs": [each["name"] for each in parameters if each.get("required")],
            "body": body(node.get("requestBody", {})),
            "answers": {status: body(each) for status, each in node["responses"].items()},
        }

    return {
        f"{method.upper()} {path}": operation(node)
        for path, methods in document["paths"].items()
        for method, node in methods.items()
    }
