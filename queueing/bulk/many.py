"""Solves q' = max(q - s, 0) + v for many queues in one call, by the cepstrum method."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.bulk import cepstrum
from queueing.bulk.cepstrum import Rows, Tables, Walks, lengths, logarithm, step_tails, tilted
from queueing.bulk.convolution import add_count, convolve
from queueing.bulk.lengths import QueueLengths
from queueing.counts import CountLike, as_counts
from queueing.counts.base import LONGEST_TABLE, Floats
from queueing.counts.tabulated import SUM_TOLERANCE, count_probabilities, probability_array
from queueing.errors import ConvergenceError, UnstableQueueError


def bulk_queue_lengths(
    *,
    arrivals: ArrayLike,
    capacity: CountLike,
    errors: Literal["raise", "nan"] = "raise",
    max_block: int = cepstrum.LARGEST_BLOCK,
) -> QueueLengths:
    """The steady-state lengths of many bulk-service queues, just before a service instant.

    At each instant up to s customers leave, and v arrive before the next instant.

    Parameters
    ----------
    arrivals : array_like
        A row for each queue: P(v = 0), P(v = 1), and so on. Pad short rows with zeros. A list may
        also hold any other count distributions.
    capacity : count distribution or array_like
        The capacity s: one whole number or distribution for all queues, a flat array with a whole
        number for each queue, or a row of probabilities for each queue (or one row for all).
    errors : {"raise", "nan"}, optional
        With "nan", a queue that is unstable, has invalid probabilities or does not converge answers
        NaN, and is False in the result's `solved`. The other queues are not affected.
    max_block : int, optional
        The longest FFT that one queue may use, which limits the time spent on it.

    Returns
    -------
    QueueLengths
        One distribution for each queue, in customers.

    Examples
    --------
    >>> from queueing import bulk_queue_lengths
    >>> bulk_queue_lengths(arrivals=[[0.5, 0.3, 0.2], [0.5, 0.3, 0.2]], capacity=[1, 2]).mean()
    array([1.36666667, 0.7       ])
    """
    if errors not in ("raise", "nan"):
        raise ValueError(f"errors must be 'raise' or 'nan', got {errors!r}")
    max_block = checks.whole("max_block", max_block, minimum=32)
    queues = _Queues(_rows("arrivals", arrivals), capacity)
    if errors == "raise":
        queues.check()
    pieces = (piece for rows in queues.groups() for piece in queues.solve(rows, max_block))
    result = QueueLengths(pieces, queues.load, queues.first, queues.span)
    if errors == "raise" and not result.solved.all():
        row = np.argmin(result.solved)
        raise ConvergenceError(
            f"queue {row}, at load {queues.load[row]:.9g}, needs a block longer than {max_block}"
        )
    return result


def _rows(name: str, values: Any) -> Floats:
    """A table with a row of probabilities for each queue, from any forms of count distribution."""
    if isinstance(values, list | tuple) and any(
        hasattr(row, "pmf") or np.ma.isMaskedArray(row) for row in values
    ):
        tables = [as_counts(row, f"{name}[{i}]").table() for i, row in enumerate(values)]
        width = max(table.size for table in tables)
        return np.array([np.pad(table, (0, width - table.size)) for table in tables])
    return count_probabilities(name, values)


def _is_one_distribution(capacity: Any) -> bool:
    """A Series of shares is a distribution. One of whole numbers has a capacity for each queue."""
    if hasattr(capacity, "pmf") or isinstance(capacity, Mapping):
        return True
    if not hasattr(capacity, "keys") or capacity.ndim != 1 or capacity.dtype.kind != "f":
        return False
    return bool(abs(capacity.sum() - 1) <= SUM_TOLERANCE)


def _totals_and_means(table: Floats) -> tuple[Floats, Floats]:
    """The mean is NaN for a row that is no distribution."""
    totals = table.sum(axis=1)
    valid = (np.abs(totals - 1) <= SUM_TOLERANCE) & (table.min(axis=1) >= 0)
    return totals, table @ np.arange(float(table.shape[1])) / np.where(valid, totals, np.nan)


def _capacities(capacity: Any, count: int) -> tuple[Floats, Floats]:
    """A row of probabilities per queue, and the capacity at which each row starts."""
    if _is_one_distribution(capacity):
        capacity = as_counts(capacity, "capacity").table()[None]
    elif isinstance(capacity, list | tuple) or np.ndim(capacity) == 2:
        capacity = _rows("capacity", capacity)
    elif np.ndim(capacity) == 0:
        capacity = np.full(count, checks.whole("capacity", np.asarray(capacity).item()))
    given = probability_array("capacity", capacity)
    if given.ndim == 2 and len(given) in (1, count) and given.shape[1]:
        return np.broadcast_to(given, (count, given.shape[1])), np.zeros(count)
    if given.shape != (count,) or (np.floor(given) < given).any():
        raise ValueError(
            f"capacity must hold a whole number or a row of probabilities for each of the {count} "
            "queues; give probabilities that all share as one row, [[p0, p1, ...]]"
        )
    return np.ones((count, 1)), np.where((given >= 0) & (given <= LONGEST_TABLE), given, np.nan)


class _Queues:
    def __init__(self, arrivals: Floats, capacity: object) -> None:
        if arrivals.ndim != 2 or not arrivals.shape[1]:
            raise ValueError("arrivals must have a row of probabilities per queue")
        self._arrivals = arrivals
        self._capacity, least = _capacities(capacity, len(arrivals))
        with np.errstate(all="ignore"):
            self._arrival_totals, self._offered = _totals_and_means(arrivals)
            self._capacity_totals, served = _totals_and_means(self._capacity)
            self._served = served + least
            self.load = np.where(
                self._served == 0, np.inf + self._offered, self._offered / self._served
            )
        self._least = np.nan_to_num(least).astype(np.intp)
        self._widths = lengths(arrivals > 0)
        self._most = self._least + lengths(self._capacity > 0) - 1
        self.first = np.zeros(len(arrivals), dtype=np.intp)
        self.span = np.ones(len(arrivals), dtype=np.intp)

    def check(self) -> None:
        rule = "probabilities that are not negative and sum to 1"
        for row in np.flatnonzero(~(self.load < checks.FULL_LOAD)):
            if np.isnan(self._offered[row]):
                raise ValueError(f"arrivals of queue {row} must be {rule}")
            if np.isnan(self._served[row]):
                raise ValueError(f"capacity of queue {row} must be 0 to {LONGEST_TABLE}, or {rule}")
            raise UnstableQueueError(
                f"the load of queue {row} is {self.load[row]:.6g}: "
                "a steady state needs a load below 1"
            )

    def groups(self) -> Iterator[Rows]:
        """Stable queues of about one size, few enough at a time to stay in the cache."""
        rows = np.flatnonzero(self.load < checks.FULL_LOAD)
        width = np.ceil(2 * np.log2(np.maximum(self._widths[rows], 16)))
        depth = np.ceil(np.log2(self._most[rows]))
        kinds = 64 * width + depth
        for kind in np.unique(kinds):
            alike = rows[kinds == kind]
            size = max(1, cepstrum.CACHED_VALUES // (self._widths + self._most)[alike].max())
            yield from np.split(alike, range(size, alike.size, size))

    def solve(self, rows: Rows, max_block: int) -> Iterator[Tables]:
        arrivals = self._arrivals[rows, : self._widths[rows].max()]
        arrivals /= self._arrival_totals[rows, None]
        down = int(self._most[rows].max())
        steps = self._steps(rows, arrivals, down)
        for i in np.flatnonzero(~((steps[:, 1:] > 0) & (steps[:, :-1] > 0)).any(axis=1)):
            self._reduce_lattice(rows[i], arrivals[i], steps[i], down)
        rising = steps[:, down + 1 :].any(axis=1)
        if not rising.all():
            yield Tables(rows[~rising], arrivals[~rising], np.full((~rising).sum(), np.inf))
        if rising.any():
            walks = Walks(*step_tails(steps[rising], down))
            for piece in _add_arrivals(walks, arrivals[rising], max_block):
                yield piece._replace(rows=rows[rising][piece.rows])

    def _steps(self, rows: Rows, arrivals: Floats, down: int) -> Floats:
        """P(v - s = j - down) in column j."""
        width = arrivals.shape[1]
        steps = np.zeros((len(rows), down + width))
        starts = down - self._most[rows]
        for step, start, row, arrived in zip(steps, starts, rows, arrivals, strict=True):
            if self._capacity.shape[1] > 1:
                served = self._capacity[row, self._most[row] :: -1] / self._capacity_totals[row]
                step[start:] = convolve(arrived, served)
            else:
                step[start : start + width] = arrived
        return steps

    def _reduce_lattice(self, row: int, arrivals: Floats, steps: Floats, down: int) -> None:
        """Count in units of the steps' common divisor, whose roots of unity are zeros too."""
        moves = np.flatnonzero(steps) - down
        span = int(np.gcd.reduce(moves))
        if span > 1:
            self.span[row], self.first[row] = span, np.argmax(arrivals > 0) % span
            kept, chances = arrivals[self.first[row] :: span].copy(), steps[moves + down]
            arrivals[:] = steps[:] = 0
            arrivals[: kept.size], steps[moves // span + down] = kept, chances


def _add_arrivals(walks: Walks, arrivals: Floats, max_block: int) -> Iterator[Tables]:
    """The queue is what the last service left behind, plus the arrivals since."""
    k = np.arange(float(arrivals.shape[1]))
    added = tilted(logarithm(arrivals), np.nan_to_num(walks.decay / 2), k)
    # A steep tilt would lose the likely arrival counts in rounding, so those are added afterwards.
    steep = added.sum(axis=1) > 8
    added[steep] = k == 0
    for rows, tables, decay in walks.solve(added, max_block=max_block):
        later = steep[rows]
        if not later.all():
            yield Tables(rows[~later], tables[~later], decay[~later])
        if later.any():
            sums = [
                add_count(tables[i], decay[i], arrivals[rows[i]]) for i in np.flatnonzero(later)
            ]
            yield Tables(rows[later], np.array(sums), decay[later])
