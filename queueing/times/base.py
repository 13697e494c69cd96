"""The base class of every distribution of a time.

It handles array shapes and arguments outside the support, and finds quantiles by a root search
for the distributions that have no formula for them.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from queueing.errors import ConvergenceError
from queueing.randomness import RandomState, Size, tail_levels
from queueing.times.quantiles import crossing
from queueing.times.sampling import invert_survival

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_TINY = 1e-300


def _probability(values: Floats) -> Any:
    return np.minimum(np.maximum(values, 0.0), 1.0)


class TimeDistribution(ABC):
    """The distribution of a time from 0 up, such as a wait, with the methods of scipy.stats.

    `pdf`, `cdf`, `sf`, `ppf` and `isf` take a scalar or an array. Times are in the unit of the
    model's inputs. There may be atoms, which are single values with a probability of their own,
    such as a wait of 0. `cdf` and `sf` include them, and `pdf` is the density of the rest. A
    moment that does not exist is `inf`.

    Notes
    -----
    A subclass defines `mean`, `var`, `_pdf`, `_cdf` and `_sf`. The last three are called only with
    flat arrays of finite times within the support.

    Examples
    --------
    >>> from queueing import MG1, Exponential
    >>> wait = MG1(arrival_rate=0.5, service=Exponential(mean=1)).wait
    >>> print(wait.mean(), wait.cdf(0), wait.ppf(0.99).round(3))
    1.0 0.5 7.824
    """

    #: Tail probabilities below this are lost in numerical noise, and have no quantile.
    _resolution = 0.0

    @abstractmethod
    def _pdf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _cdf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _sf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def mean(self) -> float:
        """The mean time, or inf."""

    @abstractmethod
    def var(self) -> float:
        """The variance, or inf."""

    def __repr__(self) -> str:
        return f"<time distribution: mean {self.mean():.6g}, standard deviation {self.std():.6g}>"

    def std(self) -> float:
        """The standard deviation, or inf."""
        return math.sqrt(self.var())

    def support(self) -> tuple[float, float]:
        """The least and the greatest possible time."""
        return 0.0, math.inf

    def pdf(self, t: ArrayLike) -> Any:
        """The density at t, atoms left out."""
        return np.maximum(self._evaluate(self._pdf, t, below=0.0, above=0.0), 0.0)

    def cdf(self, t: ArrayLike) -> Any:
        """P(T <= t)."""
        return _probability(self._evaluate(self._cdf, t, below=0.0, above=1.0))

    def sf(self, t: ArrayLike) -> Any:
        """P(T > t), computed from the tail."""
        return _probability(self._evaluate(self._sf, t, below=1.0, above=0.0))

    def ppf(self, q: ArrayLike) -> Any:
        """The least t with P(T <= t) >= q."""
        below = np.asarray(q, dtype=float)
        return self._quantiles(below, 1 - below)

    def isf(self, q: ArrayLike) -> Any:
        """The least t with P(T > t) <= q."""
        above = np.asarray(q, dtype=float)
        return self._quantiles(1 - above, above)

    def rvs(self, size: Size = None, random_state: RandomState = None) -> Any:
        """Independent random times: one, or an array of shape `size`.

        `random_state` is a seed or a numpy generator. The distribution of the draws is within
        about 1e-6 of `cdf`.
        """
        levels = tail_levels(size, random_state)
        return self._draw(levels.ravel()).reshape(levels.shape)[()] if levels.size else levels

    def _draw(self, levels: Floats) -> Floats:
        """The times with these tail probabilities. A subclass with fast quantiles uses those."""
        last = float(self.isf(max(levels.min(), self._resolution)))
        return invert_survival(self.sf, levels, self.support()[0], last)

    def _evaluate(
        self, function: Callable[[Floats], Floats], t: ArrayLike, below: float, above: float
    ) -> Floats:
        times = np.asarray(t, dtype=float)
        low, high = self.support()
        inside = (times >= low) & (times <= min(high, sys.float_info.max))
        if times.size and inside.all():
            return function(times.ravel()).reshape(times.shape)
        values = np.where(times < low, below, np.where(np.isnan(times), np.nan, above))
        if inside.any():
            values[inside] = function(times[inside])
        return values

    def _quantiles(self, below: Floats, above: Floats) -> Any:
        low, high = self.support()
        times = np.where(below == 0, low, np.where(above == 0, high, np.nan))
        inside = (below > 0) & (above > 0)
        if inside.any():
            times[inside] = self._quantile(below[inside], above[inside])
        return times[()]

    def _outline(self) -> "TimeDistribution | None":
        """For a time with hundreds of slight corners, a form good to 1e-5 that is quick to copy."""
        return None

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        """The times with probability `below` before them and `above` after them.

        The two add up to 1. Both are passed because only the smaller one keeps all its digits.
        """
        if above.min() < self._resolution:
            raise ConvergenceError(
                f"tail probabilities below {self._resolution:g} are beyond this method's accuracy"
            )
        times = np.zeros(below.shape)
        at_zero = self._shortfall(times, below, above)
        # An irrational factor keeps the search away from round times, where corners often lie.
        guesses = self._typical() * 0.9 * math.log(3) * np.maximum(-np.log(above), 0.5)
        searches = {
            i: crossing(float(at_zero[i]), float(guesses[i])) for i in np.flatnonzero(at_zero > 0)
        }
        for i, search in searches.items():
            times[i] = next(search)
        while rows := list(searches):
            gaps = self._shortfall(times[rows], below[rows], above[rows])
            for i, gap in zip(rows, gaps.tolist(), strict=True):
                try:
                    times[i] = searches[i].send(gap)
                except StopIteration as found:
                    times[i] = found.value
                    del searches[i]
        return self.support()[0] + times

    def _shortfall(self, offset: Floats, below: Floats, above: Floats) -> Floats:
        """A function that is positive before the quantile and negative from it on.

        It is a logarithm, so it is nearly linear in an exponential tail, which suits secant
        steps.
        """
        t = self.support()[0] + offset
        gap = np.empty(t.shape)
        tail = above < 0.99
        if tail.any():
            gap[tail] = np.log(np.maximum(self.sf(t[tail]) / above[tail], _TINY))
        if not tail.all():
            gap[~tail] = np.log(below[~tail] / np.maximum(self.cdf(t[~tail]), _TINY))
        # Rounding must not carry the search past an atom or a gap that meets q exactly.
        return gap - 1.5e-15

    def _typical(self) -> float:
        """A time of about the right size, where the search for a quantile starts."""
        return self.mean() if 0 < self.mean() < math.inf else 1.0
