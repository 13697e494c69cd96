"""The metrics that count the cost messages sent and received."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, Metric

from daemon.outputs.fleet.learner import CostLearner
from daemon.outputs.fleet.publisher import CostPublisher


def sent_metrics(publisher: CostPublisher) -> Iterator[Metric]:
    yield CounterMetricFamily(
        "linkdelay_cost_messages_sent", "Cost messages published.", publisher.messages
    )
    yield CounterMetricFamily("linkdelay_cost_sent_bytes", "Their payloads.", publisher.bytes)


def received_metrics(learner: CostLearner) -> Iterator[Metric]:
    family = CounterMetricFamily(
        "linkdelay_cost_messages_received", "Other daemons' cost messages.", labels=["result"]
    )
    for result, count in learner.tally.results.items():
        if count or result == "accepted":
            family.add_metric([result], count)
    yield family
