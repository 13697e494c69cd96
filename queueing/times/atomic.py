"""Times that take a finite number of values, called atoms.

Moments and transforms are exact sums over the values. Near s = 0, where those sums cancel, the
transforms use their Taylor series.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from queueing import checks
from queueing.times.base import Complexes, Floats
from queueing.times.harmonics import exponential_sum
from queueing.times.inputs import InputTime, mixed_poisson
from queueing.times.piecewise import Piecewise

_SERIES_TERMS = 20


class Atomic(InputTime):
    """Takes the ascending, distinct `values` with probabilities in proportion to `weights`."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        self.values, self.weights, self._counts = values, weights / weights.sum(), weights
        # Only overflow limits the transform.
        self.decay = 600 / float(values[-1]) if values[-1] else math.inf
        # Solvers ask for several transforms at the same points, and all follow from one sum.
        self._latest: tuple[Complexes, Complexes] = (np.empty(0, dtype=complex),) * 2

    @cached_property
    def _below(self) -> Floats:
        return np.asarray(np.append(0.0, np.cumsum(self._counts)) / self._counts.sum())

    @cached_property
    def _above(self) -> Floats:
        return np.asarray(np.append(np.cumsum(self._counts[::-1])[::-1], 0.0) / self._counts.sum())

    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    def _moment(self, order: int) -> float:
        return float(self.weights @ self.values**order)

    def var(self) -> float:
        return float(self.weights @ (self.values - self.mean()) ** 2)

    def _pdf(self, t: Floats) -> Floats:
        return np.zeros(t.shape)

    def _cdf(self, t: Floats) -> Floats:
        return self._below[np.searchsorted(self.values, t, side="right")]

    def _sf(self, t: Floats) -> Floats:
        return self._above[np.searchsorted(self.values, t, side="right")]

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        from_left = np.searchsorted(self._below[1:], below * (1 - 1e-14))
        from_right = np.searchsorted(-self._above[1:], -above * (1 + 1e-14))
        return self.values[np.where(below < above, from_left, from_right)]

    def _draw(self, levels: Floats) -> Floats:
        return self._quantile(1 - levels, levels)

    def _copy_survival(self) -> Piecewise:
        edges = np.union1d([0.0, self.values[-1] or 1.0], self.values)
        return Piecewise(edges, self._sf(edges[:-1])[:, None])

    def excess(self, t: Floats) -> Floats:
        areas = np.diff(self.values) * self._above[1:-1]
        at_values = np.append(np.cumsum(areas[::-1])[::-1], 0.0)
        inner = np.interp(t, self.values, at_values)
        return np.asarray(inner + np.maximum(self.values[0] - t, 0))

    def _laplace(self, s: Complexes, order: int) -> Complexes:
        points, result = self._latest
        if not np.array_equal(points, s):
            result = exponential_sum(self.values, self.weights, s)
            self._latest = s.copy(), result
        if order == 0:
            return result.copy()
        near = np.abs(s) * self.values[-1] < 1
        divisor = np.where(near, 1, s)
        for moment in (1.0, self.mean())[:order]:
            result = (moment - result) / divisor
        if near.any():
            powers = np.vander(-s[near] * self.values[-1], _SERIES_TERMS, increasing=True)
            series = self._series[order : order + _SERIES_TERMS]
            result[near] = self.values[-1] ** order * (powers @ series)
        return result

    @cached_property
    def _series(self) -> Floats:
        """Moments over factorials, in units of the largest value."""
        scaled = self.values / (self.values[-1] or 1.0)
        orders = range(_SERIES_TERMS + 2)
        return np.array([self.weights @ scaled**k / math.factorial(k) for k in orders])

    def _poisson_sequence(self, rate: float, terms: int) -> Floats:
        return mixed_poisson(rate * self.values, self.weights, terms)

    def _poisson_tail(self, rate: float, terms: int) -> Floats:
        beyond = self.weights @ scipy.special.pdtrc(terms - 1, rate * self.values)
        return np.cumsum(np.append(beyond, self._poisson_sequence(rate, terms)[:0:-1]))[::-1]


