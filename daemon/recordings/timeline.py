"""Works out when each report of a recording arrived, from the clocks of the nodes.

The reports are assumed to be in order of arrival, and most simply advance the recording's clock
to their `ts`. When a `ts` jumps, the nodes whose reports follow take a majority vote. If most of
them jumped too, the recording has a gap. If not, that node's clock is wrong and gets an offset.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from daemon.recordings.entries import Entry, Warnings
from daemon.recordings.lookahead import Lookahead
from estimator import Report, quoted

# Delivery jitter and reordering stay below this.
_TOLERANCE_SECONDS = 2.0
# A report is on schedule if it comes within this many of its node's reporting periods.
_PERIOD_FACTOR = 1.5
# No batch of late reports spans more than this, so it is as far as we need to look.
_HORIZON_SECONDS = 15.0
# A longer step between two reports is a gap, and is not taken for the reporting period.
_LONGEST_PERIOD_SECONDS = 120.0
_LAST_SECOND = 1e11
_MOST_SERIES = 200_000
_MOST_WAITING = 20_000


@dataclass(slots=True)
class _Node:
    # Added to a time on the node's clock, this gives the time on the recording's clock.
    offset: float = 0.0
    last: float = -math.inf
    period: float = 0.0


class Timeline:
    def __init__(self, lookahead: Lookahead, warnings: Warnings) -> None:
        self._lookahead, self._warnings = lookahead, warnings
        self._now = -math.inf
        self._nodes: dict[str, _Node] = {}
        self._series: set[tuple[str, str]] = set()
        # For nodes that are behind, their time when the clock last moved.
        self._behind_since: dict[str, float] = {}
        self._may_jump_seconds = _TOLERANCE_SECONDS
        # A heap of the reports that overtook others of their node, each with its time.
        self._waiting: list[tuple[float, int, Entry]] = []
        self._turns = itertools.count()

    def __iter__(self) -> Iterator[tuple[float, Entry] | None]:
        """Each entry with its time of receipt. That goes back only where other links start over.

        None says that the input has to be waited for.
        """
        # Reports without ts are received with the report before them, or else the first one.
        early: list[Entry] = []
        for entry in self._lookahead:
            if entry is None:
                yield None
                continue
            if not early and self._follows_on(entry.report):
                yield self._now, entry
                continue
            ts = entry.report.ts
            if ts is not None and self._opens_group(entry, ts):
                yield from self._due(math.inf)
                self._now = -math.inf
            placed = ts is None or self._place(entry, ts)
            yield from self._due(self._now)
            if not placed:
                continue
            if self._now == -math.inf:
                early.append(entry)
                self._refuse_unstamped(early, keep=1000)
                continue
            for each in (*early, entry):
                yield self._now, each
            early.clear()
        yield from self._due(math.inf)
        self._refuse_unstamped(early, keep=0)

    def _follows_on(self, report: Report) -> bool:
        """Place a report that just moves the clock on a little. This shortcut serves nearly all."""
        ts, node = report.ts, self._nodes.get(report.node)
        if ts is None or node is None or node.offset or self._waiting or self._behind_since:
            return False
        if not node.last <= self._now < ts <= self._now + _TOLERANCE_SECONDS:
            return False
        if ts - node.last > _LONGEST_PERIOD_SECONDS or _series(report) not in self._series:
            return False
        node.period, node.last, self._now = ts - node.last, ts, ts
        return True

    def _due(self, until: float) -> Iterator[tuple[float, Entry]]:
        while self._waiting and self._waiting[0][0] <= until:
            time, _, entry = heapq.heappop(self._waiting)
            yield time, entry

    def _refuse_unstamped(self, early: list[Entry], *, keep: int) -> None:
        while len(early) > keep:
            cause = "no ts, nor a report nearby to take the time from; `linkdelay record` adds it"
            self._warnings.add("no_ts", cause, early.pop(0).line)

    def _opens_group(self, entry: Entry, ts: float) -> bool:
        """Note the entry's links. True if the recording starts over with them."""
        if (series := _series(entry.report)) in self._series:
            return False
        if again := ts < self._now - _TOLERANCE_SECONDS and self._starts_over(ts):
            cause = "the file starts over with other links, and so do the estimates"
            self._warnings.add("grouped", f"{cause}; --sort puts all in order", entry.line)
        if again or len(self._series) > _MOST_SERIES:
            self._nodes, self._series, self._behind_since = {}, set(), {}
        self._series.add(series)
        return again

    def _place(self, entry: Entry, ts: float) -> bool:
        """Move the clock on. False if the entry has to wait, or is left out."""
        name = entry.report.node
        node = self._nodes.get(name) or self._nodes.setdefault(name, _Node())
        if abs(ts - self._now) <= _TOLERANCE_SECONDS < abs(ts + node.offset - self._now):
            node.offset = 0.0
        time = min(ts + node.offset, _LAST_SECOND)
        on_schedule = time - node.last <= _PERIOD_FACTOR * node.period
        if time > self._now + self._may_jump_seconds and not on_schedule:
            dissenting = self._dissenting_times(name, time)
            if dissenting is None:
                self._defer_or_drop(entry, time)
                return False
            if dissenting:
                time = self._correct_offset(entry, node, ts, latest=min(dissenting))
            elif self._lookahead.idle and time - self._now < _LONGEST_PERIOD_SECONDS:
                # The writer waits for our output, and must not be kept waiting at every turn.
                self._may_jump_seconds = _PERIOD_FACTOR * (time - self._now)
        elif time < self._now - _TOLERANCE_SECONDS and self._is_only_clock_left(name, time):
            time = self._correct_offset(entry, node, ts, latest=self._now + node.period)

        if time > node.last:
            if time - node.last <= _LONGEST_PERIOD_SECONDS:
                node.period = time - node.last
            node.last = time
        if time > self._now:
            self._now = time
            self._behind_since.clear()
        return True

    def _defer_or_drop(self, entry: Entry, time: float) -> None:
        """A report that is a little ahead of its node's next ones waits; any other is left out."""
        name = entry.report.node
        own = (then for other, then in self._times_ahead() if other == name)
        back = next((then for then in own if then < time - _TOLERANCE_SECONDS), -math.inf)
        if time - back <= _HORIZON_SECONDS and len(self._waiting) < _MOST_WAITING:
            heapq.heappush(self._waiting, (time, next(self._turns), entry))
        else:
            cause = f"ts {entry.report.ts:.15g} is far from those of node {quoted(name)}"
            self._warnings.add("wild_ts", f"{cause} that follow it; left out", entry.line)

    def _starts_over(self, ts: float) -> bool:
        """Whether the links so far never come again, as in a file that is grouped by link."""
        if any(_series(report) in self._series for _, report in self._lookahead.look_ahead()):
            return False
        lookahead = self._lookahead
        return lookahead.ended or (not lookahead.idle and ts < self._now - _HORIZON_SECONDS)

    def _dissenting_times(self, name: str, time: float) -> list[float] | None:
        """The times of the nodes that did not jump along, if they outvote those that did.

        None if the node itself soon goes back.
        """
        started = self._now > -math.inf
        margin = max(_TOLERANCE_SECONDS, (time - self._now) / 2 if started else 0)
        newest, own, returns = time, 0, 0
        first: dict[str, float] = {}
        lags: dict[str, bool] = {}
        for other, then in self._times_ahead():
            if other == name:
                newest, own = max(newest, then), own + 1
                returns = returns + 1 if then < time - margin else 0
                if returns == 2 or (own >= 2 and then > time + _HORIZON_SECONDS):
                    break
            # A node that was behind already has no say in whether the clock has moved on.
            elif other in first or then >= self._now - _HORIZON_SECONDS:
                # One that starts behind but catches up only had some reports left over.
                lags[other] = (
                    first.setdefault(other, then) < time - margin and then < newest - margin
                )
        if returns:
            return None
        against = [first[other] for other, lagging in lags.items() if lagging]
        # A tie leaves things as they are: the running clock, or at the start the first node's.
        along = 1 + len(lags) - len(against)
        return against if len(against) + started > along else []

    def _is_only_clock_left(self, name: str, time: float) -> bool:
        """Whether the clock would stand still while this node, which is behind it, goes on."""
        known = name in self._behind_since
        since = self._behind_since.setdefault(name, time)
        if known:
            return time > since + _HORIZON_SECONDS
        for other, then in self._times_ahead():
            if then > self._now:
                break
            if other == name and then > time + _HORIZON_SECONDS:
                return then < self._now - _TOLERANCE_SECONDS
        return False

    def _times_ahead(self) -> Iterator[tuple[str, float]]:
        for _, report in self._lookahead.look_ahead():
            if report.ts is not None:
                node = self._nodes.get(report.node)
                yield report.node, report.ts + (node.offset if node else 0.0)

    def _correct_offset(self, entry: Entry, node: _Node, ts: float, *, latest: float) -> float:
        """Take the node's clock to be off, and give the report the time that was due."""
        time = max(self._now, min(node.last + node.period, latest))
        time = latest if time == -math.inf else time
        node.offset = time - ts
        cause = f"the clock of node {quoted(entry.report.node)} is {abs(node.offset):.1f} s"
        cause += " ahead of" if node.offset < 0 else " behind"
        cause += " the recording's, so its reports are moved by that much"
        hint = "" if node.offset < 0 else "; if the file is just not in order of time, use --sort"
        self._warnings.add("clock", cause + hint, entry.line)
        return time


def _series(report: Report) -> tuple[str, str]:
    return report.node, report.links[0].link if report.links else ""
