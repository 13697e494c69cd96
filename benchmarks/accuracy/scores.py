"""Relative errors of the engine, and of simpler methods, on a run. Columns are `STATISTICS`."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from msgspec import structs

from benchmarks.accuracy.runs import STATISTICS, WINDOW_SECONDS, Run, statistics
from daemon.sources.qdisc.achieved import AchievedRate
from estimator import Engine, Report, Settings, Snapshot

FIT_SECONDS = 300
_LARGEST_PACKET_BYTES = 1500
_EXPONENTIAL = np.array([1, *-np.log([0.5, 0.1, 0.01, 0.001])])


def snapshots(
    reports: list[Report], ends: Iterable[float], window_seconds: float = WINDOW_SECONDS
) -> Iterator[tuple[Snapshot, list[Report]]]:
    """At each end, with the reports since the one before. An interval is a whole window here."""
    engine = Engine(Settings(window_seconds=window_seconds, interval_seconds=window_seconds))
    times, start = np.array([report.ts for report in reports]), 0
    for end in ends:
        stop = int(np.searchsorted(times, end, "right"))
        for report in reports[start:stop]:
            engine.observe(report)
        yield engine.tick(end), reports[start:stop]
        start = stop


def figures(percentiles: object) -> np.ndarray:
    return np.array([getattr(percentiles, name) for name in STATISTICS], dtype=float)


def share_of_rate_reached(run: Run) -> float:
    """By the first line, between samples too close for it to have emptied. NaN without any."""
    lines = [(report.ts, report.links[0].lines[0]) for report in run.reports]
    rows = [(ts, line.queue_bytes, line.tx_bytes, line.rate_bps) for ts, line in lines]
    times, queued, sent, rates = np.array(rows, dtype=float).T
    possible = np.diff(times) * rates[:-1] / 8
    busy = queued[:-1] > possible + _LARGEST_PACKET_BYTES
    return float(np.diff(sent)[busy].sum() / possible[busy].sum()) if busy.any() else np.nan


def one_in(every: int, reports: list[Report]) -> list[Report]:
    """As from an agent that samples that much less often, and so knows less of a slow line."""
    if every == 1 or not any(report.links[0].lines[0].achieved_bps for report in reports):
        return reports[::every]
    kept, achieved = without(reports[::every]), AchievedRate()
    for report in kept:
        [line] = report.links[0].lines
        line.achieved_bps = achieved.update(line, report.ts)
    return kept


def without(reports: list[Report], *fields: str) -> list[Report]:
    """As from a node whose lines do not report these, nor the rate that the agent measures."""
    hidden = (*fields, "achieved_bps")

    def thinned(report: Report) -> Report:
        [link] = report.links
        lines = [structs.replace(line, **dict.fromkeys(hidden)) for line in link.lines]
        # A node that tells no line's backlog does not tell its controller's either.
        blind = {"queue_packets", "queue_bytes"} <= set(fields)
        held = None if blind else link.controller_packets
        link = structs.replace(link, lines=lines, controller_packets=held)
        return structs.replace(report, links=[link])

    return [thinned(report) for report in reports]


def delay_errors(run: Run, reports: list[Report]) -> dict[str, np.ndarray]:
    """By method, a row per window."""
    rows: dict[str, list[np.ndarray]] = {}
    for (snapshot, seen), truth in zip(
        snapshots(reports, run.windows), run.windows.values(), strict=True
    ):
        for method, values in _by_each_method(snapshot, seen).items():
            rows.setdefault(method, []).append(values / truth - 1)
    return {method: np.array(errors) for method, errors in rows.items()}


def _by_each_method(snapshot: Snapshot, reports: list[Report]) -> dict[str, np.ndarray]:
    [estimate] = snapshot.links
    link = snapshot.detail(estimate.node, estimate.link)
    own_seconds = 8 * link.packet_bytes / link.rate_bps
    states = [report.links[0] for report in reports]
    backlog_bytes = [
        sum(line.queue_bytes or 0 for line in state.lines)
        + (state.controller_packets or 0) * link.packet_bytes
        for state in states
    ]
    only_mean = np.array([1, *[np.nan] * 4])
    load, *means = np.array([link.utilization, *structs.astuple(link.estimates)[1:]], float)
    return {
        "linkdelay": figures(link.packet_delay_seconds),
        "raw samples": statistics(8 * np.array(backlog_bytes) / link.rate_bps + own_seconds),
        "M/M/1": _EXPONENTIAL * own_seconds / (1 - np.minimum(load, 0.99)),
        **{f"equation {n}": only_mean * mean for n, mean in zip((8, 10, 11), means, strict=True)},
    }


def backlog_errors(run: Run, window_seconds: int) -> tuple[float, float]:
    """The mean size of the error in a window's p99 of the backlog, against the whole run's.

    The first is that of `queue_packets`. The second is that of the window's true backlog, and so
    says how much the traffic itself differs from one window to the next.
    """
    found = [each.links[0].queue_packets.p99 for each in _every(run, window_seconds)]
    p99 = partial(np.quantile, q=0.99, method="inverted_cdf")
    exact = [p99(each) for each in np.array_split(run.backlog, len(found))]
    ours, true_backlog = np.abs(np.array([found, exact]) / p99(run.backlog) - 1).mean(axis=1)
    return ours, true_backlog


def what_if_errors(light: Run, heavy: Run, load: float) -> tuple[np.ndarray, list[float]]:
    """A row for each five minutes of `light`, raised to `load`; and the losses predicted."""
    errors, losses = [], []
    for snapshot in _every(light, FIT_SECONDS):
        [now] = snapshot.links
        rate_bps = snapshot.detail(now.node, now.link).rate_bps
        add_bps = (load - now.utilization / (1 - now.loss)) * rate_bps
        then = snapshot.detail(now.node, now.link, add_bps=add_bps)
        errors.append(figures(then.packet_delay_seconds) / heavy.overall - 1)
        losses.append(then.loss)
    return np.array(errors), losses


def _every(run: Run, window_seconds: int) -> Iterator[Snapshot]:
    step = window_seconds // WINDOW_SECONDS
    ends = list(run.windows)[step - 1 :: step]
    return (snapshot for snapshot, _ in snapshots(run.reports, ends, window_seconds))