class Deterministic(Atomic):
    """A constant time.

    Parameters
    ----------
    value : float
        The time, in any unit. It may be 0.

    Examples
    --------
    >>> from queueing import Deterministic
    >>> Deterministic(1.2e-6).cdf([1e-6, 2e-6])
    array([0., 1.])
    """

    def __init__(self, value: float) -> None:
        self.value = checks.non_negative("value", value)
        super().__init__(np.array([self.value]), np.array([1.0]))

    def _moment(self, order: int) -> float:
        return self.value**order

    def __repr__(self) -> str:
        return f"Deterministic({self.value:g})"


class Empirical(Atomic):
    """One of the measured samples, chosen at random. Nothing is smoothed or fitted.

    Parameters
    ----------
    samples : array_like
        The times, in any unit. The masked entries of a masked array are left out.
    weights : array_like, optional
        How often each sample occurs, as counts or probabilities on any scale. By default all
        samples are equally likely.

    Examples
    --------
    The transmission times of IMIX packets at 10 Gbit/s:

    >>> import numpy as np
    >>> from queueing import Empirical
    >>> imix = Empirical(np.array([40, 576, 1500]) * 8 / 10e9, weights=[7, 4, 1])
    >>> print(f"{imix.mean():.3g}")
    2.72e-07
    """

    def __init__(self, samples: ArrayLike, weights: ArrayLike | None = None) -> None:
        times = _measurements("samples", samples)
        if getattr(samples, "name", None) == "proportion" and math.isclose(times.sum(), 1):
            raise ValueError(
                "samples holds the shares from value_counts: "
                "use Empirical(shares.index, weights=shares)"
            )
        counts = np.ones(times.size) if weights is None else _measurements("weights", weights)
        if counts.size != times.size:
            raise ValueError(f"weights must have {times.size} items, one for each of samples")
        labels = [
            index for given in (samples, weights) if (index := checks.index_of(given)) is not None
        ]
        if len(labels) == 2 and not labels[0].equals(labels[1]):
            raise ValueError("samples and weights must have the same index, in the same order")
        if len(labels) == 1 and _labels_are_shuffled(np.asarray(times), checks.index_of(weights)):
            raise ValueError(
                "the index of weights has the samples in another order: "
                "use Empirical(weights.index, weights=weights)"
            )
        kept = np.ma.filled(counts, 0) > 0
        kept &= ~np.ma.getmaskarray(times)
        if not kept.any():
            raise ValueError("at least one sample must be unmasked and have a positive weight")
        values, positions = np.unique(np.ma.getdata(times)[kept], return_inverse=True)
        totals = np.bincount(positions, np.ma.getdata(counts)[kept])
        super().__init__(values, totals.astype(float))

    def __repr__(self) -> str:
        return f"Empirical(<{self.values.size} distinct values, mean {self.mean():g}>)"


def _measurements(name: str, given: Any) -> Any:
    """A flat float array, which keeps its mask, of finite numbers from 0 up."""
    numbers = given if np.ma.isMaskedArray(given) else np.asarray(given)
    if numbers.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a sequence of numbers, got {given!r:.80}")
    if numbers.ndim != 1 or not numbers.size:
        raise ValueError(f"{name} must be flat and not empty, got shape {numbers.shape}")
    present = np.ma.filled(numbers, 0)
    for extreme in present.min(), present.max():
        checks.non_negative(f"each of {name}", extreme)
    return numbers.astype(float)


def _labels_are_shuffled(times: Floats, index: Any) -> bool:
    """Whether the weights are labelled with the times, on some scale, but in another order.

    `value_counts` sorts by frequency, so its order is seldom that of a list written beside it.
    """
    if index is None or index.dtype.kind not in "iuf":
        return False
    labels = np.asarray(index, dtype=float)
    # pandas numbers the rows of a Series that has no labels.
    if np.array_equal(labels, np.arange(labels.size)):
        return False
    times, labels = times * labels.max(), labels * times.max()
    same = np.allclose(np.sort(times), np.sort(labels), rtol=1e-9, atol=0)
    return same and not np.allclose(times, labels, rtol=1e-9, atol=0)
