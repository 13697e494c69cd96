"""Checks batch-size distributions, and turns them into tables that are short enough to solve."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from queueing import checks
from queueing.counts import CountDistribution, as_counts
from queueing.counts.base import Floats
from queueing.errors import ConvergenceError
from queueing.markov.tails import NEGLIGIBLE, at_least

LARGEST_BATCH = 2**16


def listed(name: str, values: Any) -> Sequence[Any]:
    if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray):
        raise TypeError(f"{name} must be a list, got {values!r:.80}")
    if not len(values):
        raise ValueError(f"{name} must not be empty")
    return list(values)


def with_mean(name: str, value: object) -> tuple[CountDistribution, float]:
    counts = as_counts(value, name)
    return counts, checks.finite(f"the mean of {name}", counts.mean())


def at_least_one(name: str, value: object) -> tuple[CountDistribution, float]:
    counts, mean = with_mean(name, value)
    if counts.pmf(0) > 0:
        raise ValueError(f"{name} must be at least 1, but 0 has probability {counts.pmf(0):.6g}")
    return counts, mean


def batch_table(counts: CountDistribution, cap: int | None = None) -> tuple[Floats, float]:
    """The probabilities of min(count, cap), and the mean number that the cap cuts off.

    A batch that fills the buffer by itself acts like any larger one, so with a buffer even a
    heavy tail makes a short table.
    """
    if cap is not None and counts.sf(cap) > NEGLIGIBLE:
        values = np.arange(cap + 1)
        table = np.append(counts.pmf(values[:-1]), counts.sf(cap - 1))
        excess = counts.mean() - table @ values
        if excess < 1e-7 * counts.mean():
            over = np.arange(1, 16 * cap + 64)
            excess = counts.pmf(cap + over) @ over
        return table / table.sum(), float(excess)
    too_long = ConvergenceError(
        f"batches of more than {LARGEST_BATCH} are too likely: that needs a smaller, finite buffer"
    )
    try:
        table = counts.table(NEGLIGIBLE)
    except ConvergenceError:
        raise too_long from None
    table = table[: np.count_nonzero(at_least(table) > NEGLIGIBLE)]
    if len(table) > LARGEST_BATCH:
        raise too_long
    return table / math.fsum(table), 0.0
