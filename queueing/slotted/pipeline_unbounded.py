"""The queue with moving-average input and no buffer limit.

Which slots the server works in does not depend on the order of the packets. So each packet is
booked, as soon as it is promised, into the first free slot from its arrival on. With memory k the
state is which of the next k slots are booked, and as the level how many after those: at most 2^k
patterns, however many sources there are and whatever values they take.

Bookings do not tell which packets have arrived. To count those, the steady state is run on for k
slots, leaving out the packets that would arrive later: what is then booked is the queue.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from queueing.counts import Tabulated
from queueing.counts.base import Floats
from queueing.markov.structure import long_run
from queueing.markov.tails import NEGLIGIBLE, at_least, renewal, tabulate
from queueing.slotted.pipelines import (
    Rows,
    Stream,
    by_total,
    explore,
    merged,
    offered_at_levels,
    shift,
    total,
)

MOST_STATES = 60_000


def unbounded_queue(streams: Sequence[Stream]) -> Tabulated:
    return tabulate(*unbounded_terms(streams))


def unbounded_terms(
    streams: Sequence[Stream],
    arrived: Callable[[Rows, Floats, Sequence[Stream], int], Floats] | None = None,
) -> tuple[Callable[[int], Floats], int]:
    """The arguments of `tabulate` for the queue length. The terms exist at any load.

    `arrived` takes the place of `queue_after`, to count something else.
    """
    arrived = arrived or queue_after
    memory = streams[0].packets.shape[1] - 1
    pipelines, joint, inflow = _until_fully_booked(streams, memory)
    with_gaps = arrived(pipelines, joint, streams, memory)
    full = np.array([[1] * memory + [0, 0]])
    from_full = arrived(full, np.array([[0.0, 1.0]]), streams, memory)
    # Fully booked, the level is a plain random walk, and crosses each step as often up as down.
    work = total(streams, slice(None))
    sources, kernel = at_least(inflow)[1:] / work[0], at_least(work)[2:] / work[0]

    def first_terms(size: int) -> Floats:
        terms = np.convolve(renewal(sources, kernel, size), from_full)[:size]
        terms[: len(with_gaps)] += with_gaps
        return terms

    return first_terms, max(len(with_gaps), len(sources) + len(from_full), len(kernel))


def _book(states: Rows) -> None:
    for slot in range(states.shape[1] - 2):
        booked = np.minimum(states[:, slot], 1)
        states[:, slot + 1] += states[:, slot] - booked
        states[:, slot] = booked
    states[:, -1] += states[:, -2]
    states[:, -2] = 0


def _at_level_zero(streams: Sequence[Stream], memory: int) -> tuple[Rows, Floats]:
    """The steady state, up to a factor, of the patterns with nothing booked beyond them."""

    def book(states: Rows) -> None:
        _book(states)
        np.minimum(states[:, -1], memory + 1, out=states[:, -1])

    def move_on(states: Rows) -> None:
        states[:, -2] = states[:, -1] > 0
        states[:, -1] -= states[:, -2]
        shift(states)
        # These will be fully booked when they are back at level 0, so the way there is skipped.
        skipped = (states[:, -1] >= memory) | states[:, :memory].all(axis=1)
        states[skipped] = [1] * memory + [0, 0]

    states, sources, targets, _, chances = explore(
        streams, book, move_on, MOST_STATES, by_level=True
    )
    matrix = scipy.sparse.coo_array((chances, (sources, targets)), (len(states),) * 2)
    weights = long_run(matrix, np.eye(1, len(states))[0])
    return states[states[:, -1] == 0], weights[states[:, -1] == 0, None]


def _until_fully_booked(streams: Sequence[Stream], memory: int) -> tuple[Rows, Floats, Floats]:
    """The steady state at level 0 or with gaps, and its flow into the other states by level."""
    parts = [_at_level_zero(streams, memory)]
    inflow = np.zeros(2)
    while len(parts[-1][0]):
        pipelines, joint = next_slot(*offer(*parts[-1], streams))
        joint[:, 0] = 0
        full = pipelines[:, :memory].all(axis=1)
        inflow = _stacked([inflow[None], joint[full]]).sum(axis=0)
        gaps = ~full & joint.any(axis=1)
        parts.append((pipelines[gaps], joint[gaps]))
    return *pooled(parts), inflow


def pooled(parts: Sequence[tuple[Rows, Floats]]) -> tuple[Rows, Floats]:
    """The sum of several measures."""
    pipelines = np.concatenate([pipelines for pipelines, _ in parts])
    return merged(pipelines, _stacked([joint for _, joint in parts]))


def queue_after(
    pipelines: Rows,
    joint: Floats,
    streams: Sequence[Stream],
    memory: int,
    counted: Callable[[Stream, int], Stream] = Stream.within,
) -> Floats:
    """The measure of the queue length in the last slot of the patterns."""
    for slots in range(memory, 0, -1):
        pipelines, joint = offer(pipelines, joint, [counted(stream, slots) for stream in streams])
        if slots > 1:
            pipelines, joint = next_slot(pipelines, joint)
    return by_total(pipelines, joint)


def offer(pipelines: Rows, joint: Floats, streams: Sequence[Stream]) -> tuple[Rows, Floats]:
    """The measure after one slot's messages have been booked."""
    for stream in streams:
        pipelines, joint = offered_at_levels(pipelines, joint, stream, _book)
        levels = np.count_nonzero(at_least(joint.sum(axis=0)) > NEGLIGIBLE**1.2)
        joint = joint[:, : max(int(levels), 1)]
    return pipelines, joint


def next_slot(pipelines: Rows, joint: Floats) -> tuple[Rows, Floats]:
    """The measure one slot later, before any new messages."""
    spilled = pipelines.copy()
    spilled[:, -2] = 1
    pipelines, joint = np.vstack([pipelines, spilled]), _stacked([joint[:, :1], joint[:, 1:]])
    shift(pipelines)
    used = joint.any(axis=1)
    return merged(pipelines[used], joint[used])


def _stacked(parts: list[Floats]) -> Floats:
    levels = max(part.shape[1] for part in parts)
    return np.vstack([np.pad(part, ((0, 0), (0, levels - part.shape[1]))) for part in parts])
