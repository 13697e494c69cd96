"""A picture of a replay: delay, cost and load over time, for the links that moved most."""

import math
import warnings
from array import array
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from daemon.cli.display.pictures import check_picture, save_picture
from daemon.cli.display.tables import printable
from daemon.common.units import format_seconds
from estimator import Floats, LinkEstimate, Snapshot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_LINKS = 6
_COLUMNS = ("ts", "delay", "cost", "p50", "p99", "load", "loss", "overloaded", "silent")
_BLUE, _ORANGE, _GREEN, _RED, _GREY, _INK = (
    "#1f6fb2", "#e08a1e", "#2a9d8f", "#d1495b", "#8a939e", "#27303a",
)  # fmt: skip
_STYLE: Any = {
    "font.size": 9.5,
    "text.color": _INK,
    "text.parse_math": False,
    "axes.edgecolor": "#c9ced4",
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.titlelocation": "left",
    "axes.xmargin": 0,
    "figure.constrained_layout.w_pad": 0.14,
    "figure.constrained_layout.h_pad": 0.08,
    "grid.color": "#e8ebee",
    "lines.linewidth": 1.4,
    "xtick.labelsize": 8.5,
    "xtick.color": "#5c6570",
    "ytick.color": "#5c6570",
    "ytick.major.size": 0,
    "timezone": "UTC",
}


class Plot:
    def __init__(self, file: Path) -> None:
        check_picture(file)
        self._file = file
        self._interval = 0.0
        self._series: dict[tuple[str, str], array[float]] = {}

    def add(self, snapshot: Snapshot) -> None:
        self._interval = snapshot.settings.interval_seconds
        for link in snapshot.links:
            series = self._series.setdefault((link.node, link.link), array("d"))
            # A line must not be drawn across the time in which the link was forgotten.
            if series and (last := series[-len(_COLUMNS)]) < link.ts - 1.5 * self._interval:
                series.extend([last + self._interval, *[math.nan] * (len(_COLUMNS) - 1)])
            series.extend(_row(link))

    def save(self, title: str) -> None:
        import matplotlib

        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            save_picture(self._figure(title), self._file)

    def _figure(self, title: str) -> "Figure":
        from matplotlib.figure import Figure

        tables = {
            key: dict(zip(_COLUMNS, np.reshape(series, (-1, len(_COLUMNS))).T, strict=True))
            for key, series in self._series.items()
        }
        shown = sorted(tables, key=lambda key: -_delay_range(tables[key]["delay"]))[:_MAX_LINKS]
        if len(shown) < len(tables):
            title += f": the {len(shown)} of {len(tables)} links whose delay moved most"
        height = 1.1 + max(1.9 * len(shown), 3.0)
        figure = Figure(figsize=(12.5, height), layout="constrained")
        grid = figure.subplots(len(shown), 2, sharex=True, squeeze=False, width_ratios=(1.7, 1))
        for (node, link), (left, right) in zip(shown, grid, strict=True):
            name = " · ".join(printable(each)[:40] for each in (node, link))
            _draw(left, right, name, tables[node, link], self._interval)
        legend = {
            label: handle
            for axes in grid.flat
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(
            legend.values(), legend, loc="outside lower center", ncols=len(legend), frameon=False
        )
        figure.suptitle(title, x=0.012, ha="left", fontsize=13, fontweight="bold")
        return figure


def _row(link: LinkEstimate) -> list[float]:
    met = link.packet_delay_seconds
    values = (link.delay_seconds, link.cost_seconds, met.p50, met.p99, link.utilization, link.loss)
    known = (math.nan if value is None else value for value in values)
    return [link.ts, *known, link.status == "overloaded", not link.up]


def _delay_range(delays: Floats) -> float:
    known = delays[np.isfinite(delays)]
    return float(np.ptp(known)) if len(known) else -1.0


def _draw(left: Any, right: Any, name: str, table: dict[str, Floats], interval: float) -> None:
    from matplotlib import dates, ticker

    # Each estimate holds for the interval that it ends.
    edges = np.column_stack([table["ts"] - interval, table["ts"]]).ravel()
    times = (edges * 1000).astype("datetime64[ms]")
    steps = {column: values.repeat(2) for column, values in table.items()}
    band = {"color": _BLUE, "alpha": 0.13, "lw": 0, "label": "packet delay, median to p99"}
    left.plot(times, steps["delay"], color=_BLUE, label="delay")
    left.fill_between(times, steps["p50"], steps["p99"], **band)
    left.plot(times, steps["cost"], color=_ORANGE, label="cost")
    left.set_title(name, fontweight="bold", fontsize=10.5)
    left.set_ylim(bottom=0)
    left.yaxis.set_major_formatter(lambda value, _: format_seconds(value) if value else "0")
    left.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))

    right.plot(times, steps["load"], color=_GREEN, label="utilization")
    right.fill_between(times, steps["load"], color=_GREEN, alpha=0.12, lw=0)
    if (steps["loss"] > 0).any():
        right.plot(times, steps["loss"], color=_RED, label="loss")
    right.set_title("utilization and loss", color="#5c6570", fontsize=9.5)
    right.set_ylim(0, 1.05)
    right.set_yticks([0, 0.5, 1], ["0", "50%", "100%"])

    for axes in (left, right):
        for column, colour, label in (
            ("overloaded", _RED, "overloaded"),
            ("silent", _GREY, "stale or down"),
        ):
            if (where := steps[column] == 1).any():
                shade = {"color": colour, "alpha": 0.13, "lw": 0, "label": label}
                axes.fill_between(times, 0, 1, where, transform=axes.get_xaxis_transform(), **shade)
    calendar: Any = dates
    locator = calendar.AutoDateLocator(minticks=4, maxticks=9)
    formatter = calendar.ConciseDateFormatter(locator)
    formatter.formats[-1] = ":%S.%f"
    formatter.offset_formats = ["", "%Y", "%b %Y", *["%Y-%m-%d, UTC"] * 2, "%Y-%m-%d %H:%M UTC"]
    left.xaxis.set(major_locator=locator, major_formatter=formatter)
