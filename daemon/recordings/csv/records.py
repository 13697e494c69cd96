"""Converts a CSV row to the state of one line, or of one of that line's queues."""

import functools
from collections.abc import Iterable

import msgspec

from daemon.common.errors import UserError
from daemon.common.units import UnitError
from daemon.recordings.csv.cells import AmbiguityError, Cells
from daemon.recordings.csv.rows import KEY_COLUMNS, LINE_COLUMNS, QUEUE_COLUMNS, Row
from estimator import LineState, LinkState, QueueState, Refusal, convert_report, quoted

# The node, the link and the time in Unix seconds, which together name a sample.
SampleKey = tuple[str, str, float]

_QUEUE_ONLY = frozenset(QUEUE_COLUMNS) - frozenset(LINE_COLUMNS)


def sample_key(row: Row, cells: Cells) -> SampleKey:
    """Raises ValueError if the row cannot be told to belong to any sample."""
    if row.fault:
        raise ValueError(row.fault)
    values = _values(row, cells, KEY_COLUMNS)
    if (ts := _unix_seconds(values["ts"])) is None:
        raise ValueError(f"ts {quoted(row.cells['ts'])} is not a Unix time")
    return row.cells["node"], row.cells["link"], ts


def link_state(row: Row, cells: Cells) -> LinkState:
    """The link with the row's line, and that with the row's queue, if any. Raises ValueError."""
    of_queue = bool(row.cells.get("queue"))
    columns = row.cells if of_queue else (name for name in row.cells if name not in _QUEUE_ONLY)
    values = _values(row, cells, columns)
    queues = None
    if of_queue:
        own = {name: values.pop(name) for name in QUEUE_COLUMNS if name in values}
        # It is not strict, because pandas writes a priority as 1.0 if its column has an empty cell.
        queues = [msgspec.convert(own, QueueState, strict=False)]
    link = msgspec.convert({**values, "lines": []}, LinkState)
    link.lines = [msgspec.convert(values, LineState)]
    link.lines[0].queues = queues
    return link


@functools.lru_cache(1000)
def _unix_seconds(ts: object) -> float | None:
    """The estimator tells milliseconds and finer units by their size, as it does for JSON."""
    report = convert_report({"node": "any", "ts": ts, "links": []})
    return None if isinstance(report, Refusal) else report.ts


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
