"""Turns whatever a user gives for a count into a CountDistribution."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.counts.base import LONGEST_TABLE, CountDistribution, Floats
from queueing.counts.tabulated import SUM_TOLERANCE, Tabulated
from queueing.errors import ConvergenceError


class _HasPmf(Protocol):
    def pmf(self, k: Any, /) -> Any: ...


CountLike: TypeAlias = int | ArrayLike | Mapping[int, float] | _HasPmf


class _FromScipy(CountDistribution):
    """A frozen discrete distribution, or a random variable of scipy's newer kind."""

    def __init__(self, source: Any, name: str) -> None:
        try:
            first, last = source.support()
        except TypeError:
            raise TypeError(
                f"{name} must be frozen with its parameters, as poisson(2) is"
            ) from None
        if np.ndim(first) or np.ndim(source.pmf(first)):
            raise ValueError(f"{name} must be one distribution, but its parameters are arrays")
        if np.isnan(first):
            raise ValueError(f"{name} has invalid parameters")
        listed = np.asarray(getattr(getattr(source, "dist", source), "xk", [0]))
        if first < 0 or first % 1 or ((listed - listed[0]) % 1).any():
            raise ValueError(f"{name} must take only whole values from 0 up")
        self._source = source
        self._support = int(first), float(last)
        self._newer = hasattr(source, "ccdf")

    def _pmf(self, k: Floats) -> Floats:
        return np.asarray(self._source.pmf(k), dtype=float)

    def _cdf(self, k: Floats) -> Floats:
        return np.asarray(self._source.cdf(k), dtype=float)

    def _sf(self, k: Floats) -> Floats:
        return np.asarray(self._source.ccdf(k) if self._newer else self._source.sf(k), dtype=float)

    def _ends_before(self, size: int, tail: float) -> bool:
        # Some of scipy's tails are 1 - cdf: noise below 1e-13, so there the terms decide.
        if size > self._support[1]:
            return True
        last_terms = self.pmf(np.arange(size - 8, size)).max()
        return bool(size * last_terms <= tail and self.sf(size - 1) <= max(tail, 1e-13))

    def table(self, tail: float = 1e-20) -> Floats:
        table = super().table(tail)
        if not abs(table.sum() - 1) <= tail + SUM_TOLERANCE:
            raise ConvergenceError(f"the distribution's pmf sums to {table.sum():.9g}, not to 1")
        return table

    def support(self) -> tuple[int, float]:
        return self._support

    def mean(self) -> float:
        return float(self._source.mean())

    def var(self) -> float:
        return float(self._source.variance() if self._newer else self._source.var())


def as_counts(value: object, name: str = "the count distribution") -> CountDistribution:
    """Adapt a constant, probabilities from 0 up, or a frozen discrete scipy.stats distribution.

    A pandas Series or a mapping is read by its index. Errors call the value `name`.
    """
    if isinstance(value, CountDistribution):
        if value.shape:
            raise ValueError(f"{name} must be one distribution, got {value.shape[0]}")
        return value
    if checks.is_number(value):
        constant = checks.whole(name, value)
        if constant > LONGEST_TABLE:
            raise ValueError(f"{name} must be at most {LONGEST_TABLE}, got {constant}")
        return Tabulated(np.append(np.zeros(constant), 1.0))
    kinds = {kind.__name__ for kind in type(value).__mro__}
    if hasattr(value, "pdf") and "DiscreteDistribution" not in kinds:
        raise TypeError(f"{name} must be a discrete distribution, got a continuous one")
    if hasattr(value, "pmf"):
        return _FromScipy(value, name)
    return Tabulated(value, name=name)  # type: ignore[arg-type]
