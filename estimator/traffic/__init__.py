"""Models of each link's traffic, which give what its samples cannot.

`offered` and `observations` say what was seen, and `fit` chooses one of the `shapes` for it. The
fitted `model` then gives the far `tails` of the delay, the `queue_length`, and `predictions`.
It reads its `waits` from a table, or for one link solves them in `exact`. On a large network,
`changes` says which links need a new fit.
"""

from collections.abc import Sequence

import numpy as np

from estimator.arrays import Floats, Ints, fill_unknown, or_zero, ratio
from estimator.delay.distribution import REPORTED, SAMPLES_FOR_MEASURED
from estimator.delay.lines import read_lines
from estimator.delay.packets import measure
from estimator.delay.sizes import with_sizes
from estimator.ingest.window import Window
from estimator.settings import ModelChoice, TrafficSettings
from estimator.traffic.bulk import BulkSolver
from estimator.traffic.description import describe, sampled_tail
from estimator.traffic.fit import MOST_AT_ONCE, ModelSelector, choose_among_all
from estimator.traffic.model import expected_packets
from estimator.traffic.observations import capacity_bps, line_shares, observe, partly_seen
from estimator.traffic.offered import read_offered
from estimator.traffic.predictions import headroom_load, predict
from estimator.traffic.queue_length import solve_backlog, whole_packets
from estimator.traffic.results import Fit
from estimator.traffic.shapes import SHAPES
from estimator.traffic.tails import with_modelled_tail

__all__ = ["MOST_AT_ONCE", "Traffic", "describe", "expected_packets", "predict", "sampled_tail"]

_NAMES = np.array([*(shape.model for shape in SHAPES), "measured", None])


class Traffic:
    """Fits the links of one window after another, and remembers each link's shape."""

    def __init__(self, settings: TrafficSettings) -> None:
        self._selector, self._solver = ModelSelector(), BulkSolver()
        self.configure(settings)

    def configure(self, settings: TrafficSettings) -> None:
        self._settings = settings

    def start_tick(self) -> None:
        """Renew the budget for costly fits."""
        self._selector.start_tick(self._settings.model_choices_per_tick)

    def forget(self, slot: int) -> None:
        """Drop what is kept for the link in this slot, which is gone."""
        self._selector.forget(slot)

    def fit(
        self, window: Window, slots: Ints | None, models: Sequence[ModelChoice], p99_targets: Floats
    ) -> Fit:
        """Without `slots`, every link is compared with all shapes, and nothing is remembered."""
        facts, lines, pinned_models = window.facts, read_lines(window), np.array(models)
        offered = read_offered(window, lines)
        sized = with_sizes(lines, facts, offered.size_variance)
        measured = measure(sized, facts.packet_bytes, offered.varying_bytes)
        shares = line_shares(window, lines)
        observed = observe(window, lines, measured, offered, shares)
        if slots is None:
            fitted = choose_among_all(observed, pinned_models)
        else:
            fitted = self._selector.fit(observed, slots, pinned_models)

        waits = fitted.waits(observed.load)
        mean, quantiles = with_modelled_tail(
            measured, fitted, observed.load, waits, _sample_seconds(window)
        )
        backlog = solve_backlog(
            window, fitted, observed, waits, pinned_models != "auto", self._solver
        )
        # Adding this makes a figure unknown where a link has neither a backlog nor counters.
        blank = np.where(np.isnan(offered.bps) | partly_seen(window), np.nan, 0)
        quantiles += (facts.propagation_seconds + blank)[:, None]
        queue = np.column_stack([backlog.mean, whole_packets(backlog.quantiles[:, REPORTED])])
        queue += blank[:, None]
        names = np.where(backlog.solved, fitted.shape, len(SHAPES))

        capacity = capacity_bps(window, shares)
        allowance = or_zero(p99_targets - quantiles[:, REPORTED[2]])
        spare = headroom_load(fitted, or_zero(offered.bps / capacity), allowance)
        return Fit(
            delay_mean=mean + facts.propagation_seconds + blank,
            delay_quantiles=quantiles,
            modelled=measured.samples < SAMPLES_FOR_MEASURED,
            queue_packets=queue,
            models=_NAMES[np.where(np.isnan(queue).any(axis=1), -1, names)].tolist(),
            fit_error=backlog.fit_error + blank,
            dispersion=fitted.queueing_dispersion(observed.load),
            headroom_bps=spare * capacity + blank,
            measured=measured,
            fitted=fitted,
            queue_quantiles=backlog.quantiles,
            offered_bps=offered.bps + blank,
            capacity_bps=capacity,
            line_shares=shares,
            loss=offered.loss,
        )


def _sample_seconds(window: Window) -> Floats:
    when = window.samples.when
    span = np.nanmax(when, axis=1) - np.nanmin(when, axis=1)
    return fill_unknown(ratio(span, np.count_nonzero(~np.isnan(when), axis=1) - 1), 1.0)
