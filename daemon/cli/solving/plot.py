"""The tails of a solved model as a picture: one panel a result, with its percentiles marked."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from daemon.cli.display.pictures import save_picture
from daemon.cli.solving.answer import Answer, Distribution, Format, Summary, headline
from daemon.cli.solving.models import explained
from queueing import CountDistribution

_POINTS = 240
_COLUMNS = 3
_LINE, _MARK = "#1f6fb2", "#e08a1e"


def save_plot(
    file: Path,
    found: Answer,
    results: dict[str, Distribution],
    tails: dict[str, float],
    units: dict[str, Format],
) -> None:
    from matplotlib.figure import Figure

    columns, rows = min(len(results), _COLUMNS), (len(results) - 1) // _COLUMNS + 1
    figure = Figure(figsize=(2.4 + 3.5 * columns, 0.5 + 3.6 * rows), layout="constrained")
    title = textwrap.fill(headline(found), 25 + 40 * columns, max_lines=2, placeholder=" …")
    figure.suptitle(title, x=0.012, ha="left", fontsize=11, fontweight="bold")
    for place, (name, distribution) in enumerate(results.items(), 1):
        with explained(f"the plot of {name}"):
            axes = figure.add_subplot(rows, columns, place, xlabel=name.replace("_", " "))
            _draw(axes, distribution, found.results[name], tails, units.get(name))
    save_picture(figure, file)


def _draw(
    axes: Any,
    distribution: Distribution,
    summary: Summary,
    tails: dict[str, float],
    unit: Format | None,
) -> None:
    floor = min(1e-3, *tails.values()) / 10
    end = 1.05 * float(distribution.isf(floor)) or 1.0
    if counted := isinstance(distribution, CountDistribution):
        x = np.unique(np.linspace(0, end + 1, _POINTS).round())
        axes.xaxis.get_major_locator().set_params(integer=True)
    else:
        x = np.linspace(0, end, _POINTS)
    if unit:
        axes.xaxis.get_major_locator().set_params(nbins=5)
        axes.xaxis.set_major_formatter(lambda value, _: unit(value))
    style = "steps-post" if counted else "default"
    axes.set(yscale="log", ylim=(floor, 1.3), xlim=(0, x[-1]), ylabel="probability of more")
    axes.plot(x, distribution.sf(x), color=_LINE, drawstyle=style)
    for level, value in summary.percentiles.items():
        point, late = (value, tails[level]), value > 0.7 * x[-1]
        axes.plot(*point, "o", color=_MARK, markersize=5, clip_on=False, zorder=3)
        axes.annotate(
            f"p{level} = {unit(value) if unit else value if counted else format(value, '.4g')}",
            point,
            xytext=(-8, -9) if late else (8, 2),
            textcoords="offset points",
            ha="right" if late else "left",
            fontsize=9,
        )
    axes.grid(color="#e8ebee")
    axes.spines[["top", "right"]].set_visible(False)
