"""Groups CSV rows, which may come in any order, into one report for each link and time.

The rows are sorted by link and time to find the samples, and the samples are then sorted by time.
The engine takes a line that is missing from a sample to be down. So when a row is invalid, its
whole sample is left out.
"""

import copy
import itertools
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from daemon.common.errors import UserError
from daemon.recordings.csv.cells import NAMES, Cells, Conventions
from daemon.recordings.csv.records import SampleKey, link_state, sample_key
from daemon.recordings.csv.rows import LINE_COLUMNS, LINK_COLUMNS, Rows, check_header
from daemon.recordings.entries import Entry, Warnings
from daemon.recordings.spooling import Sorted
from estimator import LineState, LinkState, QueueState, Report, quoted

# The years 2000 to 2100, as a spreadsheet numbers its days, and five minutes in that unit.
_SERIAL_DAYS = (36_526, 73_051)
_SERIAL_STEP = 0.004

# A row's sample, its line number, and what it says, which is None if it is invalid.
_Record = tuple[SampleKey, int, LinkState | None]


@dataclass(slots=True)
class _Sample:
    key: SampleKey
    first_line: int
    link: LinkState | None = None
    lines: dict[str, LineState] = field(default_factory=dict)
    # What each row gave, by its line and queue. A line's own row has None for the queue.
    rows: dict[tuple[str, str | None], LineState] = field(default_factory=dict)
    invalid: bool = False

    def add(self, link: LinkState) -> None:
        """The fields of a link or a line may stand in any of its rows, but must agree."""
        self.link = self.link or link
        self._merge(self.link, link, LINK_COLUMNS)
        [line] = link.lines
        queue = line.queues[0].queue if line.queues else None
        if (earlier := self.rows.setdefault((line.line, queue), line)) is not line and (
            earlier.queues != line.queues or (queue is None and earlier != line)
        ):
            what = f"line {quoted(line.line)}" + (f", queue {quoted(queue)}" if queue else "")
            cause = f"{what} has other values at the same ts, from line {self.first_line} on"
            or_queue = "" if queue else ", or name each row's queue in a column `queue`"
            raise ValueError(f"{cause}: save ts with all its digits{or_queue}")
        if line.line in self.lines:
            self._merge(self.lines[line.line], line, LINE_COLUMNS)
        else:
            self.lines[line.line] = copy.copy(line)

    def entry(self) -> Entry:
        assert self.link is not None
        queues: dict[str, list[QueueState]] = {}
        for (name, _), row in self.rows.items():
            queues.setdefault(name, []).extend(row.queues or ())
        for name, line in self.lines.items():
            line.queues = sorted(queues[name], key=lambda each: each.queue) or None
        self.link.lines = [self.lines[name] for name in sorted(self.lines)]
        node, _, ts = self.key
        return Entry(self.first_line, Report(node=node, ts=ts, links=[self.link]))

    def _merge(self, whole: object, part: object, names: Iterable[str]) -> None:
        for name in names if whole is not part else ():
            old, new = getattr(whole, name), getattr(part, name)
            if old is None:
                setattr(whole, name, new)
            elif new is not None and new != old:
                cause = f"{name} is {quoted(new)} here but {quoted(old)} in another row"
                where = f"of the sample that starts on line {self.first_line}"
                raise ValueError(f"{cause} {where}: make them agree")


def read_csv(rows: Rows, conventions: Conventions, warnings: Warnings) -> Sorted[Entry]:
    """A report for each sample of each link, in order of time."""
    check_header(rows.header, warnings)
    records, lost_rows = _sorted_records(rows, conventions, warnings)
    every_sample = _warn_of_similar_names(_samples(records, warnings), warnings)
    entries: Sorted[Entry] = Sorted()
    for _, of_link in itertools.groupby(every_sample, key=lambda sample: sample.key[:2]):
        for before, sample, after in _with_neighbours(_check_times(of_link)):
            # A row whose sample is unknown shows as a gap in one, beside its neighbours.
            has_gap = lost_rows and not sample.rows.keys() >= before.rows.keys() | after.rows.keys()
            if not (sample.invalid or has_gap):
                entries.add(sample.key[2], sample.entry())
    return entries


