"""How the routers are doing, for Prometheus."""

from collections.abc import Iterable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from daemon.outputs.routers.output import RouterOutput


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
    for output in outputs:
        name = output.settings.name
        if output.updates or output.failures:
            up.add_metric([name], output.problem is None)
        updates.add_metric([name], output.updates)
        failures.add_metric([name], output.failures)
        for interface, cost in output.costs.items():
            costs.add_metric([name, interface], cost)
    yield from (up, updates, failures, costs)
