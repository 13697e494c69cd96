"""Computes an ALTO metric between nodes, along the path of least cost. NaN means unknown."""

import operator
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from daemon.outputs.alto.messages import CostType, Metric
from estimator import Floats, Paths, Snapshot

MAX_COSTS = 4_000_000
# A percentile needs a convolution for each pair, and ranks need one sort of the whole answer.
MAX_EXPENSIVE_COSTS = 5_000

_PERCENTILES_PER_PART = 20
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


def cost_parts(
    snapshot: Snapshot, metric: Metric, targets: Sequence[str]
) -> list[Callable[[str], Floats]]:
    """Short jobs that together give a source's costs to the targets, in the metric's unit."""
    paths = snapshot.paths
    if metric in _LEVELS:
        starts = range(0, max(len(targets), 1), _PERCENTILES_PER_PART)
        parts = (targets[start : start + _PERCENTILES_PER_PART] for start in starts)
        return [partial(_percentiles, paths, _LEVELS[metric], part) for part in parts]
    columns = np.array([paths.column(target) for target in targets], dtype=int)
    if metric == "routingcost":
        return [lambda source: _microseconds(paths.cost_row(source)[columns])]
    if metric == "lossrate":
        with np.errstate(divide="ignore"):
            figures = np.log1p(-paths.of_links(lambda link: link.estimate.loss))
    else:
        figures = paths.of_links(lambda link: link.estimate.packet_delay_seconds.mean)

    def summed(source: str) -> Floats:
        # Nothing is known of the way between two addresses of one node.
        row = np.where(
            columns == paths.column(source), np.nan, paths.sums(source, figures)[columns]
        )
        return 100 * np.abs(np.expm1(row)) if metric == "lossrate" else _microseconds(row)

    return [summed]


def ranks(rows: Sequence[Floats]) -> list[Floats]:
    """Rank the costs of all rows together, from 1 for the least. Equal costs have equal ranks."""
    order = np.unique(np.array(rows))
    return [np.where(np.isnan(row), np.nan, np.searchsorted(order, row) + 1) for row in rows]


def constrained(row: Floats, constraints: Sequence[str]) -> Floats:
    for name, bound in map(str.split, constraints):
        row = np.where(getattr(operator, name)(row, float(bound)), row, np.nan)
    return row


def _percentiles(paths: Paths, level: float, targets: Sequence[str], source: str) -> Floats:
    return _microseconds(np.array([paths.delay_quantile(source, each, level) for each in targets]))


def _microseconds(seconds: Floats) -> Floats:
    """Convert and round, because rounding errors would defeat `eq` and split equal ranks."""
    return np.round(seconds * 1e6, 6)