def _sorted_records(
    rows: Rows, conventions: Conventions, warnings: Warnings
) -> tuple[Sorted[_Record], bool]:
    """Also tells whether there was a row whose sample is unknown."""

    def numbers() -> Iterator[tuple[str, str]]:
        return (cell for row in rows for cell in row.cells.items() if cell[0] not in NAMES)

    cells = Cells(conventions, rows.header.delimiter, numbers)
    records: Sorted[_Record] = Sorted()
    lost_rows = False
    for row in rows:
        key = link = None
        try:
            key = sample_key(row, cells)
            link = link_state(row, cells)
        except ValueError as error:
            _warn_of_bad_row(error, row.line, warnings)
        if key is None:
            lost_rows = True
        else:
            records.add(key, (key, row.line, link))
    return records, lost_rows


def _samples(records: Iterable[_Record], warnings: Warnings) -> Iterator[_Sample]:
    for key, group in itertools.groupby(records, key=lambda record: record[0]):
        sample = None
        for _, number, link in group:
            sample = sample or _Sample(key, number)
            try:
                if link is None:
                    sample.invalid = True
                else:
                    sample.add(link)
            except ValueError as error:
                sample.invalid = True
                _warn_of_bad_row(error, number, warnings)
        assert sample is not None
        yield sample


def _warn_of_bad_row(error: ValueError, line: int, warnings: Warnings) -> None:
    warnings.add("invalid", f"{error}; the link's sample is left out", line)


def _with_neighbours(samples: Iterator[_Sample]) -> Iterator[tuple[_Sample, _Sample, _Sample]]:
    """At either end, a sample is its own neighbour."""
    before = sample = next(samples)
    for after in samples:
        yield before, sample, after
        before, sample = sample, after
    yield before, sample, sample


def _warn_of_similar_names(samples: Iterable[_Sample], warnings: Warnings) -> Iterator[_Sample]:
    """Names are exact, as in the daemon, so a slip in one makes a new node, link or line."""
    seen: set[tuple[str, ...]] = set()
    spellings: dict[tuple[str, ...], str] = {}
    for sample in samples:
        node, link, _ = sample.key
        for path in [(node,), (node, link), *((node, link, line) for line in sample.lines)]:
            if path not in seen:
                seen.add(path)
                folded = unicodedata.normalize("NFKC", path[-1]).casefold().rstrip(".")
                if (other := spellings.setdefault((*path[:-1], folded), path[-1])) != path[-1]:
                    cause = f"{quoted(path[-1])} and {quoted(other)} are taken as different names"
                    hint = "spell them alike if they are one"
                    warnings.add("name", f"{cause}: {hint}", sample.first_line)
        yield sample


def _check_times(samples: Iterator[_Sample]) -> Iterator[_Sample]:
    """Pass one link's samples on, and then refuse the file if most of their times look wrong."""
    first = last = next(samples)
    yield first
    count, disjoint, short_steps = 1, 0, 0
    for sample in samples:
        count += 1
        if last.rows and sample.rows:
            disjoint += last.rows.keys().isdisjoint(sample.rows)
        short_steps += sample.key[2] - last.key[2] < _SERIAL_STEP
        yield (last := sample)
    if count < 4:
        return
    where = f"line {first.first_line}: link {quoted(first.key[1])}"
    if disjoint > count / 2:
        raise UserError(f"{where} has its rows at different times: give a sample's rows one ts")
    if _SERIAL_DAYS[0] < first.key[2] < _SERIAL_DAYS[1] and short_steps >= count / 2:
        raise UserError(f"{where} seems to have ts in days: save it as ISO 8601 or Unix seconds")
