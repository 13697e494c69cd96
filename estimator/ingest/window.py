"""The samples of the last window, for all links in a batch.

A history never changes. Each tick makes a new one, so that a snapshot can keep the old. The two
share the blocks that hold the samples, and only the links' ranges in the blocks are copied.
"""

import functools
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from estimator.arrays import Bools, Floats, Ints, ratio, take_rows

# A window of more links than this, or of more queues, would not fit in the processor's cache.
_MOST_LINKS_PER_WINDOW, _MOST_QUEUES_PER_WINDOW = 384, 1024
# A window of many intervals has its blocks joined when there are more than this.
_MOST_BLOCKS = 32
# A block has this many figures for the link, then for each line, and then for each listed queue.
_LINK_FIGURES, _LINE_FIGURES, _QUEUE_FIGURES = 6, 4, 10
# A block of fewer samples than this is not worth making smaller.
_FEW_SAMPLES = 4096
# Blocks are in single precision, where sums and products of the values must not overflow.
_MOST_KEPT = 1e20
# All links of a block share one running sum, in which no backlog may drown the others.
_MOST_SUMMED = 1e8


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


@dataclass(frozen=True)
class QueueSamples:
    """What is kept of the queues that lines list. Bytes include the line's framing.

    The axes are the lines, their places for queues, and the samples. A window has the links first.
    """

    backlog_packets: Floats
    backlog_bytes: Floats
    mean_backlog_packets: Floats
    mean_backlog_bytes: Floats
    mean_delay_seconds: Floats
    active_flows: Floats
    # The counts are of the `seconds` that end at the sample.
    seconds: Floats
    packets: Floats
    bytes: Floats
    drops: Floats


@dataclass(frozen=True)
class Facts:
    """What each link's latest sample said of the link itself. A row per link."""

    packet_bytes: Floats
    packet_bytes_given: Bools
    # It is NaN where neither the report nor the settings give it.
    propagation_seconds: Floats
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
    # For each place for a queue on each line: its packets' last known size, and its warning.
    queue_packet_bytes: Floats
    queue_counters_suspect: Bools

    @property
    def packet_seconds(self) -> Floats:
        """The time that each idle link takes to send a packet of its mean size.

        It uses the stated rates. An achieved rate is measured, and its noise would move routes.
        """
        bits, rates, up = 8 * self.packet_bytes, self.stated_bps, self.stated_bps > 0
        on_any = ratio(ratio(bits[:, None], rates).sum(axis=1, where=up), up.sum(axis=1))
        seconds = np.where(self.hashed, on_any, ratio(bits, rates.max(axis=1)))
        return np.where(self.rate_missing, 0, seconds)

    @property
    def rated(self) -> Bools:
        """Whether the link has rates to believe. Nearly every figure rests on them."""
        return ~self.rate_missing & ~self.rate_suspect


@dataclass(frozen=True)
class Window:
    """Links of one width, a row each, with a column per sample.

    The newest sample is in the last column; shorter rows start with NaN.
    """

    facts: Facts
    samples: Samples


@dataclass(frozen=True, eq=False)
class Block:
    """Samples by the row of their link and then by age, each with its time and its figures.

    Most links keep their rates from one sample to the next, and many figures are absent or zero. So
    a figure that does not change within any link's samples is stored once for each link.
    """

    rows: Ints
    when: Floats
    oldest: float
    # The figures are tables in single precision, with a row for each figure. Those that vary have a
    # column for each sample, and any others one for each link.
    by_sample: Floats
    varies: Bools | None = None
    by_row: Floats | None = None

    @functools.cached_property
    def backlog_before(self) -> Floats:
        """The sum of the backlog, or of the average depth, over the samples before each place."""
        table = np.empty((_LINK_FIGURES, len(self.when)), np.float32)
        self.take(np.arange(len(self.when)), table)
        backlog = np.fmin(np.fmax(np.fmax(table[1], table[3]), 0), _MOST_SUMMED)
        return np.append(0, backlog.cumsum(dtype=float))

    def take(self, samples: Ints, table: Floats) -> None:
        """Fill the table with as many of the figures of these samples as it has rows."""
        if self.varies is None or self.by_row is None:
            table[:] = self.by_sample[: len(table)].take(samples, axis=1)
            return
        varies = self.varies[: len(table)]
        count = np.count_nonzero(varies)
        table[~varies] = self.by_row[: len(table) - count].take(self.rows.take(samples), axis=1)
        table[varies] = self.by_sample[:count].take(samples, axis=1)


