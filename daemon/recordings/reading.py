"""Reads the reports of a recording. The content shows whether it is JSON or CSV."""

import itertools
import re
from collections.abc import Iterable, Iterator

from daemon.common.errors import UserError
from daemon.common.json_objects import json_objects
from daemon.common.text import TextLine, decode_chunks, is_damaged, split_lines, with_windows_1252
from daemon.recordings.csv.cells import Conventions
from daemon.recordings.csv.rows import Header, Rows, find_header
from daemon.recordings.csv.samples import read_csv
from daemon.recordings.entries import Entry, Warnings
from daemon.recordings.spooling import Rereadable, Sorted
from daemon.recordings.stream import unpacked
from estimator import Refusal, decode_reports

# CSV has to be sorted before its first report is known, which takes time and space on disk.
MAX_CSV_LINES = 10_000_000
MAX_CSV_CHARACTERS = 2_000_000_000

_STARTS_JSON = re.compile(r'\s*+(\[\s*+$|\[?\s*+\{\s*+("|$))')
# A title may stand above a CSV header, and a cut line above JSON.
_MOST_LINES_OF_PREAMBLE = 100
_UNSHOWN = Warnings(lambda _: None)


def read_recording(
    chunks: Iterator[bytes],
    warnings: Warnings,
    encoding: str | None,
    conventions: Conventions,
    *,
    sort: bool,
) -> Iterable[Entry]:
    """JSON gives each report as soon as it is complete. CSV, or JSON to `sort`, is read whole."""
    stream = Rereadable(chunks)

    def text(warnings: Warnings = _UNSHOWN, *, last_time: bool = False) -> Iterator[str]:
        """From the start. Only one of the passes is given `warnings`, so none is shown twice."""
        return decode_chunks(unpacked(stream.read(last_time=last_time), warnings), encoding)

    header = _csv_header(with_windows_1252(split_lines(text()), lambda _: None))
    if header is None:
        entries = _read_json(split_lines(text(warnings, last_time=True)), warnings)
        return _in_order_of_time(entries) if sort else entries

    def warn_of_encoding(cause: str) -> None:
        warnings.add_once("encoding", f"{cause}; if a name looks wrong, give --encoding")

    def lines_below_header() -> Iterator[TextLine]:
        lines = with_windows_1252(split_lines(text()), warn_of_encoding)
        return (line for line in lines if line.number > header.line)

    _check_csv_size(text(warnings))
    return read_csv(Rows(header, lines_below_header), conventions, warnings)


def _csv_header(lines: Iterable[TextLine]) -> Header | None:
    written = (line for line in lines if line.text is None or line.text.strip())
    for number, text, _ in itertools.islice(written, _MOST_LINES_OF_PREAMBLE):
        if text and _STARTS_JSON.match(text):
            break
        if text and (header := find_header(number, text)):
            return header
    return None


def _check_csv_size(pieces: Iterable[str]) -> None:
    """This only counts, so a huge file is refused in seconds."""
    line_feeds = returns = characters = 0
    for piece in pieces:
        line_feeds += piece.count("\n")
        returns += piece.count("\r") if "\r" in piece else 0
        characters += len(piece)
        if max(line_feeds, returns) > MAX_CSV_LINES or characters > MAX_CSV_CHARACTERS:
            raise UserError(
                f"the CSV is over the limit of {MAX_CSV_LINES:,} rows or {MAX_CSV_CHARACTERS:,}"
                " characters: split it by time, or save it as JSON Lines, which have no limit"
            )


def _in_order_of_time(entries: Iterable[Entry]) -> Sorted[Entry]:
    """A report without ts stays behind the one before it."""
    in_order: Sorted[Entry] = Sorted()
    ts = 0.0
    for entry in entries:
        ts = ts if entry.report.ts is None else entry.report.ts
        in_order.add(ts, entry)
    return in_order


def _read_json(lines: Iterable[TextLine], warnings: Warnings) -> Iterator[Entry]:
    for number, text in json_objects(lines, top_key="node"):
        if isinstance(text, Refusal):
            warnings.add(text.reason, text.cause, number)
        elif is_damaged(text):
            cause = "not UTF-8: name the file's encoding, as in --encoding cp1252"
            warnings.add("malformed", cause, number)
        else:
            for report in decode_reports(text.encode()):
                if isinstance(report, Refusal):
                    warnings.add(report.reason, report.cause, number)
                else:
                    yield Entry(number, report)
