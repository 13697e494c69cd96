"""Plain tables for a terminal or a pipe. No cell is ever cut short, and none is read as markup."""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from daemon.common.units import format_seconds
from estimator import LinkEstimate

FIGURES = ("delay", "cost", "load", "loss", "p50", "p99", "queue")


def printable(name: str) -> str:
    """A name cannot break the line, or send the terminal a command."""
    return name if name.isprintable() else repr(name)


def number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def table(heading: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int) -> str:
    """The columns after the first `text_columns` hold figures, and are set to the right."""
    cells = [[printable(cell) for cell in row] for row in (heading, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(column: int, cell: str) -> str:
        gap = " " * (widths[column] - cell_len(cell))
        return cell + gap if column < text_columns else gap + cell

    return "\n".join("  ".join(padded(*each) for each in enumerate(row)).rstrip() for row in cells)


def links_table(links: Iterable[LinkEstimate]) -> str:
    rows = ((each.node, each.link, each.peer or "-", each.status, *figures(each)) for each in links)
    return table(("node", "link", "peer", "status", *FIGURES), rows, text_columns=4)


def figures(link: LinkEstimate) -> tuple[str, ...]:
    """The cells under FIGURES."""
    return (
        format_seconds(link.delay_seconds),
        format_seconds(link.cost_seconds),
        number(link.utilization, ".0%"),
        number(link.loss, ".2%"),
        format_seconds(link.packet_delay_seconds.p50),
        format_seconds(link.packet_delay_seconds.p99),
        number(link.queue_packets.mean, ".1f"),
    )
