"""The samples of the last window, for all links in a batch.

A history never changes. Each tick makes a new one, so that a snapshot can keep the old. The two
share the blocks that hold the samples, and only their index is copied.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from estimator.arrays import Bools, Floats, Ints, take_rows
from estimator.ingest.blocks import Block, as_block, compacted, gathered

# A window of more links than this would no longer fit in the processor's cache.
_MOST_LINKS_PER_WINDOW = 384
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
        """A table with a row for each sample, and all fields but `when` side by side."""
        columns = [getattr(self, each.name) for each in fields(self)[1:]]
        return np.asarray(np.minimum(np.column_stack(columns), _MOST_KEPT), dtype=np.float32)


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
    """An index of the samples, by row and then by age, so that each link may have its own number.

    Each tick adds one block of samples. `places` counts through the blocks as if they were joined.
    """

    rows: Ints
    when: Floats
    places: Ints
    blocks: tuple[Block, ...]

    def advanced(
        self, rows: Ints, new: Samples, since: Floats, restarted: Bools, most: int
    ) -> "History":
        """With `new` added to its `rows`, and per row the `most` newest samples later than `since`.

        The rows that have `restarted` keep only their new samples.
        """
        recent = self.when > np.where(restarted, np.inf, since)[self.rows]
        kept = np.flatnonzero(np.concatenate([recent, new.when > since[rows]]))
        stored, blocks = sum(map(len, self.blocks)), (*self.blocks, as_block(new.as_table(), rows))
        places = np.append(self.places, np.arange(stored, stored + len(rows), dtype=np.int32))
        rows = np.append(self.rows, rows.astype(np.int16))
        kept = kept[rows[kept].argsort(kind="stable")]
        rows = rows[kept]
        if len(kept) > most and (rows[most:] == rows[:-most]).any():
            newest = np.bincount(rows).cumsum()[rows] - np.arange(len(kept)) <= most
            kept, rows = kept[newest], rows[newest]
        return History(
            rows, np.append(self.when, new.when)[kept], *compacted(places[kept], rows, blocks)
        )

    def counts(self, rows: Ints) -> Ints:
        """How many samples each of `rows` has."""
        starts, ends = self._spans(rows)
        return ends - starts

    def groups(self, rows: Ints) -> Iterator[Ints]:
        """Those of `rows` that have samples, in groups of similar length to keep padding small."""
        counts = self.counts(rows)
        while counts.any():
            similar = counts * 4 > counts.max()
            yield from np.array_split(rows[similar], -(-similar.sum() // _MOST_LINKS_PER_WINDOW))
            rows, counts = rows[~similar], counts[~similar]

    def window(self, rows: Ints, facts: Facts, newest: int = sys.maxsize) -> Window:
        """The samples of these rows, or only the `newest` of each."""
        starts, ends = self._spans(rows)
        index = ends[:, None] + np.arange(-min(int((ends - starts).max()), newest), 0)
        padding = index < starts[:, None]
        when = np.where(padding, np.nan, self.when.take(index, mode="clip"))
        places = np.where(padding, -1, self.places.take(index, mode="clip"))
        table = gathered(places.ravel(), self.blocks).T.copy().reshape(-1, *index.shape)
        per_line = table[_LINK_COLUMNS:].reshape(_LINE_COLUMNS, -1, *index.shape)
        samples = Samples(when, *table[:_LINK_COLUMNS], *per_line.transpose(0, 2, 3, 1))
        return Window(take_rows(facts, rows), samples)

    def _spans(self, rows: Ints) -> tuple[Ints, Ints]:
        # With another type than the index's, each search would first convert the whole index.
        wanted = rows.astype(np.int16)
        return self.rows.searchsorted(wanted), self.rows.searchsorted(wanted, "right")


def empty_history() -> History:
    return History(np.empty(0, np.int16), np.empty(0), np.empty(0, np.int32), ())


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
