"""The samples of the last window, for all links in a batch.

A history never changes. Each tick makes a new one, so that a snapshot can keep the old.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Bools, Floats, Ints, take_rows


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

    def columns(self) -> list[NDArray[Any]]:
        return [getattr(self, each.name) for each in fields(self)]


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
    """Samples end to end, by row and then by age, so that each link may have its own number."""

    rows: Ints
    samples: Samples

    def advanced(self, new: "History", since: Floats, restarted: Bools, most: int) -> "History":
        """With `new` added, and per row only the `most` newest samples later than `since`.

        The rows that have `restarted` keep only their new samples.
        """
        rows = np.concatenate([self.rows, new.rows])
        old = np.where(restarted[self.rows], -np.inf, self.samples.when)
        kept = np.flatnonzero(np.concatenate([old, new.samples.when]) > since[rows])
        kept = kept[rows[kept].argsort(kind="stable")]
        if len(kept) > most:
            ends = np.bincount(rows[kept]).cumsum()
            kept = kept[ends[rows[kept]] - np.arange(len(kept)) <= most]
        pairs = zip(self.samples.columns(), new.samples.columns(), strict=True)
        return History(rows[kept], Samples(*(np.concatenate(p).take(kept, axis=0) for p in pairs)))

    def groups(self, rows: Ints) -> Iterator[Ints]:
        """Those of `rows` that have samples, in groups of similar length to keep padding small."""
        counts = np.searchsorted(self.rows, rows, "right") - np.searchsorted(self.rows, rows)
        while counts.any():
            similar = counts * 4 > counts.max()
            yield rows[similar]
            rows, counts = rows[~similar], counts[~similar]

    def window(self, rows: Ints, facts: Facts) -> Window:
        starts, ends = np.searchsorted(self.rows, rows), np.searchsorted(self.rows, rows, "right")
        index = ends[:, None] + np.arange(-(ends - starts).max(), 0)
        padding = np.nonzero(index < starts[:, None])
        columns = [column.take(index, axis=0, mode="clip") for column in self.samples.columns()]
        for column in columns:
            column[padding] = np.nan
        return Window(take_rows(facts, rows), Samples(*columns))


def empty_history(width: int) -> History:
    per_link, per_line = np.empty(0, np.float32), np.empty((0, width), np.float32)
    return History(np.empty(0, np.int16), Samples(np.empty(0), *[per_link] * 6, *[per_line] * 4))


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
