"""The state of a moving-average queue: the packets that started messages have yet to bring.

A state is a row of whole numbers. First comes the pipeline, which is the packets due in this slot
and in each later one. The last entry is the level, the part of the backlog that has no upper bound.
Many rows have the same future, and a `Form` rewrites each as the simplest of those.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from queueing.counts.base import Floats
from queueing.errors import ConvergenceError
from queueing.slotted.levels import check_size

Rows: TypeAlias = NDArray[np.int64]
Form: TypeAlias = Callable[[Rows], None]
"""Rewrites states in place."""

TOO_LARGE = "use a shorter memory, fewer zero weights or sources with fewer values"


@dataclass(frozen=True)
class Stream:
    """Independently each slot, `packets[x]` is added to the pipeline with `probabilities[x]`."""

    probabilities: Floats
    packets: Rows

    def within(self, slots: int) -> "Stream":
        """Without the packets that come `slots` or more later."""
        packets, which = distinct(self.packets * (np.arange(self.packets.shape[1]) < slots))
        return Stream(np.bincount(which, self.probabilities).astype(float), packets)


def total(streams: Sequence[Stream], lags: slice) -> Floats:
    """The probabilities of the number of packets that one slot's messages send at these lags."""
    table = np.ones(1)
    for stream in streams:
        sums = stream.packets[:, lags].sum(axis=1)
        table = np.convolve(table, np.bincount(sums, stream.probabilities))
    return table


def distinct(rows: Rows) -> tuple[Rows, NDArray[np.intp]]:
    """The different rows, and which of them each row is."""
    sizes = rows.max(axis=0) + 1
    if np.log2(sizes).sum() < 62:
        keys = rows @ np.cumprod(np.append(1, sizes[:-1]))
    else:
        keys = np.ascontiguousarray(rows).view(f"V{8 * rows.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], which


def offered(states: Rows, stream: Stream, form: Form) -> tuple[Rows, Any]:
    """The states after a stream's messages, and the sparse matrix of the ways to them."""
    check_size(states.size * len(stream.packets), TOO_LARGE)
    after = (states[:, None] + np.pad(stream.packets, ((0, 0), (0, 1)))).reshape(
        -1, states.shape[1]
    )
    form(after)
    after, which = distinct(after)
    before = np.repeat(np.arange(len(states)), len(stream.packets))
    chances = np.tile(stream.probabilities, len(states))
    return after, scipy.sparse.csr_array((chances, (before, which)), (len(states), len(after)))


def explore(
    streams: Sequence[Stream], form: Form, next_slot: Form, most: int, *, by_level: bool
) -> tuple[Rows, NDArray[np.intp], NDArray[np.intp], Rows, Floats]:
    """Every state that slots lead to from the empty one, and the transitions between them.

    Each transition has a source, a target, a rise and a probability. Unless states are told apart
    `by_level`, the level that a transition reaches is taken out as its rise.
    """
    frontier = np.zeros((1, streams[0].packets.shape[1] + 1), dtype=np.int64)
    numbers = {frontier.tobytes(): 0}
    found, transitions = [frontier], []
    while len(frontier):
        first = len(numbers) - len(frontier)
        after, ways = frontier, scipy.sparse.eye_array(len(frontier), format="csr")
        for stream in streams:
            after, matrix = offered(after, stream, form)
            ways = ways @ matrix
        next_slot(after)
        rises = np.zeros(len(after), dtype=np.int64) if by_level else after[:, -1].copy()
        after[:, -1] -= rises
        after, which = distinct(after)
        known = len(numbers)
        targets = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in after])
        if len(numbers) > most:
            raise ConvergenceError(f"the exact chain has more than {most} states: {TOO_LARGE}")
        ways = ways.tocoo()
        transitions.append((first + ways.row, targets[which[ways.col]], rises[ways.col], ways.data))
        frontier = after[targets >= known]
        found.append(frontier)
    sources, targets, rises, chances = map(np.concatenate, zip(*transitions, strict=True))
    return np.concatenate(found), sources, targets, rises, chances


def shift(states: Rows) -> None:
    """Move the pipelines on by a slot."""
    states[:, :-2] = states[:, 1:-1]
    states[:, -2] = 0


def offered_at_levels(
    pipelines: Rows, joint: Floats, stream: Stream, form: Form
) -> tuple[Rows, Floats]:
    """As `offered`, for the measure `joint[pipeline, level]`. The pipelines have level 0."""
    after, ways = offered(pipelines, stream, form)
    rises = after[:, -1].copy()
    after[:, -1] = 0
    pipelines, which = distinct(after)
    levels = joint.shape[1]
    check_size(max(len(after), len(pipelines)) * (levels + rises.max()), TOO_LARGE)
    moved = ways.T @ joint
    result = np.zeros((len(pipelines), levels + rises.max()))
    for target, rise, row in zip(which.tolist(), rises.tolist(), moved, strict=True):
        result[target, rise : rise + levels] += row
    return pipelines, result


def merged(pipelines: Rows, joint: Floats) -> tuple[Rows, Floats]:
    """The same measure with each pipeline listed once."""
    pipelines, which = distinct(pipelines)
    result = np.zeros((len(pipelines), joint.shape[1]))
    np.add.at(result, which, joint)
    return pipelines, result


def by_total(pipelines: Rows, joint: Floats) -> Floats:
    """The measure of the level plus the packets in the pipeline."""
    totals = pipelines.sum(axis=1)[:, None] + np.arange(joint.shape[1])
    return np.bincount(totals.ravel(), joint.ravel()).astype(float)
