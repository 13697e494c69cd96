"""Many queue-length distributions in one object."""

import copy
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queueing.bulk.cepstrum import Rows, Tables, lengths
from queueing.counts import CountDistribution
from queueing.counts.base import Floats

_PER_QUEUE = ("load", "solved", "_first", "_span", "_start", "_last", "_decay", "_mean", "_var")


class QueueLengths(CountDistribution):
    """The length distributions of many queues, as `bulk_queue_lengths` returns them.

    Arguments broadcast against the queues, as in a scipy distribution with array parameters:
    `sf(10)` has a value for each queue, and `ppf([[0.5], [0.99]])` has a row for each level.
    `lengths[i]` is the distribution of queue i alone.

    Attributes
    ----------
    load : ndarray
        Each queue's mean arrivals divided by its mean capacity.
    solved : ndarray of bool
        False for a queue that is unstable (load >= 1), had invalid input (load is NaN), or did not
        converge. Every answer for such a queue is NaN.

    Examples
    --------
    >>> from queueing import bulk_queue_lengths
    >>> lengths = bulk_queue_lengths(arrivals=[[0.5, 0.5, 0], [0, 0, 1]], capacity=1, errors="nan")
    >>> lengths.solved, lengths.mean()
    (array([ True, False]), array([0.5, nan]))
    """

    def __init__(self, pieces: Iterable[Tables], load: Floats, first: Rows, span: Rows) -> None:
        """Term k of a table is the probability of the length first + span * k."""
        self.shape = load.shape
        self.load = load
        self.solved: NDArray[np.bool_] = np.zeros(self.shape, dtype=bool)
        self._first, self._span = first, span
        self._start, self._last = np.zeros((2, *self.shape), dtype=np.intp)
        self._decay, self._mean, self._var = np.full((3, *self.shape), np.nan)
        # Unsolved queues point at this first entry.
        terms, above, used = [np.zeros(1)], [np.zeros(1)], 1
        for rows, table, decay in pieces:
            self.solved[rows] = True
            self._decay[rows] = decay
            self._start[rows] = used + table.shape[1] * np.arange(len(rows))
            self._last[rows] = lengths(table > 0) - 1
            tails, self._mean[rows], self._var[rows] = _summarise(table, decay)
            terms.append(table.ravel())
            above.append(tails.ravel())
            used += table.size
        self._terms, self._above = np.concatenate(terms), np.concatenate(above)

    def __repr__(self) -> str:
        if not self.shape:
            return super().__repr__()
        return f"<QueueLengths: {self.solved.sum()} of {self.shape[0]} queues solved>"

    def __getitem__(self, queue: int) -> "QueueLengths":
        row, one = operator.index(queue), copy.copy(self)
        one.shape = ()
        for name in _PER_QUEUE:
            setattr(one, name, getattr(self, name)[row])
        return one

    def _known(self) -> NDArray[np.bool_]:
        return self.solved

    def _place(self, k: Floats) -> tuple[Floats, Rows, Floats]:
        """The term that k falls in, its place in the tables, and how far past them it lies."""
        term = np.floor((k - self._first) / self._span)
        index = self._start + np.clip(term, 0, self._last).astype(np.intp)
        return term, index, np.clip(term - self._last, 0, 1e290)

    def _pmf(self, k: Floats) -> Floats:
        term, index, past = self._place(k)
        in_tail = self._above[index] * self._fall(past - 1) * -np.expm1(-self._decay)
        occurs = (term >= 0) & (k == self._first + self._span * term)
        return np.where(occurs, np.where(past > 0, in_tail, self._terms[index]), 0.0)

    def _sf(self, k: Floats) -> Floats:
        term, index, past = self._place(k)
        return np.where(term < 0, 1.0, self._above[index] * self._fall(past))

    def _cdf(self, k: Floats) -> Floats:
        return 1 - self._sf(k)

    def _fall(self, terms: Floats) -> Floats:
        return np.asarray(np.exp(-np.minimum(self._decay, 1e3) * np.maximum(terms, 0)))

    def support(self) -> tuple[Rows, Floats]:
        last = self._first + self._span * self._last
        return self._first[()], np.where(np.isinf(self._decay), last, np.inf)[()]

    def mean(self) -> Any:
        return self._first + self._span * self._mean

    def var(self) -> Any:
        return self._span**2 * self._var


def _summarise(table: Floats, decay: Floats) -> tuple[Floats, Floats, Floats]:
    """P(X > k) for each entry, then the mean and the variance of each row."""
    ratio, stride = np.exp(-decay), -1 / np.expm1(-decay)
    beyond = table[:, -1] * ratio * stride
    above = np.cumsum(np.column_stack([beyond, table[:, :0:-1]]), axis=1)[:, ::-1]
    mean = above.sum(axis=1) + beyond * ratio * stride
    offsets = np.arange(table.shape[1]) - mean[:, None]
    in_tail = (offsets[:, -1] + stride) ** 2 + ratio * stride**2
    return above, mean, np.einsum("ij,ij,ij->i", table, offsets, offsets) + beyond * in_tail
