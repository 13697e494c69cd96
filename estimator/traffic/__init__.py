"""Models of each link's traffic, which give what its samples cannot.

`observations` says what was seen, and `fit` chooses one of the `shapes` for it. The fitted
`model` then gives the far `tails` of the delay and the `queue_length`. It reads its `waits`
from a table, or for one link solves them in `exact`. `priority` models queues under a scheduler.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Bools, Floats, Ints, fill_unknown, ratio
from estimator.delay.distribution import LEVELS, REPORTED, SAMPLES_FOR_MEASURED
from estimator.delay.packets import MeasuredDelays, measure, read_lines, with_sizes
from estimator.delay.quantiles import with_mean
from estimator.ingest.window import Window
from estimator.traffic.fit import choose_model
from estimator.traffic.model import Models, Queues, expected_packets
from estimator.traffic.observations import (
    capacity_bps,
    line_shares,
    observe,
    partly_seen,
    read_offered,
)
from estimator.traffic.queue_length import solve_backlog, whole_packets
from estimator.traffic.shapes import SHAPES
from estimator.traffic.tails import with_modelled_tail

# What `Backlog.model` stands for.
MODEL_NAMES = np.array([None, "measured", *(shape.model for shape in SHAPES)])
FIRST_SHAPE = 2


@dataclass(frozen=True)
class Backlog:
    """The distribution of each link's backlog, as estimates give it."""

    # Columns: mean, p50, p90, p99, p999.
    packets: Floats
    model: Ints
    fit_error: Floats


@dataclass(frozen=True)
class Fit:
    """Each link's lines as first-in-first-out queues, over a window. NaN is unknown."""

    delays: Floats
    measured: Bools
    backlog: Backlog
    # The rest is what details, predictions and the next fit need.
    sampled: MeasuredDelays
    models: Models
    best_shape: Ints
    # Variance over mean of the arrivals, in packets: 1 for Poisson packets of one size.
    dispersion: Floats
    backlog_quantiles: Floats
    offered_bps: Floats
    capacity_bps: Floats
    rate_bps: Floats
    loss: Floats

    def expected_packets(
        self, rows: Ints, load: Floats, loss: Floats, full: Bools, limit: Floats
    ) -> Floats:
        """The mean backlog of the lines of these rows, by their counters."""
        return expected_packets(
            load, loss, full, fill_unknown(self.dispersion, 1)[rows, None], limit
        )


def unfitted(rows: int) -> Fit:
    nan, zero = np.full(rows, np.nan), np.zeros(rows, dtype=int)
    packets, quantiles, delays = (
        np.full((rows, n), np.nan) for n in (5, len(LEVELS), len(LEVELS) + 1)
    )
    sampled, models = (
        MeasuredDelays(nan, quantiles, nan),
        Models(Queues(*[nan] * 5), zero, nan, nan),
    )
    backlog = Backlog(packets, zero, nan)
    return Fit(delays, zero > 0, backlog, sampled, models, zero, nan, quantiles, nan, nan, nan, nan)


def fit_window(window: Window, pinned: NDArray[np.str_], best: Ints, compared: Bools) -> Fit:
    """Measure the delays in a window, and then fit a model. `choose_model` has the arguments."""
    facts, lines = window.facts, read_lines(window)
    offered, shares = read_offered(window, lines), line_shares(window, lines)
    sized = with_sizes(lines, facts, offered.size_variance)
    sampled = measure(sized, facts.packet_bytes, offered.varying_bytes)
    observed = observe(window, lines, sampled, offered, shares)

    models, best = choose_model(observed, pinned, best, compared)
    waits = models.waits(observed.load)
    mean, quantiles = with_modelled_tail(
        sampled, models, observed.load, waits, _sample_seconds(window)
    )
    backlog = solve_backlog(window, models, observed, waits, pinned != "auto")
    # Adding this makes a figure unknown where a link has neither a backlog nor counters.
    blank = np.where(np.isnan(offered.bps) | partly_seen(window), np.nan, 0)
    delays = with_mean(quantiles, mean + blank)
    packets = np.column_stack([backlog.mean, whole_packets(backlog.quantiles[:, REPORTED])])
    packets += blank[:, None]
    model = np.where(backlog.solved, FIRST_SHAPE + models.shape, 1) * (packets >= 0).all(axis=1)
    return Fit(
        delays=np.where(np.isfinite(delays).all(axis=1, keepdims=True), delays, np.nan),
        measured=sampled.samples >= SAMPLES_FOR_MEASURED,
        backlog=Backlog(packets, model, backlog.fit_error + blank),
        sampled=sampled,
        models=models,
        best_shape=best,
        dispersion=models.queueing_dispersion(observed.load),
        backlog_quantiles=backlog.quantiles,
        offered_bps=offered.bps + blank,
        capacity_bps=capacity_bps(window, shares),
        rate_bps=facts.rate_bps.sum(axis=1),
        loss=offered.loss,
    )


def _sample_seconds(window: Window) -> Floats:
    when = window.samples.when
    span = np.nanmax(when, axis=1) - np.nanmin(when, axis=1)
    return fill_unknown(ratio(span, np.count_nonzero(~np.isnan(when), axis=1) - 1), 1.0)
