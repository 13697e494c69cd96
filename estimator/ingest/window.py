"""The samples of the last window, for all links in a batch.

A history never changes. Each tick makes a new one, so that a snapshot can keep the old. The two
share the blocks that hold the samples, and only the links' ranges in the blocks are copied.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from estimator.arrays import Bools, Floats, Ints, take_rows
from estimator.ingest.blocks import Block, as_block

# A window of more links than this would no longer fit in the processor's cache.
_MOST_LINKS_PER_WINDOW = 384
# A window of many intervals has its blocks joined when there are more than this.
_MOST_BLOCKS = 32
# A block has this many columns for the link, and then this many for each line.
_LINK_COLUMNS, _LINE_COLUMNS = 6, 4
# Blocks are in single precision, where sums and products of the values must not overflow.
_MOST_KEPT = 1e20


@dataclass(frozen=True)
class Samples:
    """What is kept of each sample. NaN is unknown; counts are since the previous reading."""

    # On the engine's clock.
    when: Floats
    # On the node's clock: the time that the counts cover.
    counted_seconds: Floats
    # Of the whole link, the controller's packets and those being sent included.
    backlog_packets: Floats
    backlog_bytes: Floats
    # From lines that report an average depth instead.
    mean_backlog_packets: Floats
    sent_packets: Floats
    dropped_packets: Floats
    # These have a last axis over the lines. A line that is down has 0 in each.
    rate_bps: Floats
    sent_bytes: Floats
    # The line's backlog and its share of the controller's, and the time they take to send.
    work_packets: Floats
    work_seconds: Floats

    def as_table(self) -> Floats:
        """A table with a column for each sample, and all fields but `when` one below another."""
        _, *figures = vars(self).values()
        per_line = (line for each in figures[_LINK_COLUMNS:] for line in each.T)
        with np.errstate(over="ignore"):
            table = np.array([*figures[:_LINK_COLUMNS], *per_line], np.float32)
        return np.asarray(np.minimum(table, np.float32(_MOST_KEPT), out=table))


@dataclass(frozen=True)
class Facts:
    """What each link's latest sample said of the link itself. A row per link."""

    packet_bytes: Floats
    packet_bytes_given: Bools
    # It is 0 where neither the report nor the settings give it.
    propagation_seconds: Floats
    propagation_given: Bools
    hashed: Bools
    # Its controller has been seen to hold packets, in this sample or an earlier one.
    has_controller: Bools
    has_counters: Bools
    # All its lines are polled, and this is the rate that they are offered now.
    polled: Bools
    polled_bps: Floats
    # A line of a probed link has no rate.
    rate_missing: Bools
    # The warnings of these names, for any of its lines.
    rate_suspect: Bools
    queue_suspect: Bools
    counters_suspect: Bools
    counters_slow: Bools
    # These have a column per line. The limit is infinite where none is known.
    rate_bps: Floats
    stated_bps: Floats
    limit_packets: Floats
    # Whether the line gave its backlog in these units.
    reports_packets: Bools
    reports_bytes: Bools


@dataclass(frozen=True)
class Window:
    """Links of one width, a row each, with a column per sample.

    The newest sample is in the last column; shorter rows start with NaN.
    """

    facts: Facts
    samples: Samples


