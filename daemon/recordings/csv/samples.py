"""Groups CSV rows, which may come in any order, into one report for each link and time.

The engine takes a line that is missing from a sample to be down. So when a row is invalid, its
whole sample is left out.
"""

import itertools
import statistics
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import msgspec

from daemon.common.errors import UserError
from daemon.common.text import Line
from daemon.common.units import UnitError
from daemon.recordings.csv.cells import NAMES, AmbiguityError, Cells, Conventions
from daemon.recordings.csv.rows import KEY_COLUMNS, LINK_COLUMNS, Header, Row, Rows, check_header
from daemon.recordings.entries import Entry, Warnings
from estimator import LineState, LinkState, Report, quoted

# The years 2000 to 2100, as a spreadsheet numbers its days.
_SERIAL_DAYS = (36_526, 73_051)


@dataclass(slots=True)
class _Sample:
    line: int
    report: Report
    lines: dict[str, LineState] = field(default_factory=dict)
    invalid: bool = False


def read_csv(
    header: Header, lines: Iterable[Line], conventions: Conventions, warnings: Warnings
) -> list[Entry]:
    """A report for each sample of each link."""
    check_header(header, warnings)
    rows = Rows(header, lines)

    def numbers() -> Iterator[tuple[str, str]]:
        return (cell for row in rows for cell in row.cells.items() if cell[0] not in NAMES)

    cells = Cells(conventions, header.delimiter, numbers)
    links: defaultdict[tuple[str, str], dict[float, _Sample]] = defaultdict(dict)
    lost_rows = False
    for row in rows:
        sample = None
        try:
            if row.fault:
                raise ValueError(row.fault)
            sample = _sample_of(row, _values(row, cells, KEY_COLUMNS), links)
            _add(sample, _values(row, cells, row.cells))
        except ValueError as error:
            lost_rows = lost_rows or sample is None
            if sample is not None:
                sample.invalid = True
            warnings.add("invalid", f"{error}; the link's sample is left out", row.line)

    _warn_of_similar_names((each for link in links.values() for each in link.values()), warnings)
    entries: list[Entry] = []
    for key in sorted(links):
        samples = [links[key][ts] for ts in sorted(links[key])]
        _check_times(samples, sorted(links[key]))
        for index, sample in enumerate(samples):
            nearby = samples[max(index - 1, 0) : index + 2] if lost_rows else []
            if not sample.invalid and all(
                each.lines.keys() <= sample.lines.keys() for each in nearby
            ):
                sample.report.links[0].lines = [sample.lines[name] for name in sorted(sample.lines)]
                entries.append(Entry(sample.line, sample.report))
    return entries


def _values(row: Row, cells: Cells, columns: Iterable[str]) -> dict[str, object]:
    values = {}
    for column in columns:
        text = row.cells.get(column, "")
        try:
            value = cells.value(column, text)
        except AmbiguityError as error:
            raise UserError(f"line {row.line}: {column} {quoted(text)} {error}") from None
        except UnitError as error:
            raise ValueError(f"{column}: {error}") from None
        except ValueError as error:
            raise ValueError(f"{column} {quoted(text)} {error}") from None
        if value is not None:
            values[column] = value
        elif column in KEY_COLUMNS:
            raise ValueError(f"{column} is empty")
    return values


def _sample_of(
    row: Row, key: dict[str, object], links: dict[tuple[str, str], dict[float, _Sample]]
) -> _Sample:
    try:
        report = msgspec.convert({**key, "links": [{**key, "lines": []}]}, Report)
    except ValueError:
        hint = "if it is in milliseconds, divide it by 1000"
        raise ValueError(f"ts {quoted(row.cells['ts'])} is not Unix seconds: {hint}") from None
    assert report.ts is not None
    return links[report.node, report.links[0].link].setdefault(report.ts, _Sample(row.line, report))


def _add(sample: _Sample, values: dict[str, object]) -> None:
    """A link's own fields may stand in any of its rows, but must agree."""
    line, link = msgspec.convert(values, LineState), sample.report.links[0]
    given = msgspec.convert({**values, "lines": []}, LinkState)
    for name in LINK_COLUMNS:
        old, new = getattr(link, name), getattr(given, name)
        if old is None:
            setattr(link, name, new)
        elif new is not None and new != old:
            cause = f"{name} is {quoted(new)} here but {quoted(old)} in another row of the sample"
            raise ValueError(f"{cause} that starts on line {sample.line}: make them agree")
    if sample.lines.setdefault(line.line, line) != line:
        cause = f"line {quoted(line.line)} has other values at the same ts, from line {sample.line}"
        raise ValueError(f"{cause} on: save ts with all its digits")


def _warn_of_similar_names(samples: Iterable[_Sample], warnings: Warnings) -> None:
    """Names are exact, as in the daemon, so a slip in one makes a new node, link or line."""
    seen: set[tuple[str, ...]] = set()
    spellings: dict[tuple[str, ...], str] = {}
    for sample in samples:
        node, link = sample.report.node, sample.report.links[0].link
        for path in [(node,), (node, link), *((node, link, line) for line in sample.lines)]:
            if path not in seen:
                seen.add(path)
                folded = unicodedata.normalize("NFKC", path[-1]).casefold().rstrip(".")
                if (other := spellings.setdefault((*path[:-1], folded), path[-1])) != path[-1]:
                    cause = f"{quoted(path[-1])} and {quoted(other)} are taken as different names"
                    warnings.add("name", f"{cause}: spell them alike if they are one", sample.line)


def _check_times(samples: list[_Sample], times: list[float]) -> None:
    if len(samples) < 4:
        return
    where = f"line {samples[1].line}: link {quoted(samples[1].report.links[0].link)}"
    apart = sum(
        bool(one.lines and other.lines) and one.lines.keys().isdisjoint(other.lines)
        for one, other in itertools.pairwise(samples)
    )
    if apart > len(samples) / 2:
        raise UserError(f"{where} has its lines at different times: give a sample's rows one ts")
    step = statistics.median(later - earlier for earlier, later in itertools.pairwise(times))
    if _SERIAL_DAYS[0] < times[0] < _SERIAL_DAYS[1] and step < 0.004:
        raise UserError(f"{where} seems to have ts in days: save it as ISO 8601 or Unix seconds")
