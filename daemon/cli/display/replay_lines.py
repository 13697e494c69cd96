"""Formats the estimates of a replay as lines of output, one snapshot at a time."""

from collections.abc import Iterator
from datetime import UTC, datetime

import msgspec
from rich.cells import cell_len

from daemon.cli.display.tables import FIGURES, PERIODS, link_rows, printable, table
from daemon.outputs.link_warnings import advice
from estimator import Snapshot

_MIN_WIDTHS = {"status": len("overloaded"), **dict.fromkeys(FIGURES, len("12.3 ms"))}

_encoder = msgspec.json.Encoder()


def json_lines(snapshot: Snapshot) -> bytes:
    return _encoder.encode_lines(snapshot.links)


class Table:
    """A table that cannot see its later rows, so it repeats the heading when a column must grow.

    The advice for a warning is printed when it first appears, in a line that starts with #.
    """

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding
        self._widths = _MIN_WIDTHS
        self._advised: set[str] = set()

    def __call__(self, snapshot: Snapshot) -> bytes:
        if not snapshot.links:
            return b""
        classes = "class" in self._widths or any(link.classes for link in snapshot.links)
        names = ("time (UTC)", "node", "link", *(["class"] if classes else []), "status")
        precision = "seconds" if snapshot.settings.interval_seconds % 1 == 0 else "milliseconds"
        when = datetime.fromtimestamp(snapshot.ts, UTC).replace(tzinfo=None)
        rows = [
            tuple(map(printable, (when.isoformat(" ", precision), link.node, link.link, *cells)))
            for link in snapshot.links
            for cells in link_rows(link, class_column=classes)
        ]
        widths = {
            title: max(self._widths.get(title, 0), len(title), *(cell_len(row[at]) for row in rows))
            for at, title in enumerate(names + FIGURES)
        }
        grown, self._widths = widths != self._widths, widths
        heading = [
            *(title.ljust(widths[title]) for title in names),
            *(title.rjust(widths[title]) for title in FIGURES),
            f"notes ({PERIODS})",
        ]
        lines = table(heading, rows, text_columns=len(names), notes=True).split("\n")
        text = "\n".join([*lines[0 if grown else 1 :], *self._new_advice(snapshot), ""])
        return text.encode(self._encoding, "backslashreplace")

    def _new_advice(self, snapshot: Snapshot) -> Iterator[str]:
        for link in snapshot.links:
            for reason in link.warnings:
                if reason not in self._advised:
                    self._advised.add(reason)
                    similar_node = snapshot.views[link.node, link.link].similar_node
                    yield f"# {reason}: {advice(reason, similar_node)}"