@dataclass(frozen=True)
class History:
    """The samples of each link, which may have any number of them.

    Each tick adds one block. `starts` and `ends` have a row for each block, oldest first, and a
    column for each link. They give the range of the link's samples that are still in the window.
    """

    blocks: tuple[Block, ...]
    starts: Ints
    ends: Ints

    def advanced(
        self, rows: Ints, new: Samples, since: Floats, restarted: Bools, most: int
    ) -> "History":
        """With `new` added to its `rows`, and per row the `most` newest samples later than `since`.

        The rows that have `restarted` keep only their new samples.
        """
        blocks, starts, ends = self.blocks, np.where(restarted, self.ends, self.starts), self.ends
        if len(rows):
            added = _of_one_block(as_block(rows, new.when, new.as_table()), len(since))
            blocks += added.blocks
            starts = np.concatenate([starts, added.starts])
            ends = np.concatenate([ends, added.ends])
        latest, stored = since.max(), 0
        for place, block in enumerate(blocks):
            stored += len(block)
            if block.oldest <= latest:
                recent = np.bincount(block.rows, block.when > since[block.rows], len(since))
                starts[place] = np.maximum(starts[place], ends[place] - recent)
        if stored > most:
            starts = ends - _newest(ends - starts, most)[0]
        sizes = (ends - starts).sum(axis=1).tolist()
        kept = [place for place, size in enumerate(sizes) if size]
        blocks = tuple(blocks[place] for place in kept)
        history = History(blocks, starts.take(kept, axis=0), ends.take(kept, axis=0))
        if len(blocks) > _MOST_BLOCKS or sum(map(len, blocks)) > 2 * sum(sizes):
            return history._in_one_block()
        return history

    def counts(self, rows: Ints) -> Ints:
        """How many samples each of `rows` has."""
        return np.asarray((self.ends.take(rows, axis=1) - self.starts.take(rows, axis=1)).sum(0))

    def groups(self, rows: Ints) -> Iterator[Ints]:
        """Those of `rows` that have samples, in groups of similar length to keep padding small."""
        return (group for group, _ in self.padded_groups(rows, self.ends.shape[1]))

    def padded_groups(self, rows: Ints, per_tick: int) -> Iterator[tuple[Ints, int]]:
        """The `groups` among the `per_tick` rows of each tick, with the length of their longest.

        Padding changes the rounding of sums, so rows of different ticks are joined only if each
        has as many columns as it would have by itself.
        """
        if not len(rows):
            return
        counts, ticks = self.counts(rows), rows // per_tick
        columns = np.zeros_like(counts)
        while counts.any():
            longest = np.zeros(ticks.max() + 1, counts.dtype)
            np.maximum.at(longest, ticks, counts)
            similar = counts * 4 > longest[ticks]
            columns[similar], counts[similar] = longest[ticks[similar]], 0
        for length in np.unique(columns[columns > 0])[::-1].tolist():
            alike = rows[columns == length]
            for group in np.array_split(alike, -(-len(alike) // _MOST_LINKS_PER_WINDOW)):
                yield group, length

    def window(
        self, rows: Ints, facts: Facts, newest: int = sys.maxsize, columns: int = 0
    ) -> Window:
        """The samples of these rows, or only the `newest` of each, in at least so many columns."""
        columns = max(columns, min(int(self.counts(rows).max()), newest))
        ends, shape = columns * np.arange(1, len(rows) + 1), (len(rows), columns)
        figures = _LINK_COLUMNS + _LINE_COLUMNS * facts.rate_bps.shape[1]
        when, table = self._gathered(rows, newest, ends, figures)
        per_link = table[:_LINK_COLUMNS].reshape(_LINK_COLUMNS, *shape)
        per_line = table[_LINK_COLUMNS:].reshape(_LINE_COLUMNS, facts.rate_bps.shape[1], *shape)
        samples = Samples(when.reshape(shape), *per_link, *per_line.transpose(0, 2, 3, 1))
        return Window(take_rows(facts, rows), samples)

    def _gathered(self, rows: Ints, newest: int, ends: Ints, figures: int) -> tuple[Floats, Floats]:
        """The times and the figures of the rows' samples, each row's ending at its place in `ends`.

        The places that are left over hold NaN.
        """
        own_ends = self.ends.take(rows, axis=1)
        counts, later = _newest(own_ends - self.starts.take(rows, axis=1), newest)
        lengths = counts.ravel()
        from_end = np.arange(lengths.sum()) - lengths.cumsum().repeat(lengths)
        sources = own_ends.ravel().repeat(lengths) + from_end
        # The samples are first copied block after block, with one more that is unknown.
        when, table = np.empty(len(sources) + 1), np.empty((figures, len(sources) + 1), np.float32)
        when[-1] = table[:, -1] = np.nan
        start = 0
        for block, end in zip(self.blocks, counts.sum(axis=1).cumsum().tolist(), strict=True):
            if end > start:
                wanted = sources[start:end]
                when[start:end], table[:, start:end] = block.when.take(wanted), block.take(wanted)
            start = end
        order = np.full(ends[-1], len(sources))
        order[(ends - later).ravel().repeat(lengths) + from_end] = np.arange(len(sources))
        return when.take(order), table.take(order, axis=1)

    def _in_one_block(self) -> "History":
        rows = np.arange(self.ends.shape[1])
        counts, figures = self.counts(rows), len(self.blocks[0].take(rows[:0]))
        samples = self._gathered(rows, sys.maxsize, counts.cumsum(), figures)
        return _of_one_block(as_block(rows.repeat(counts), *samples), len(rows))


def _of_one_block(block: Block, rows: int) -> History:
    edges = block.rows.searchsorted(np.arange(rows + 1, dtype=np.int16)).astype(np.int32)
    return History((block,), edges[None, :-1], edges[None, 1:])


def _newest(counts: Ints, most: int) -> tuple[Ints, Ints]:
    """The counts by block, cut to the `most` newest in all, and the counts in later blocks."""
    later = counts[::-1].cumsum(axis=0)[::-1] - counts
    return np.minimum(np.maximum(most - later, 0), counts).astype(np.int32), later


def empty_history(rows: int) -> History:
    return History((), np.empty((0, rows), np.int32), np.empty((0, rows), np.int32))


def side_by_side(histories: Sequence[History]) -> History:
    """One batch's histories at several ticks, as if each tick's links had rows of their own."""
    blocks = dict.fromkeys(block for history in histories for block in history.blocks)
    places = {block: place for place, block in enumerate(blocks)}
    shape = len(blocks), len(histories), histories[0].ends.shape[1]
    starts, ends = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
    for tick, history in enumerate(histories):
        own = np.array([places[block] for block in history.blocks], np.intp)
        starts[own, tick], ends[own, tick] = history.starts, history.ends
    rows = shape[1] * shape[2]
    return History(tuple(blocks), starts.reshape(-1, rows), ends.reshape(-1, rows))


def empty_facts(rows: int, width: int) -> Facts:
    flags = {each.name: np.zeros(rows, dtype=bool) for each in fields(Facts)}
    arrays: dict[str, Any] = {
        "packet_bytes": np.full(rows, np.nan),
        "propagation_seconds": np.zeros(rows),
        "polled_bps": np.zeros(rows),
        "rate_bps": np.zeros((rows, width)),
        "stated_bps": np.zeros((rows, width)),
        "limit_packets": np.full((rows, width), np.inf),
        "reports_packets": np.ones((rows, width), dtype=bool),
        "reports_bytes": np.ones((rows, width), dtype=bool),
    }
    return Facts(**flags | arrays)
