"""Computes an ALTO metric between nodes, along the path of least cost. NaN means unknown."""

import operator
from collections.abc import Iterator, Sequence

import numpy as np

from daemon.outputs.alto.messages import CostType, Metric
from estimator import Floats, Paths

MAX_COSTS = 4_000_000
# A percentile needs a convolution for each pair, and ranks need one sort of the whole answer.
MAX_EXPENSIVE_COSTS = 5_000

_LEVELS: dict[Metric, float] = {
    "delay-ow": 0.5,
    "delay-ow:median": 0.5,
    "delay-ow:p50": 0.5,
    "delay-ow:p90": 0.9,
    "delay-ow:p95": 0.95,
    "delay-ow:p99": 0.99,
    "delay-ow:p99.9": 0.999,
}


def max_pairs(kind: CostType) -> int:
    expensive = kind.cost_metric in _LEVELS or kind.cost_mode == "ordinal"
    return MAX_EXPENSIVE_COSTS if expensive else MAX_COSTS


def meaning(metric: Metric) -> str:
    if metric == "routingcost":
        return "The damped cost that routing uses, in microseconds"
    if metric == "lossrate":
        return "Packets lost, in percent"
    statistic = f"Percentile {100 * _LEVELS[metric]:g}" if metric in _LEVELS else "The mean"
    return f"{statistic} of the one-way delay that packets meet, in microseconds"


def cost_rows(
    paths: Paths, metric: Metric, sources: Sequence[str], targets: Sequence[str]
) -> Iterator[Floats | None]:
    """Yield a row for each source, in the metric's unit, and None wherever the work may pause."""
    columns = np.array([paths.column(target) for target in targets], dtype=int)
    if metric == "routingcost":
        yield from (_microseconds(paths.cost_row(source)[columns]) for source in sources)
        return
    if metric in _LEVELS:
        yield from _percentile_rows(paths, _LEVELS[metric], sources, targets)
        return
    if metric == "lossrate":
        with np.errstate(divide="ignore"):
            figures = np.log1p(-paths.of_links(lambda link: link.estimate.loss))
    else:
        figures = paths.of_links(lambda link: link.estimate.packet_delay_seconds.mean)
    for source in sources:
        for sums in paths.sum_row(source, figures):
            if sums is None:
                yield None
                continue
            # Nothing is known of the way between two addresses of one node.
            row = np.where(columns == paths.column(source), np.nan, sums[columns])
            yield 100 * np.abs(np.expm1(row)) if metric == "lossrate" else _microseconds(row)


def ranks(rows: Sequence[Floats]) -> list[Floats]:
    """Rank the costs of all rows together, from 1 for the least. Equal costs have equal ranks."""
    order = np.unique(np.array(rows))
    return [np.where(np.isnan(row), np.nan, np.searchsorted(order, row) + 1) for row in rows]


def constrained(row: Floats, constraints: Sequence[str]) -> Floats:
    for name, bound in map(str.split, constraints):
        row = np.where(getattr(operator, name)(row, float(bound)), row, np.nan)
    return row


def _percentile_rows(
    paths: Paths, level: float, sources: Sequence[str], targets: Sequence[str]
) -> Iterator[Floats | None]:
    for source in sources:
        row = np.full(len(targets), np.nan)
        for column, target in enumerate(targets):
            row[column] = paths.delay_quantile(source, target, level)
            yield None
        yield _microseconds(row)


def _microseconds(seconds: Floats) -> Floats:
    """Convert and round, because rounding errors would defeat `eq` and split equal ranks."""
    return np.round(seconds * 1e6, 6)
