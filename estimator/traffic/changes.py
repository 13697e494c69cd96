"""Finds the links whose window has hardly changed, so that a tick need not fit them again.

A link's load, backlog and loss are followed by exponential moving averages with about the memory of
the window. The link keeps its fit while these, and the facts that it reports, stay close to what
they were when it was fitted. Even so, every link is fitted four times a window, in turns.
"""

from dataclasses import fields

import numpy as np

from estimator.arrays import Bools, Floats, Ints, fill_unknown, mean_by, or_zero, ratio, ratio_by
from estimator.ingest.batch import Batch, NewSamples

_FITS_PER_WINDOW = 4
# How far each figure may move, as a share of itself and as an amount. Waits grow as the spare
# capacity shrinks, so that is followed in place of the load. A window of 120 samples gives the mean
# backlog to about a tenth, so a smaller change is not known to be real.
_SPARE_CAPACITY, _BACKLOG_PACKETS, _LOSS = (0.02, 0.0), (0.1, 0.02), (0.1, 1e-4)
_SAMPLE_COUNT, _FACT = (0.25, 0.0), (0.02, 0.0)


class ChangeDetector:
    """Follows the links of one batch."""

    def __init__(self, size: int) -> None:
        self._averages = np.full((size, 3), np.nan)
        self._when_fitted: Floats | None = None
        self._ticks = 0

    def to_refit(
        self, batch: Batch, new: NewSamples, rows: Ints, unfitted: Bools, share: float
    ) -> Ints:
        """Those of `rows` that the caller must now fit, which includes all that are `unfitted`.

        `share` is the part of a window that passes between two ticks.
        """
        self._averages[unfitted] = np.nan
        latest = _interval_figures(new, batch.rows)
        step = or_zero(latest - self._averages) * min(2 * share, 1)
        self._averages = fill_unknown(self._averages + step, latest)

        facts = [getattr(batch.facts, each.name) for each in fields(batch.facts)]
        now = np.column_stack([self._averages, batch.history.counts(np.arange(batch.rows)), *facts])
        if self._when_fitted is None:
            self._when_fitted = np.full(now.shape, np.nan)
        tolerances = [_SPARE_CAPACITY, _BACKLOG_PACKETS, _LOSS, _SAMPLE_COUNT]
        shares, amounts = np.transpose(tolerances + [_FACT] * (now.shape[1] - len(tolerances)))
        close = np.isclose(now, self._when_fitted, shares, amounts, equal_nan=True)
        due = np.asarray(~close.all(axis=1))

        self._ticks += 1
        turns = max(round(1 / (share * _FITS_PER_WINDOW)), 1)
        due[self._ticks % turns :: turns] = due[unfitted] = True
        self._when_fitted[due] = now[due]
        return np.asarray(rows[due[rows]])


def _interval_figures(new: NewSamples, size: int) -> Floats:
    """A row per link: its spare share of capacity, its mean backlog, and its loss."""
    rows, deltas = new.records.row, new.deltas
    rates = new.records.rate_bps

    def of_link(per_line: Floats) -> Floats:
        return np.asarray(np.where(rates > 0, per_line, 0).sum(axis=1))

    load = ratio_by(rows, 8 * of_link(deltas.bytes), of_link(rates) * deltas.seconds, size)
    backlog = of_link(new.backlogs.packets) + new.records.controller_packets
    drops, sent = (mean_by(rows, of_link(each), size) for each in (deltas.drops, deltas.packets))
    return np.column_stack([1 - load, mean_by(rows, backlog, size), ratio(drops, drops + sent)])
