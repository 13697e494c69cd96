"""How the routers are doing, for Prometheus."""

from collections.abc import Iterable, Iterator
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from daemon.outputs.routers.output import RouterOutput
from daemon.outputs.routers.router import HoldReason


def router_metrics(outputs: Iterable[RouterOutput]) -> Iterator[Metric]:
    labels = ["router"]
    up = GaugeMetricFamily(
        "linkdelay_router_up", "0 while setting or reading the router's costs fails.", labels=labels
    )
    updates = CounterMetricFamily(
        "linkdelay_router_updates", "Times that the router was given costs.", labels=labels
    )
    failures = CounterMetricFamily(
        "linkdelay_router_failures", "Failed attempts to set or read its costs.", labels=labels
    )
    costs = GaugeMetricFamily(
        "linkdelay_router_ospf_cost",
        "The cost in OSPFv2, or BIRD's constant; in a dry run, what it would be.",
        labels=[*labels, "interface"],
    )
    by_protocol = [*labels, "interface", "protocol"]
    all_costs = GaugeMetricFamily(
        "linkdelay_router_cost",
        "The cost in each protocol; in a dry run, what it would be.",
        labels=by_protocol,
    )
    operator_holds = GaugeMetricFamily(
        "linkdelay_router_operator_holds",
        "1 while the interface's cost is left to the operator.",
        labels=by_protocol,
    )
    frozen = GaugeMetricFamily(
        "linkdelay_router_frozen_costs",
        "Raised costs that cannot be changed, because linkdelay holds off.",
        labels=labels,
    )
    held_off = GaugeMetricFamily(
        "linkdelay_router_held_off",
        "1 while no cost is changed, because that would undo what the operator did.",
        labels=[*labels, "reason"],
    )
    for output in outputs:
        name = output.settings.name
        if output.was_contacted:
            up.add_metric([name], output.problem is None)
        updates.add_metric([name], output.updates)
        failures.add_metric([name], output.failures)
        raised = 0
        for each in output.statuses:
            # An interface that the config pauses is the operator's on purpose.
            held = bool(each.operator_holds) and each.routing != "paused"
            operator_holds.add_metric([name, each.interface, each.protocol], held)
            if each.cost:
                all_costs.add_metric([name, each.interface, each.protocol], each.cost)
                if each.protocol in ("ospf", "any"):
                    costs.add_metric([name, each.interface], each.cost)
                if each.normal and each.routing != "drained" and not each.operator_holds:
                    raised += each.cost > each.normal
        frozen.add_metric([name], raised if output.hold else 0)
        for reason in get_args(HoldReason):
            held_off.add_metric([name, reason], bool(output.hold and output.hold.reason == reason))
    yield from (up, updates, failures, costs, all_costs, operator_holds, held_off, frozen)
