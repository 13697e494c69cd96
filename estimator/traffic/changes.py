"""Finds the links whose traffic has not changed, so that a tick need not fit them again.

A link's load, mean backlog and loss over the window are followed by moving sums. The link keeps its
fit while these, and the facts that it reports, stay close to what they were when it was fitted, and
while no backlog is beyond the fit's 99.9th percentile. Even so, it is fitted twice a window.

The mean backlog may move by its standard error, within which a new fit would be no nearer the
truth. That error is estimated from the differences of successive samples (von Neumann, 1941), which
are small where the samples are fast enough to follow the queue.
"""

import numpy as np

from estimator.arrays import Bools, Floats, Ints, fill_unknown, ratio, sum_by
from estimator.ingest.backlog import mean_backlog_packets
from estimator.ingest.batch import Batch, NewSamples

_FITS_PER_WINDOW = 2
# How far each figure may move, as a share of itself and as an amount. Waits grow as the spare
# capacity shrinks, so that is followed in place of the load.
_SPARE_CAPACITY, _BACKLOG_PACKETS, _LOSS = (0.02, 0.0), (0.05, 0.02), (0.1, 1e-4)
_LATEST_SPARE_CAPACITY, _SAMPLE_COUNT, _FACT = (0.1, 0.01), (0.25, 0.0), (0.02, 0.0)
# A fit's delays include the propagation delay, of which 2% can be more than the whole wait.
_PROPAGATION = (0.0, 0.0)
# The sums are kept for at most this many parts of the window, in single precision.
_MOST_PARTS, _LARGEST_SUM = 24, 1e30


class ChangeDetector:
    """Follows the links of one batch."""

    def __init__(self) -> None:
        self._sums = self._when_fitted = np.empty(0)
        self._ticks = 0

    def refit_all(self) -> None:
        """Make every link due at the next tick. The sums stay, since the window does."""
        self._when_fitted = np.empty(0)

    def to_refit(
        self, batch: Batch, new: NewSamples, rows: Ints, unfitted: Bools, rare: Floats, share: float
    ) -> Ints:
        """Those of `rows` that the caller must now fit, which includes all that are `unfitted`.

        `rare` is the backlog's 99.9th percentile in each row's fit. `share` is the part of a window
        that passes between two ticks.
        """
        self._ticks += 1
        backlog = _backlog_packets(new)
        latest = _interval_sums(new, backlog, batch.rows)
        sums = self._window_sums(latest, unfitted, share)
        bits, capacity, packets, samples, squares, drops, offered = sums
        facts = batch.history.counts(np.arange(batch.rows)), *vars(batch.facts).values()
        spare, mean = 1 - ratio(bits, capacity), ratio(packets, samples)
        latest_spare = fill_unknown(1 - ratio(latest[0], latest[1]), spare)
        loss, propagation = ratio(drops, offered), batch.facts.propagation_seconds
        now = np.column_stack([spare, mean, loss, latest_spare, propagation, *facts])
        if not self._when_fitted.size:
            self._when_fitted = np.full(now.shape, np.nan)

        tolerances = [
            _SPARE_CAPACITY,
            _BACKLOG_PACKETS,
            _LOSS,
            _LATEST_SPARE_CAPACITY,
            _PROPAGATION,
            _SAMPLE_COUNT,
        ]
        shares, amounts = np.transpose(tolerances + [_FACT] * (now.shape[1] - len(tolerances)))
        close = np.isclose(now, self._when_fitted, shares, amounts, equal_nan=True)
        error = ratio(np.sqrt(squares / 2), samples)
        close[:, 1] |= np.abs(mean - self._when_fitted[:, 1]) <= error
        due = np.asarray(unfitted | ~close.all(axis=1))
        due[new.records.row[backlog > rare[new.records.row]]] = True

        turns = max(round(1 / (share * _FITS_PER_WINDOW)), 1)
        due[self._ticks % turns :: turns] = True
        self._when_fitted[due] = now[due]
        return np.asarray(rows[due[rows]])

    def _window_sums(self, latest: Floats, restarted: Bools, share: float) -> Floats:
        """Add the interval's sums to a ring of the window's parts, and give those of the whole."""
        ticks = max(round(1 / share), 1)
        parts = min(ticks, _MOST_PARTS)
        if len(self._sums) != parts:
            self._sums = np.zeros((parts, *latest.shape), np.float32)
        before, part = ((self._ticks - n) * parts // ticks for n in (1, 0))
        if part != before:
            self._sums[part % parts] = 0
        self._sums[..., restarted] = 0
        self._sums[part % parts] += latest
        return np.asarray(self._sums.sum(axis=0, dtype=float))


def _of_link(new: NewSamples, per_line: Floats) -> Floats:
    return np.asarray(np.where(new.records.rate_bps > 0, per_line, 0).sum(axis=1))


def _backlog_packets(new: NewSamples) -> Floats:
    """Each sample's backlog, with the average depth of a line that gives no other."""
    packets = new.backlogs.packets
    if np.isnan(packets).any():
        packets = fill_unknown(packets, mean_backlog_packets(new.records, new.packet_bytes))
    return np.asarray(_of_link(new, packets) + new.records.controller_packets)


def _sent_bits(new: NewSamples) -> Floats:
    """Under hash dispatch the busiest line sets the waits, so all count as being as busy as it."""
    octets, rates = _of_link(new, new.deltas.bytes), new.records.rate_bps
    if new.records.hashed.any():
        busiest = np.fmax.reduce(ratio(new.deltas.bytes, rates), axis=1)
        octets = np.where(new.records.hashed, busiest * rates.sum(axis=1), octets)
    return 8 * octets


def _interval_sums(new: NewSamples, backlog: Floats, size: int) -> Floats:
    """A column per link, with the sums that `to_refit` names."""
    rows, deltas = new.records.row, new.deltas
    bits, drops = _sent_bits(new), _of_link(new, deltas.drops)
    capacity = new.records.rate_bps.sum(axis=1) * deltas.seconds + 0 * bits
    jumps = np.diff(backlog, prepend=np.nan) * (np.diff(rows, prepend=-1) == 0)
    offered = drops + _of_link(new, deltas.packets)
    terms = bits, capacity, backlog, backlog >= 0, jumps**2, drops, offered
    return np.asarray(np.minimum([sum_by(rows, each, size) for each in terms], _LARGEST_SUM))
