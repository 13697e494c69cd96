"""Reads the reports of a recording. The content shows whether it is JSON or CSV."""

import itertools
import re
from collections.abc import Iterable, Iterator

from daemon.common.json_objects import json_objects
from daemon.common.text import Line, decode_chunks, is_damaged, split_lines
from daemon.recordings.csv.cells import Conventions
from daemon.recordings.csv.rows import find_header
from daemon.recordings.csv.samples import read_csv
from daemon.recordings.entries import Entry, Warnings
from daemon.recordings.stream import unpacked
from estimator import Refusal, decode_reports

_STARTS_JSON = re.compile(r'\s*+(\[\s*+$|\[?\s*+\{\s*+("|$))')
# A title may stand above a CSV header, and a cut line above JSON.
_MOST_LINES_OF_PREAMBLE = 100


def read_recording(
    chunks: Iterator[bytes],
    warnings: Warnings,
    encoding: str | None,
    conventions: Conventions,
    *,
    sort: bool,
) -> Iterable[Entry]:
    """JSON gives each report as soon as it is complete. CSV, or JSON to `sort`, gives a list."""
    lines = split_lines(decode_chunks(unpacked(chunks, warnings), encoding))
    written = (line for line in lines if line.text is None or line.text.strip())
    seen: list[Line] = []
    for line in itertools.islice(written, _MOST_LINES_OF_PREAMBLE):
        if line.text and _STARTS_JSON.match(line.text):
            seen.append(line)
            break
        if line.text and (header := find_header(line.number, line.text)):
            return _in_order_of_time(read_csv(header, lines, conventions, warnings))
        # It is not JSON, and its start is all that the warning will quote.
        seen.append(line._replace(text=line.text and line.text[:1000]))
    entries = _read_json(itertools.chain(seen, lines), warnings)
    return _in_order_of_time(entries) if sort else entries


def _in_order_of_time(entries: Iterable[Entry]) -> list[Entry]:
    """A report without ts stays behind the one before it."""
    stamped, ts = [], 0.0
    for entry in entries:
        ts = ts if entry.report.ts is None else entry.report.ts
        stamped.append((ts, entry))
    return [entry for _, entry in sorted(stamped, key=lambda pair: pair[0])]


def _read_json(lines: Iterable[Line], warnings: Warnings) -> Iterator[Entry]:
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
