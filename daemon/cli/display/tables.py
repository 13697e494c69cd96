"""Plain tables for a terminal or a pipe. No cell is ever cut short, and none is read as markup."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from rich.cells import cell_len

from daemon.common.units import format_seconds
from daemon.outputs.link_warnings import advice
from estimator import ClassEstimate, LinkEstimate

_TEXT_WIDTH = 78

FIGURES = ("delay", "cost", "load", "loss", "p50", "p99", "queue")
PERIODS = "delay, load, loss: the last interval; p50, p99, queue: the window"
LOCAL_ONLY = "local queue only"
LOCAL_ONLY_ADVICE = (
    "The propagation delay is unknown, and so is any queue further on. Set propagation_seconds, or"
    " probe the link."
)


def printable(name: str) -> str:
    """The name, escaped if it could break the line or send the terminal a command."""
    return name if name.isprintable() else repr(name)


def number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def paragraph(text: str, *, hanging: bool = False) -> str:
    """The text wrapped to a terminal's width. Names with hyphens are kept on one line."""
    indent = "  " if hanging else ""
    return textwrap.fill(
        text, _TEXT_WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )


def table(
    heading: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int, notes: bool = False
) -> str:
    """The columns after the first `text_columns` hold figures, and are set to the right.

    With `notes`, the last column is text again.
    """
    cells = [[printable(cell) for cell in row] for row in (heading, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    figure_columns = range(text_columns, len(widths) - notes)

    def padded(column: int, cell: str) -> str:
        gap = " " * (widths[column] - cell_len(cell))
        return gap + cell if column in figure_columns else cell + gap

    return "\n".join("  ".join(padded(*each) for each in enumerate(row)).rstrip() for row in cells)


def is_local_only(link: LinkEstimate) -> bool:
    """Whether the link has a delay, and that delay leaves out all that lies past its own queue."""
    return link.delay_seconds is not None and link.propagation_basis == "unknown"


def link_rows(link: LinkEstimate, *, class_column: bool) -> Iterator[tuple[str, ...]]:
    """The link's row and one for each class. The cells are: the class, status, FIGURES, notes."""
    notes = [*link.warnings, *([LOCAL_ONLY] if is_local_only(link) else [])]
    queue = number(link.queue_packets.mean, ".1f")
    cells = link.status, *_figures(link, link.cost_seconds), queue, ", ".join(notes)
    yield ("-", *cells) if class_column else cells
    for each in link.classes:
        yield each.name, class_status(link, each), *_figures(each, None), "-", ""


def class_status(link: LinkEstimate, each: ClassEstimate) -> str:
    return ("overloaded" if each.overloaded else "ok") if link.up else link.status


def links_table(links: Sequence[LinkEstimate]) -> str:
    """The columns for classes and for notes are there only if some link needs them."""
    classes = any(link.classes for link in links)
    names = ("node", "link", "peer", *(["class"] if classes else []), "status")
    rows = [
        (link.node, link.link, link.peer or "-", *cells)
        for link in links
        for cells in link_rows(link, class_column=classes)
    ]
    heading = (*names, *FIGURES, "notes" if any(row[-1] for row in rows) else "")
    return table(heading, rows, text_columns=len(names), notes=True)


def footnotes(links: Iterable[LinkEstimate]) -> str:
    """Which period each figure covers, and what to do about each note in the table."""
    notes: dict[str, str] = {}
    for link in links:
        notes |= {reason: advice(reason) for reason in link.warnings}
        if is_local_only(link):
            notes[LOCAL_ONLY] = LOCAL_ONLY_ADVICE
    if "peer_unknown" in notes:
        notes["peer_unknown"] += " `linkdelay explain NODE LINK` names that node."
    texts = (f"{printable(name)}: {text}" for name, text in sorted(notes.items()))
    return "\n".join([PERIODS, *(paragraph(text, hanging=True) for text in texts)])


def _figures(subject: LinkEstimate | ClassEstimate, cost: float | None) -> tuple[str, ...]:
    return (
        format_seconds(subject.delay_seconds),
        format_seconds(cost),
        number(subject.utilization, ".0%"),
        number(subject.loss, ".2%"),
        format_seconds(subject.packet_delay_seconds.p50),
        format_seconds(subject.packet_delay_seconds.p99),
    )
