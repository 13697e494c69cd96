"""The daemon's metrics about itself."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from daemon.common.failures import FAILURES
from daemon.common.ports import Source
from estimator import Snapshot, Status


class Vitals(NamedTuple):
    """The state of the running daemon at one scrape."""

    latest: Snapshot
    sources: Sequence[Source]
    report_results: Mapping[str, int]
    ticks: int
    tick_seconds: float
    tick_lag_seconds: float
    report_lag_seconds: float
    queued_payloads: int
    queued_bytes: int
    http_clients: int
    http_evictions: int
    reload_ok: bool


class OwnMetrics(Collector):
    def __init__(
        self, read: Callable[[], Vitals], others: Sequence[Callable[[], Iterable[Metric]]]
    ) -> None:
        self._read, self._others = read, others

    def collect(self) -> Iterator[Metric]:
        daemon = self._read()
        latest = daemon.latest
        statuses = Counter(link.status for link in latest.links)
        yield _labelled(
            CounterMetricFamily,
            "reports",
            "Reports, by result: accepted, or the reason for refusal.",
            "result",
            daemon.report_results,
        )
        yield _labelled(
            GaugeMetricFamily,
            "source_up",
            "1 while the source is connected.",
            "source",
            {source.name: source.up for source in daemon.sources},
        )
        yield _labelled(
            GaugeMetricFamily,
            "known_links",
            "Links known, learned ones included.",
            "status",
            {status: statuses[status] for status in get_args(Status)},
        )
        yield _labelled(
            CounterMetricFamily,
            "estimate_failures",
            "Times that a link's figures, cost message or metrics could not be worked out.",
            "part",
            FAILURES,
        )
        for name, meaning, count in (
            ("ticks", "Intervals for which estimates were computed.", daemon.ticks),
            ("http_evictions", "HTTP connections closed to admit new ones.", daemon.http_evictions),
        ):
            yield CounterMetricFamily(f"linkdelay_{name}", meaning, count)
        for name, meaning, value in (
            ("tick_seconds", "How long the last tick took.", daemon.tick_seconds),
            ("tick_lag_seconds", "How late the last tick began.", daemon.tick_lag_seconds),
            ("snapshot_age_seconds", "Age of the estimates.", time.monotonic() - latest.now),
            (
                "report_lag_seconds",
                "Longest wait of a payload in the intake queue during the last interval.",
                daemon.report_lag_seconds,
            ),
            ("intake_queue_payloads", "Payloads waiting to be read.", daemon.queued_payloads),
            ("intake_queue_bytes", "Size of the payloads waiting.", daemon.queued_bytes),
            ("http_clients", "Open HTTP connections.", daemon.http_clients),
            ("config_reload_ok", "0 if the last reload was refused.", daemon.reload_ok),
        ):
            yield GaugeMetricFamily(f"linkdelay_{name}", meaning, value)
        for collect in self._others:
            yield from collect()


def _labelled(
    kind: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    meaning: str,
    label: str,
    values: Mapping[str, float],
) -> Metric:
    family = kind(f"linkdelay_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
