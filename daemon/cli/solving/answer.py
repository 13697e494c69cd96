"""A solved model in figures, as a table or as JSON."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from daemon.cli.display.tables import number, table
from daemon.cli.solving.models import MODELS, explained
from daemon.cli.solving.syntax import duration, numbers
from daemon.common.errors import UserError
from estimator import quoted
from queueing import CountDistribution, TimeDistribution

Distribution = CountDistribution | TimeDistribution


class Summary(msgspec.Struct):
    mean: float
    std: float
    percentiles: dict[str, float]
    # P(X > x), by x as it was typed. None for a count, if x has a unit of time.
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


def distributions(name: str, queue: Any, wanted: Sequence[str]) -> dict[str, Distribution]:
    offered = MODELS[name].usual + MODELS[name].on_request
    chosen = [each.strip().replace("-", "_") for text in wanted for each in text.split(",")]
    for result in chosen:
        if result not in offered:
            raise UserError(f"{name} has no result {quoted(result)}: it has {', '.join(offered)}")
    return _attributes(queue, chosen or MODELS[name].usual)


def answer(
    name: str,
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
                    text: None if counted and text[-1].isalpha() else float(each.sf(x))
                    for text, x in points.items()
                },
            )
    figures = _attributes(queue, MODELS[name].figures)
    return Answer(name, {figure: float(value) for figure, value in figures.items()}, summaries)


def as_json(found: Answer) -> str:
    return msgspec.json.format(msgspec.json.encode(found)).decode()


def as_table(found: Answer) -> str:
    first = next(iter(found.results.values()))
    heading = ["result", "mean", "std", *(f"p{level}" for level in first.percentiles)]
    heading += [f"P(>{point})" for point in first.sf]
    rows = (
        [name, *map(_shown, (each.mean, each.std, *each.percentiles.values(), *each.sf.values()))]
        for name, each in found.results.items()
    )
    return f"{headline(found)}\n\n{table(heading, rows, text_columns=1)}"


def headline(found: Answer) -> str:
    figures = ", ".join(f"{name} {_shown(value)}" for name, value in found.figures.items())
    return f"{found.model}: {figures}" if figures else found.model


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
