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
        "The OSPF cost that was set, or in a dry run would have been.",
        labels=[*labels, "interface"],
    )
    held_off = GaugeMetricFamily(
        "linkdelay_router_held_off",
        "1 while no cost is changed, because that would undo what the operator did.",
        labels=[*labels, "reason"],
    )
    for output in outputs:
        name = output.settings.name
        if output.costs or output.failures or output.hold:
            up.add_metric([name], output.problem is None)
        updates.add_metric([name], output.updates)
        failures.add_metric([name], output.failures)
        for interface, cost in output.costs.items():
            costs.add_metric([name, interface], cost)
        for reason in get_args(HoldReason):
            held_off.add_metric([name, reason], bool(output.hold and output.hold.reason == reason))
    yield from (up, updates, failures, costs, held_off)
