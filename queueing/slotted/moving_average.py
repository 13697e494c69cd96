"""The slotted queue whose input is a sum of moving averages (Gopinath and Morrison, 1977)."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.counts import CountLike, Tabulated
from queueing.counts.base import Floats
from queueing.counts.tabulated import count_probabilities
from queueing.errors import ConvergenceError
from queueing.markov import matrices
from queueing.markov.batches import LARGEST_BATCH, batch_table, listed, with_mean
from queueing.markov.tails import normalized
from queueing.slotted.buffered import BufferedQueue
from queueing.slotted.independent import SlottedQueue
from queueing.slotted.pipeline_bounded import bounded_queue
from queueing.slotted.pipeline_due import committed, with_due
from queueing.slotted.pipeline_joined import joined_queue
from queueing.slotted.pipeline_unbounded import unbounded_queue
from queueing.slotted.pipelines import Rows, Stream, total

LONGEST_MEMORY = 256


class MovingAverageQueue(BufferedQueue):
    """A slotted queue whose messages bring their packets over several slots.

    The queue follows b' = min(max(b - 1, 0) + z, buffer), where z is a sum of moving averages.

    Parameters
    ----------
    weights : list of list of int
        A message of source i brings `weights[i][j]` packets j slots after it starts.
    sources : list of count distributions, optional
        For each source, the messages that start in a slot, independently of other slots.
    joint : array_like, optional
        In place of `sources`, for sources that depend on each other: entry (x1, x2, ...) is the
        probability that these numbers of messages start in a slot.
    buffer : int, optional
        The most packets that can be present. It is unlimited by default. With a limit, any load is
        allowed.

    Attributes
    ----------
    queue_length : CountDistribution
        The packets present just after a slot's arrivals.
    wait, response : CountDistribution
        The slots from an accepted packet's arrival to the start and to the end of its service.
        `delay` is another name for `response`.
    load, utilization, blocking : float
        The offered load, the busy share of a server, and the share of arrivals that is lost. `loss`
        is another name for `blocking`.
    throughput : float
        Packets sent per slot.
    fastest, slowest : SlottedQueue
        The same traffic with no pauses within a message, and with very long ones.

    Examples
    --------
    >>> from scipy import stats
    >>> from queueing import MovingAverageQueue
    >>> sources = [stats.poisson(0.25), stats.poisson(0.3)]
    >>> queue = MovingAverageQueue(weights=[[1, 0, 1], [1]], sources=sources)
    >>> queue.queue_length.pmf([0, 1, 2, 3]).round(6)
    array([0.2     , 0.211002, 0.149899, 0.104873])
    >>> print(f"{queue.joint_pmf(0, due=[0, 0]):.6f} {queue.committed(2).mean():.5f}")
    0.174789 3.77606
    """

    def __init__(
        self,
        *,
        weights: Sequence[Sequence[int]],
        sources: Sequence[CountLike] | None = None,
        joint: ArrayLike | None = None,
        buffer: int | None = None,
    ) -> None:
        self._weights = _weight_rows(weights)
        sizes = self._weights.sum(axis=1)
        if (sources is None) == (joint is None):
            raise TypeError("give either sources, or joint for sources that depend on each other")
        self._joint = None if joint is None else _joint_table(joint, len(sizes))
        self._sources = []
        if self._joint is not None:
            means = np.tensordot(np.indices(self._joint.shape), self._joint, len(sizes))
        else:
            named = enumerate(listed("sources", sources))
            self._sources = [with_mean(f"sources[{i}]", source) for i, source in named]
            matrices.same_length(weights=self._weights, sources=self._sources)
            means = np.array([mean for _, mean in self._sources])
        super().__init__(float(means @ sizes), buffer)

    @property
    def queue_length(self) -> Tabulated:
        """The packets present just after a slot's arrivals, the next to be sent included."""
        return self._solution[0]

    @cached_property
    def fastest(self) -> SlottedQueue:
        """The same queue if each message sent all its packets at once."""
        return self._independent(total(self._streams(None)[0], slice(None)))

    @cached_property
    def slowest(self) -> SlottedQueue:
        """The limit of ever longer pauses between a message's lags, where slots are independent.

        For one source with m weights of 1, the rest 0, and no buffer limit,
        slowest.queue_length.cdf(n) equals fastest.queue_length.cdf(m * n).
        """
        streams = self._streams(None)[0]
        lags = range(streams[0].packets.shape[1])
        return self._independent(
            reduce(np.convolve, (total(streams, slice(lag, lag + 1)) for lag in lags))
        )

    def committed(self, slots: int) -> Tabulated:
        """The packets present, plus those that started messages bring in the next `slots` slots.

        This is Gopinath and Morrison's y_r, for r = `slots`. It needs an unlimited buffer.
        """
        return committed(
            self._streams_as_given(), min(checks.whole("slots", slots), LONGEST_MEMORY)
        )

    def joint_pmf(self, queue_length: ArrayLike, due: Sequence[int]) -> Any:
        """The probability of this queue length together with these packets still to come.

        `due[r]` is the number that started messages bring r + 1 slots from now. It has an entry for
        each slot of the memory, which is one less than the longest list of weights. The running
        sums of `queue_length` and `due` are Gopinath and Morrison's y_0, y_1, and so on.
        `queue_length` may be an array. This needs an unlimited buffer.
        """
        streams, memory = self._streams_as_given(), self._weights.shape[1] - 1
        packets = [checks.whole("each of due", each) for each in due]
        if len(packets) != memory:
            raise ValueError(f"due must have an entry for each of the memory's {memory} slots")
        probability, given = with_due(streams, tuple(packets) or (0,))
        return probability * (given or Tabulated([1])).pmf(queue_length)

    def _streams_as_given(self) -> list[Stream]:
        if self.buffer is not None:
            raise ValueError("the packets still to come are known only with an unlimited buffer")
        groups, lags = self._messages(None)[0], max(self._weights.shape[1], 2)
        return [
            Stream(chances, np.pad(packets, ((0, 0), (0, 1)))[:, :lags]).within(lags)
            for chances, packets in groups
        ]

    def _independent(self, arrivals: Floats) -> SlottedQueue:
        return SlottedQueue(arrivals=normalized(arrivals), buffer=self.buffer)

    def _lost_per_slot(self) -> float:
        return self._solution[1]

    @cached_property
    def _solution(self) -> tuple[Tabulated, float]:
        streams, left_out = self._streams(self.buffer)
        if self.buffer is None:
            return unbounded_queue(streams), 0.0
        try:
            queue_length, lost = bounded_queue(streams, self.buffer)
        except ConvergenceError:
            queue_length, lost = joined_queue(streams, self.buffer)
        return queue_length, lost + left_out

    def _messages(self, cap: int | None) -> tuple[list[tuple[Floats, Rows]], float]:
        """For each independent input, the probabilities of its outcomes and their packets by lag.

        The second result is the packets per slot that are cut off by `cap`.
        """
        if self._joint is not None:
            possible = self._joint > 0
            groups = [(self._joint[possible], np.argwhere(possible) @ self._weights)]
        else:
            groups = []
        left_out = 0.0
        for (source, _), weights in zip(self._sources, self._weights, strict=False):
            table, excess = batch_table(source, cap) if weights.any() else (np.ones(1), 0.0)
            values = np.flatnonzero(table)
            groups.append((table[values], np.outer(values, weights)))
            left_out += excess * weights.sum()
        return groups, left_out

    def _streams(self, cap: int | None) -> tuple[list[Stream], float]:
        """The same inputs, each starting at lag 0. That changes nothing for the queue length."""
        groups, left_out = self._messages(cap)
        spans = [np.flatnonzero(packets.any(axis=0)) for _, packets in groups]
        lags = max([2, *(span[-1] + 1 - span[0] for span in spans if span.size)])
        streams = []
        for (chances, packets), span in zip(groups, spans, strict=True):
            aligned = np.pad(packets, ((0, 0), (0, lags)))[:, span[0] if span.size else 0 :]
            streams.append(Stream(chances, aligned[:, :lags]).within(lags))
        return streams, float(left_out)


def _joint_table(joint: Any, sources: int) -> Floats:
    """The joint probabilities. A pandas DataFrame is read by its row and column labels."""
    table = count_probabilities("joint", joint)
    if hasattr(joint, "columns"):
        columns = [dict(zip(joint.index, column, strict=True)) for column in table.T]
        table = count_probabilities("joint", columns).T
    return matrices.shares("joint", table, sources)


def _weight_rows(weights: object) -> Rows:
    named = enumerate(listed("weights", weights))
    rows = [matrices.numbers(f"weights[{i}]", listed(f"weights[{i}]", row)) for i, row in named]
    lags = max(map(len, rows))
    if lags > LONGEST_MEMORY + 1:
        raise ValueError(f"the memory must be at most {LONGEST_MEMORY} slots, got {lags - 1}")
    table = np.array([np.pad(row, (0, lags - len(row))) for row in rows])
    if (table % 1).any() or table.sum(axis=1).max() > LARGEST_BATCH:
        raise ValueError(f"weights must be whole numbers, at most {LARGEST_BATCH} to a message")
    return table.astype(np.int64)
