"""The base class of every distribution of a count, with the conventions of scipy.stats."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from queueing.errors import ConvergenceError
from queueing.randomness import RandomState, Size, tail_levels

Floats = NDArray[np.float64]

LONGEST_TABLE = 2**22


class CountDistribution(ABC):
    """A distribution on 0, 1, 2, ..., such as a queue length, with the methods of scipy.stats.

    `pmf`, `cdf`, `sf`, `ppf` and `isf` take a scalar or an array, and answer in the same shape.

    Notes
    -----
    A subclass defines `mean`, `var`, `_pmf`, `_cdf` and `_sf`. The last three are called only with
    float arrays of finite whole numbers from 0 up.

    Examples
    --------
    >>> from queueing import MG1, Exponential
    >>> length = MG1(arrival_rate=0.5, service=Exponential(mean=1)).queue_length
    >>> print(length.pmf([0, 1, 2]), length.ppf(0.99))
    [0.5   0.25  0.125] 6.0
    """

    shape: tuple[int, ...] = ()
    """Not empty where one object holds many distributions: arguments broadcast against it."""

    @abstractmethod
    def _pmf(self, k: Floats) -> Floats: ...

    @abstractmethod
    def _cdf(self, k: Floats) -> Floats: ...

    @abstractmethod
    def _sf(self, k: Floats) -> Floats: ...

    @abstractmethod
    def mean(self) -> Any:
        """The mean count, or inf."""

    @abstractmethod
    def var(self) -> Any:
        """The variance, or inf."""

    def __repr__(self) -> str:
        return f"<count distribution: mean {self.mean():.6g}, standard deviation {self.std():.6g}>"

    def std(self) -> Any:
        """The standard deviation, or inf."""
        return np.sqrt(self.var())

    def support(self) -> tuple[Any, Any]:
        """Bounds on the values that occur."""
        return 0, np.inf

    def pmf(self, k: ArrayLike) -> Any:
        """P(X = k)."""
        k = self._argument(k)
        return self._at(np.where(np.floor(k) < k, -1.0, k), self._pmf, below=0, above=0)

    def cdf(self, k: ArrayLike) -> Any:
        """P(X <= k)."""
        return self._at(np.floor(self._argument(k)), self._cdf, below=0, above=1)

    def sf(self, k: ArrayLike) -> Any:
        """P(X > k), accurate where it is small."""
        return self._at(np.floor(self._argument(k)), self._sf, below=1, above=0)

    def ppf(self, q: ArrayLike) -> Any:
        """The smallest k with cdf(k) >= q."""
        q = self._argument(q)
        return self._quantile(q, at_zero=0, reached=lambda k, level: self._cdf(k) >= level)

    def isf(self, q: ArrayLike) -> Any:
        """The smallest k with sf(k) <= q."""
        q = self._argument(q)
        return self._quantile(q, at_zero=1, reached=lambda k, level: self._sf(k) <= level)

    def rvs(self, size: Size = None, random_state: RandomState = None) -> Any:
        """Independent random counts: one, or an array of shape `size`.

        `random_state` is a seed or a numpy generator. Where the object holds many distributions,
        `size` must end in their `shape`, and one that is unknown gives NaN.
        """
        levels = tail_levels(self.shape if size is None else size, random_state)
        if levels.shape[levels.ndim - len(self.shape) :] != self.shape:
            raise ValueError(f"size must end in the shape {self.shape}, got {size}")
        counts = self._draw(levels)
        return (counts.astype(np.int64) if (counts < 2.0**63).all() else counts)[()]

    def _draw(self, levels: Floats) -> Floats:
        """The counts with these tail probabilities, from a table if there are many to find."""
        if self.shape or not levels.size or (last := self.isf(levels.min())) > 16 * levels.size:
            return np.asarray(self.isf(levels))
        tails = np.minimum.accumulate(self.sf(np.arange(last)))
        return np.asarray(np.searchsorted(-tails, -levels), dtype=float)

    def table(self, tail: float = 1e-20) -> Floats:
        """P(X = 0), P(X = 1), ..., far enough to leave out a probability of at most `tail`."""
        size = 16
        while not self._ends_before(size, tail):
            size *= 2
            if size > LONGEST_TABLE:
                raise ConvergenceError(
                    f"the tail is too heavy: more than {tail:g} of the probability lies beyond "
                    f"{LONGEST_TABLE}"
                )
        return np.trim_zeros(self._pmf(np.arange(size, dtype=float)), "b")

    def pgf(self, z: ArrayLike) -> Any:
        """The generating function E[z^X], for real or complex |z| <= 1."""
        return np.polynomial.polynomial.polyval(np.asarray(z), self.table())

    def _ends_before(self, size: int, tail: float) -> bool:
        return bool(self.sf(size - 1) <= tail)

    def _check_quantiles(self, counts: Floats, above: Floats) -> None:  # noqa: B027
        """Raises if tail probabilities as small as `above` cannot be told apart at these counts."""

    def _known(self) -> Any:
        """Where the object holds many distributions, which of them were solved."""
        return np.True_

    def _argument(self, x: ArrayLike) -> Floats:
        return np.where(self._known(), np.asarray(x, dtype=float), np.nan)

    def _at(
        self, k: Floats, function: Callable[[Floats], Floats], below: float, above: float
    ) -> Any:
        first, last = self.support()
        inside = np.isfinite(k) & (k >= first) & (k <= last)
        outside = np.where(k < first, below, np.where(k > first, above, np.nan))
        if not inside.any():
            return outside[()]
        values = function(np.atleast_1d(np.where(inside, k, 0.0))).reshape(k.shape)
        return np.where(inside, np.clip(values, 0, 1), outside)[()]

    def _quantile(
        self, q: Floats, at_zero: int, reached: Callable[[Floats, Floats], NDArray[np.bool_]]
    ) -> Any:
        """The least count at which each level is `reached`, by doubling and then bisection.

        `at_zero` is the level that holds before the first count: 0 for the cdf and 1 for the sf.
        """
        if not q.size:
            return q
        inside = np.atleast_1d((q > 0) & (q < 1))
        level = np.where(inside, q, 0.5)
        low, high = np.full(level.shape, -1.0), np.zeros(level.shape)
        while (short := inside & ~reached(high, level)).any():
            if high.max() > 1e300:
                raise ConvergenceError("the quantile lies beyond 1e300")
            low, high = np.where(short, high, low), np.where(short, 2 * high + 1, high)
        while True:
            middle = np.floor((low + high) / 2)
            between = (low < middle) & (middle < high)
            if not between.any():
                break
            enough = reached(np.where(between, middle, high), level)
            low = np.where(between & ~enough, middle, low)
            high = np.where(between & enough, middle, high)
        self._check_quantiles(high[inside], (level if at_zero else 1 - level)[inside])
        first, last = self.support()
        ends = np.where(q == at_zero, first - 1, np.where(q == 1 - at_zero, last, np.nan))
        return np.where(inside, high, ends).reshape(q.shape)[()]