def as_block(rows: Ints, samples: Samples, queues: QueueSamples | None) -> Block | None:
    """The samples of these rows as a block, if there are any."""
    if not len(rows):
        return None
    when, *figures = vars(samples).values()
    parts = [figures[:_LINK_FIGURES], *(each.T for each in figures[_LINK_FIGURES:])]
    parts += [each.reshape(-1, len(rows)) for each in (vars(queues).values() if queues else ())]
    with np.errstate(over="ignore"):
        table = np.concatenate(parts, dtype=np.float32)
    return _block(rows, when, np.minimum(table, np.float32(_MOST_KEPT), out=table))


def _block(rows: Ints, when: Floats, table: Floats) -> Block:
    times = rows.astype(np.int16), when.copy(), float(when.min())
    if len(rows) < _FEW_SAMPLES:
        return Block(*times, np.ascontiguousarray(table))
    first, bits = np.diff(rows, prepend=-1) != 0, table.view(np.int32)
    # Comparing the bits makes NaN equal to itself.
    varies = np.asarray(((bits[:, 1:] != bits[:, :-1]) & ~first[1:]).any(axis=1))
    by_row = np.empty((len(table), rows[-1] + 1), np.float32)
    by_row[:, rows[first]] = table[:, first]
    return Block(*times, table[varies], varies, by_row[~varies])


