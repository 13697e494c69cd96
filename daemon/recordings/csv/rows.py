"""Finds and checks the header of a CSV file, and splits the rows below it into cells."""

import csv
import difflib
import functools
import itertools
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from daemon.common.errors import UserError
from daemon.common.json_objects import TOO_LONG
from daemon.common.text import TextLine
from daemon.recordings.entries import Warnings
from estimator import LineState, LinkState, QueueState, quoted

# The fields that hold lists or tables have no column.
LINK_COLUMNS = tuple(
    each for each in LinkState.__struct_fields__ if each not in ("lines", "probes")
)
LINE_COLUMNS = tuple(each for each in LineState.__struct_fields__ if each != "queues")
QUEUE_COLUMNS = QueueState.__struct_fields__
KEY_COLUMNS = ("ts", "node", "link", "line")

_COLUMNS = {
    name.replace("_", ""): name
    for name in (*KEY_COLUMNS, *LINK_COLUMNS, *LINE_COLUMNS, *QUEUE_COLUMNS)
}
_DELIMITERS = ",;\t|"
_PADDING = re.compile(r"^[\s\0\u200b\ufeff]+|(?<![\s\0\u200b])[\s\0\u200b]++$")
# A row without this cannot be another header.
_NODE_TITLE = re.compile(r"node(?![ _.-]?[a-z0-9])", re.IGNORECASE)
_MOST_LINES_PER_ROW = 20


class Header(NamedTuple):
    line: int
    delimiter: str
    titles: list[str]
    # The field in each column, or None.
    columns: list[str | None]


class Row(NamedTuple):
    line: int
    cells: dict[str, str]
    # Why the cells cannot be trusted.
    fault: str | None = None


def find_header(number: int, text: str) -> Header | None:
    """A header has at least two field names, in any letter case."""
    for delimiter in _DELIMITERS:
        titles = _split(text, delimiter) or []
        columns = [_COLUMNS.get(re.sub(r"[\s_#-]", "", title.lower())) for title in titles]
        if len(set(columns) - {None}) >= 2:
            return Header(number, delimiter, titles, columns)
    return None


def check_header(header: Header, warnings: Warnings) -> None:
    where = f"line {header.line}: the header"
    counts = Counter(filter(None, header.columns))
    if twice := [name for name, count in counts.items() if count > 1]:
        raise UserError(f"{where} has the column {twice[0]} twice: delete one")
    if missing := [name for name in KEY_COLUMNS if name not in counts]:
        raise UserError(f"{where} has no column {' or '.join(missing)}: add or rename one")
    absent = [name for name in _COLUMNS.values() if name not in counts]
    for title, column in zip(header.titles, header.columns, strict=True):
        if not column and (close := difflib.get_close_matches(title.lower(), absent, 1, 0.55)):
            cause = f"column {quoted(title)} is ignored; is it meant to be {close[0]}?"
            warnings.add("column", cause, header.line)


class Rows:
    """The rows below a header. Each iteration calls `lines` to read them again."""

    def __init__(self, header: Header, lines: Callable[[], Iterator[TextLine]]) -> None:
        self.header, self._lines = header, lines
        self._width = max(n for n, column in enumerate(header.columns, 1) if column)

    def __iter__(self) -> Iterator[Row]:
        header = self.header
        for line, cells in self._split_lines():
            if line.text is None:
                yield Row(line.number, {}, TOO_LONG.cause)
            elif cells is None:
                yield Row(line.number, {}, "a quotation mark is not closed, or a cell is huge")
            elif _NODE_TITLE.search(line.text) and (again := find_header(line.number, line.text)):
                if again.columns != header.columns:
                    raise UserError(f"line {line.number}: a different header; split the file here")
            elif any(cells):
                named = {
                    name: cell for name, cell in zip(header.columns, cells, strict=False) if name
                }
                yield Row(line.number, named, self._width_fault(line, cells))

    def _width_fault(self, line: TextLine, cells: list[str]) -> str | None:
        count, expected = len(cells), len(self.header.titles)
        if any(cells[expected:]):
            return f"{count} cells under {expected} titles; quote cells that hold the delimiter"
        # Some programs leave out the empty cells at the end of a row, but not in one row only.
        if count < self._width and (self._widths[count] == 1 or not line.ended):
            return f"{count} cells under {expected} titles; the row is cut short"
        return None

    @functools.cached_property
    def _widths(self) -> Counter[int]:
        return Counter(len(cells) for _, cells in self._split_lines() if cells)

    def _split_lines(self) -> Iterator[tuple[TextLine, list[str] | None]]:
        delimiter, lines = self.header.delimiter, self._lines()
        ahead: deque[TextLine] = deque()
        while line := (ahead.popleft() if ahead else next(lines, None)):
            text = line.text or ""
            cells = _split(text, delimiter)
            if cells is None:
                # A quoted cell may span lines; a stray mark must not swallow the rows below it.
                ahead.extend(itertools.islice(lines, _MOST_LINES_PER_ROW - len(ahead)))
                for extra, more in enumerate(ahead, 1):
                    text += f"\n{more.text or ''}"
                    if (joined := _split(text, delimiter)) is not None:
                        if len(joined) == len(self.header.titles) and text.count('"') % 2 == 0:
                            cells, ahead = joined, deque(list(ahead)[extra:])
                        break
            if cells is None or not text.startswith("#") or len(cells) >= self._width:
                yield line, cells


def _split(text: str, delimiter: str) -> list[str] | None:
    """None if a quoted cell is left open."""
    if '"' not in text:
        cells = text.split(delimiter)
    else:
        try:
            # The reader goes on to the second line only from within quotes.
            reader = csv.reader([text, ""], delimiter=delimiter, skipinitialspace=True)
            cells = next(reader)
        except csv.Error:
            return None
        if reader.line_num > 1:
            return None
        # Spreadsheets keep long numbers as text when they are written ="123".
        cells = [re.sub(r'^="(.*)"$', r"\1", cell) for cell in cells]
    if text.isascii() and "\0" not in text:
        return list(map(str.strip, cells))
    return [_PADDING.sub("", cell) for cell in cells]
