"""Estimates as lines of output, a snapshot at a time."""

from datetime import UTC, datetime

import msgspec
from rich.cells import cell_len

from daemon.cli.display.tables import FIGURES, figures, printable, table
from estimator import LinkEstimate, Snapshot

_NAMES = ("time (UTC)", "node", "link", "status")
_FIGURE_WIDTH = len("12.3 ms")

_encoder = msgspec.json.Encoder()


def json_lines(snapshot: Snapshot) -> bytes:
    return _encoder.encode_lines(snapshot.links)


class Table:
    """It cannot see ahead, so the heading is repeated when a column has to grow."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding
        self._widths = [0, 0, 0, len("overloaded"), *[_FIGURE_WIDTH] * len(FIGURES)]

    def __call__(self, snapshot: Snapshot) -> bytes:
        if not snapshot.links:
            return b""
        precision = "seconds" if snapshot.settings.interval_seconds % 1 == 0 else "milliseconds"
        when = datetime.fromtimestamp(snapshot.ts, UTC).replace(tzinfo=None)
        rows = [_cells(when.isoformat(" ", precision), link) for link in snapshot.links]
        columns = zip(self._widths, _NAMES + FIGURES, *rows, strict=True)
        widths = [max(width, *map(cell_len, cells)) for width, *cells in columns]
        grown, self._widths = widths != self._widths, widths
        heading = [
            *map(str.ljust, _NAMES, widths),
            *map(str.rjust, FIGURES, widths[len(_NAMES) :]),
        ]
        text = table(heading, rows, text_columns=len(_NAMES)) + "\n"
        return (text if grown else text.partition("\n")[2]).encode(
            self._encoding, "backslashreplace"
        )


def _cells(when: str, link: LinkEstimate) -> tuple[str, ...]:
    return when, printable(link.node), printable(link.link), link.status, *figures(link)
