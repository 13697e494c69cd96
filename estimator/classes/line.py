"""Estimates one line: it checks the readings, solves the model, and lists the queues' figures."""

from dataclasses import dataclass, replace

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.classes import evidence
from estimator.classes.figures import Figures
from estimator.classes.loads import Loads, average_loads, sent_shares
from estimator.classes.modelled import Model, solve
from estimator.classes.queues import Observed, QueueEstimator
from estimator.classes.samples import COUNTS, DEPTHS
from estimator.classes.scheduler import Scheduler

_SAMPLES_FOR_A_LOAD = 40


@dataclass(frozen=True)
class Line:
    """One line's queues at one tick. It holds all that a prediction needs, and never changes."""

    scheduler: Scheduler
    # These are of the window, and are as `solve` takes them.
    offered: Floats
    packet_seconds: Floats
    model: Model
    queues: list[Figures]
    # The figures of a sparse flow and the queue that it is in, if any queue has flow queueing.
    sparse: Figures | None
    sparse_queue: int
    # The mean number of packets that wait for any of the link's lines.
    controller_packets: float
    warnings: tuple[str, ...]
    # Whether each queue's delays rest on the model alone, for want of any depth or delay.
    unseen: Bools


def estimate_line(observed: Observed) -> Line:
    samples = observed.samples
    # One backlog shows a load of 0 or 1, so a load that is inferred borrows earlier samples.
    borrowed = 0 if samples.counted.all() else _SAMPLES_FOR_A_LOAD
    recent = slice(-max(observed.recent, borrowed), None)
    sent = sent_shares(samples, observed.scheduler, observed.line.utilization)
    window, interval = (
        average_loads(samples, sent, rows, observed.queue_packet_bytes, observed.scheduler.rate_bps)
        for rows in (slice(None), recent)
    )
    if samples.counted.all() and evidence.counters_contradict(interval, observed.line.utilization):
        warnings = (*observed.warnings, "counters_suspect")
        return estimate_line(replace(observed, samples=samples.without(COUNTS), warnings=warnings))
    if (frozen := evidence.frozen_depths(samples, window, observed.scheduler)).any():
        warnings = (*observed.warnings, "queue_suspect")
        observed = replace(observed, samples=samples.without(DEPTHS, frozen), warnings=warnings)

    scheduler = evidence.as_observed(observed.scheduler, window, observed.samples, slice(None))
    lately = evidence.as_observed(observed.scheduler, interval, observed.samples, observed.latest)
    unlisted = float(np.fmax(observed.line.utilization - np.nansum(interval.carried), 0))
    packet_seconds = np.append(
        window.packet_seconds, 8 * observed.line.packet_bytes / scheduler.rate_bps
    )
    offered = np.append(_offered(scheduler, window), unlisted)
    model = solve(scheduler, offered, packet_seconds)
    present = solve(lately, np.append(_offered(lately, interval), unlisted), packet_seconds)
    queues = QueueEstimator(
        replace(observed, scheduler=scheduler), sent, window, interval, model, present
    )

    figures = [queues.figures(queue).unless_starved() for queue in range(len(scheduler.names))]
    # A sparse flow is taken to be in the queue that has flow queueing and most of the traffic.
    host = int(np.where(scheduler.flow_queueing, offered[:-1], -1).argmax())
    sparse = queues.sparse_figures(host) if scheduler.flow_queueing[host] else None
    waiting = float(samples.controller_packets[:, 0].mean())
    readings = [getattr(observed.samples, name) for name in (*DEPTHS, "mean_delay_seconds")]
    return Line(
        scheduler=scheduler,
        offered=offered,
        packet_seconds=packet_seconds,
        model=model,
        queues=figures,
        sparse=sparse,
        sparse_queue=host,
        controller_packets=waiting,
        warnings=observed.warnings,
        unseen=np.asarray(np.isnan(readings).all(axis=(0, 1))),
    )


def _offered(scheduler: Scheduler, loads: Loads) -> Floats:
    """Drops count as offered traffic only near saturation. Others are a policer's or AQM's."""
    carried = np.nan_to_num(loads.carried)
    if not (loads.loss > 0).any():
        return carried
    near = np.where(scheduler.flow_queueing, 1, evidence.NEARLY_ALL) * scheduler.saturating(carried)
    return np.where(carried + 1e-6 >= near, carried + np.fmax(loads.dropped, 0), carried)
