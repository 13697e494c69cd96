"""A solved model in figures, as a table or as JSON."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from daemon.cli.display.tables import number, table
from daemon.cli.solving.building import Question
from daemon.cli.solving.models import explained
from daemon.cli.solving.syntax import duration, numbers
from daemon.common.errors import UserError
from daemon.common.units import format_rate, format_seconds
from estimator import quoted
from queueing import CountDistribution, TimeDistribution

Distribution = CountDistribution | TimeDistribution
Format = Callable[[float], str]


class Summary(msgspec.Struct):
    mean: float
    std: float
    percentiles: dict[str, float]
    # P(X > x), by x as it was typed. None for a count or a size, if x has a unit of time.
    sf: dict[str, float | None]


class Answer(msgspec.Struct):
    model: str
    figures: dict[str, float]
    results: dict[str, Summary]


def tails_of(percentiles: str) -> dict[str, float]:
    """The probability beyond each percentile, which 1 - p / 100 would round."""
    with explained("--percentiles"):
        levels = sorted(numbers(percentiles))
        if not 0 < levels[0] <= levels[-1] < 100:
            raise ValueError("each must lie between 0 and 100")
    return {str(level): float(1 - Decimal(str(level)) / 100) for level in levels}


def points_of(at: Sequence[str]) -> dict[str, float]:
    with explained("--at"):
        return {text.strip(): duration(text) for each in at for text in each.split(",")}


def distributions(asked: Question, queue: Any, wanted: Sequence[str]) -> dict[str, Distribution]:
    name, offered = asked.name, asked.model.usual + asked.model.on_request
    chosen = [each.strip().replace("-", "_") for text in wanted for each in text.split(",")]
    for result in chosen:
        if result not in offered:
            raise UserError(f"{name} has no result {quoted(result)}: it has {', '.join(offered)}")
    return _attributes(queue, chosen or asked.model.usual)


def answer(
    asked: Question,
    queue: Any,
    results: dict[str, Distribution],
    tails: dict[str, float],
    points: dict[str, float],
) -> Answer:
    summaries = {}
    for result, each in results.items():
        with explained(result):
            quantiles = each.isf(list(tails.values()))
            counted = isinstance(each, CountDistribution)
            summaries[result] = Summary(
                float(each.mean()),
                float(each.std()),
                dict(zip(tails, map(int if counted else float, quantiles), strict=True)),
                {
                    text: None
                    if not is_time(result, each) and text[-1].isalpha()
                    else float(each.sf(x))
                    for text, x in points.items()
                },
            )
    figures = _attributes(queue, asked.model.figures)
    return Answer(
        asked.name, {figure: float(value) for figure, value in figures.items()}, summaries
    )


def as_json(found: Answer) -> str:
    return msgspec.json.format(msgspec.json.encode(found)).decode()


def is_time(result: str, distribution: Distribution) -> bool:
    return isinstance(distribution, TimeDistribution) and not result.endswith("_bytes")


def formats(results: dict[str, Distribution], *, in_seconds: bool) -> dict[str, Format]:
    """How to print each result's values. Times get a unit if they are known to be seconds."""
    return {
        result: _size if result.endswith("_bytes") else _time if is_time(result, each) else _shown
        for result, each in results.items()
        if in_seconds
    }


def as_table(found: Answer, units: dict[str, Format]) -> str:
    first = next(iter(found.results.values()))
    heading = ["result", "mean", "std", *(f"p{level}" for level in first.percentiles)]
    heading += [f"P(>{point})" for point in first.sf]
    rows = (
        [
            name,
            *map(units.get(name, _shown), (each.mean, each.std, *each.percentiles.values())),
            *map(_shown, each.sf.values()),
        ]
        for name, each in found.results.items()
    )
    return f"{headline(found)}\n\n{table(heading, rows, text_columns=1)}"


def headline(found: Answer) -> str:
    figures = ", ".join(_figure(name, value) for name, value in found.figures.items())
    return f"{found.model}: {figures}" if figures else found.model


def _figure(name: str, value: float) -> str:
    if name == "least_rate_bps":
        # Rounded to the nearest, the printed rate could miss the target.
        step = 10 ** (math.floor(math.log10(value)) - 2)
        return f"least_rate {format_rate(math.ceil(value / step) * step)}"
    return f"{name} {_shown(int(value) if name == 'capacity' else value)}"


def _time(seconds: float) -> str:
    if 0 < (nanoseconds := float(f"{seconds * 1e9:.3g}")) < 1000:
        return f"{nanoseconds:g} ns"
    return format_seconds(seconds) if seconds else "0"


def _size(size_bytes: float) -> str:
    rounded = float(f"{size_bytes:.3g}")
    power = sum(rounded >= 1000**n for n in (1, 2, 3))
    return f"{rounded / 1000**power:g} {('B', 'kB', 'MB', 'GB')[power]}"


def _shown(value: float | None) -> str:
    return number(value, "d" if isinstance(value, int) else ".6g")


def _attributes(queue: Any, names: Sequence[str]) -> dict[str, Any]:
    """One that holds a value for each class or link is spread out, numbered from 0."""
    found: dict[str, Any] = {}
    for name in names:
        with explained(name):
            value = getattr(queue, name)
        if isinstance(value, tuple | list | np.ndarray):
            found |= {f"{name}[{index}]": each for index, each in enumerate(value)}
        else:
            found[name] = value
    return found