@dataclass(frozen=True)
class History:
    """The samples of each link, which may have any number of them.

    Each tick adds one block. `starts` and `ends` have a row for each block, oldest first, and a
    column for each link. They give the range of the link's samples that are still in the window.
    """

    blocks: tuple[Block, ...]
    starts: Ints
    ends: Ints

    def advanced(self, new: Block | None, since: Floats, restarted: Bools, most: int) -> "History":
        """With `new` added, and per row the `most` newest samples later than `since`.

        The rows that have `restarted` keep only their new samples.
        """
        blocks, starts, ends = self.blocks, np.where(restarted, self.ends, self.starts), self.ends
        if new is not None:
            added = _of_one_block(new, len(since))
            blocks += added.blocks
            starts = np.concatenate([starts, added.starts])
            ends = np.concatenate([ends, added.ends])
        latest, stored = since.max(), 0
        for place, block in enumerate(blocks):
            stored += len(block.when)
            if block.oldest <= latest:
                recent = np.bincount(block.rows, block.when > since[block.rows], len(since))
                starts[place] = np.maximum(starts[place], ends[place] - recent)
        if stored > most:
            starts = ends - _newest(ends - starts, most)[0]
        sizes = (ends - starts).sum(axis=1).tolist()
        kept = [place for place, size in enumerate(sizes) if size]
        blocks = tuple(blocks[place] for place in kept)
        history = History(blocks, starts.take(kept, axis=0), ends.take(kept, axis=0))
        if len(blocks) > _MOST_BLOCKS or sum([len(each.when) for each in blocks]) > 2 * sum(sizes):
            return history._in_one_block()
        return history

    def counts(self, rows: Ints) -> Ints:
        """How many samples each of `rows` has."""
        return np.asarray((self.ends.take(rows, axis=1) - self.starts.take(rows, axis=1)).sum(0))

    def mean_backlog(self) -> Floats:
        """The mean of each row over its window. A sample without a backlog counts as 0."""
        ranges = zip(self.blocks, self.starts, self.ends, strict=True)
        sums = sum(b.backlog_before[ends] - b.backlog_before[starts] for b, starts, ends in ranges)
        return ratio(sums, (self.ends - self.starts).sum(axis=0))

    def groups(self, rows: Ints) -> Iterator[Ints]:
        """Those of `rows` that have samples, in groups of similar length to keep padding small."""
        return (group for group, _ in self.padded_groups(rows, self.ends.shape[1]))

    def padded_groups(
        self, rows: Ints, per_tick: int, queues: int = 1
    ) -> Iterator[tuple[Ints, int]]:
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
        most = max(min(_MOST_LINKS_PER_WINDOW, _MOST_QUEUES_PER_WINDOW // queues), 1)
        for length in np.unique(columns[columns > 0])[::-1].tolist():
            alike = rows[columns == length]
            for group in np.array_split(alike, -(-len(alike) // most)):
                yield group, length

    def window(
        self, rows: Ints, facts: Facts, newest: int = sys.maxsize, columns: int = 0
    ) -> Window:
        """The samples of these rows, or only the `newest` of each, in at least so many columns."""
        return self._window(rows, facts, newest, columns, 0)[0]

    def with_queues(self, rows: Ints, facts: Facts, columns: int) -> tuple[Window, QueueSamples]:
        """The window of these rows, and the same samples of the queues that their lines list."""
        _, width, places = facts.queue_packet_bytes.shape
        window, table = self._window(rows, facts, sys.maxsize, columns, width * places)
        by_figure = table.reshape(_QUEUE_FIGURES, width, places, len(rows), -1)
        return window, QueueSamples(*by_figure.transpose(0, 3, 1, 2, 4).copy())

    def _window(
        self, rows: Ints, facts: Facts, newest: int, columns: int, queues: int
    ) -> tuple[Window, Floats]:
        columns = max(columns, min(int(self.counts(rows).max()), newest))
        ends, shape = columns * np.arange(1, len(rows) + 1), (len(rows), columns)
        width = facts.rate_bps.shape[1]
        figures = _LINK_FIGURES + _LINE_FIGURES * width
        when, table = self._gathered(rows, newest, ends, figures + _QUEUE_FIGURES * queues)
        per_link = table[:_LINK_FIGURES].reshape(_LINK_FIGURES, *shape)
        per_line = table[_LINK_FIGURES:figures].reshape(_LINE_FIGURES, width, *shape)
        samples = Samples(when.reshape(shape), *per_link, *per_line.transpose(0, 2, 3, 1))
        return Window(take_rows(facts, rows), samples), table[figures:]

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
                when[start:end] = block.when.take(sources[start:end])
                block.take(sources[start:end], table[:, start:end])
            start = end
        order = np.full(ends[-1], len(sources))
        order[(ends - later).ravel().repeat(lengths) + from_end] = np.arange(len(sources))
        return when.take(order), table.take(order, axis=1)

    def _in_one_block(self) -> "History":
        rows = np.arange(self.ends.shape[1])
        counts, first = self.counts(rows), self.blocks[0]
        figures = len(first.by_sample if first.varies is None else first.varies)
        samples = self._gathered(rows, sys.maxsize, counts.cumsum(), figures)
        return _of_one_block(_block(rows.repeat(counts), *samples), len(rows))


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
    flat = len(blocks), shape[1] * shape[2]
    return History(tuple(blocks), starts.reshape(flat), ends.reshape(flat))


def empty_facts(rows: int, width: int, places: int = 0) -> Facts:
    flags = {each.name: np.zeros(rows, dtype=bool) for each in fields(Facts)}
    arrays: dict[str, Any] = {
        "packet_bytes": np.full(rows, np.nan),
        "propagation_seconds": np.full(rows, np.nan),
        "polled_bps": np.zeros(rows),
        "rate_bps": np.zeros((rows, width)),
        "stated_bps": np.zeros((rows, width)),
        "limit_packets": np.full((rows, width), np.inf),
        "reports_packets": np.ones((rows, width), dtype=bool),
        "reports_bytes": np.ones((rows, width), dtype=bool),
        "queue_packet_bytes": np.full((rows, width, places), np.nan),
        "queue_counters_suspect": np.zeros((rows, width, places), dtype=bool),
    }
    return Facts(**flags | arrays)
