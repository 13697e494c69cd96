"""A count distribution held as a table with a geometric tail."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from queueing import checks
from queueing.counts.base import LONGEST_TABLE, CountDistribution, Floats

SUM_TOLERANCE = 1e-6


def probability_array(name: str, values: object) -> Floats:
    """The values as a float array, read by position."""
    checks.unmasked(name, values)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must have rows of one length") from None
    if array.dtype.kind not in "iufO":
        raise TypeError(f"{name} must be a sequence of probabilities, got {values!r:.80}")
    try:
        return array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a sequence of probabilities, got {values!r:.80}") from None


def count_probabilities(name: str, values: Any) -> Floats:
    """An array whose last axis holds P(0), P(1), and so on.

    The counts are the keys of a mapping, the index of a pandas Series, or the columns of a
    DataFrame. Anything else is read by position. A masked entry has no probability.
    """
    if isinstance(values, Mapping) or checks.index_of(values) is not None:
        return _by_label(name, values)
    if isinstance(values, list | tuple) and any(hasattr(row, "keys") for row in values):
        rows = [count_probabilities(name, row) for row in values]
        if any(row.ndim != 1 for row in rows):
            raise ValueError(f"{name} must have one flat sequence of probabilities in each row")
        width = max(row.size for row in rows)
        return np.array([np.pad(row, (0, width - row.size)) for row in rows])
    return probability_array(name, values.filled(0) if np.ma.isMaskedArray(values) else values)


def _by_label(name: str, values: Any) -> Floats:
    labels = [int(key) if isinstance(key, bool | np.bool_) else key for key in values.keys()]  # noqa: SIM118
    counts = [checks.whole(f"each count in the index of {name}", label) for label in labels]
    if len(set(counts)) < len(counts):
        raise ValueError(f"the index of {name} must name each count once")
    if (largest := max(counts, default=-1)) > LONGEST_TABLE:
        raise ValueError(f"the counts of {name} must be at most {LONGEST_TABLE}, got {largest}")
    given = probability_array(name, [*values.values()] if isinstance(values, Mapping) else values)
    table = np.zeros((*given.shape[:-1], largest + 1))
    table[..., counts] = given
    return table


class Tabulated(CountDistribution):
    """A count distribution given by a table, which may go on as a geometric tail.

    Parameters
    ----------
    probabilities : array_like
        P(X = 0), P(X = 1), and so on. With the tail they must sum to 1 within 1e-6, and are scaled
        to sum to 1 exactly. A pandas Series or a dict gives the counts in its index, so that
        `value_counts(normalize=True)` can be passed as it is. A masked entry counts as 0.
    tail_ratio : float, optional
        Past the table, each probability is this many times the one before. It is below 1.
    name : str, optional
        What error messages call the probabilities.

    Examples
    --------
    >>> from queueing import Tabulated
    >>> Tabulated([0.5, 0.25], tail_ratio=0.5).pmf([1, 2, 3])
    array([0.25  , 0.125 , 0.0625])
    """

    def __init__(
        self, probabilities: ArrayLike, tail_ratio: float = 0.0, *, name: str = "probabilities"
    ) -> None:
        table = count_probabilities(name, probabilities)
        if table.ndim != 1 or table.size == 0:
            raise ValueError(f"{name} must be a flat, non-empty sequence of probabilities")
        if not (np.isfinite(table).all() and (table >= 0).all()):
            raise ValueError(f"{name} must hold finite probabilities, none of them negative")
        ratio = checks.probability("tail_ratio", tail_ratio)
        if ratio == 1:
            raise ValueError("tail_ratio must be below 1")
        beyond = table[-1] * ratio / (1 - ratio)
        total = table.sum() + beyond
        if abs(total - 1) > SUM_TOLERANCE:
            raise ValueError(f"{name} must sum to 1, got {total:.9g}")
        # Scaling by a rounding error would move quantiles that fall exactly on a step.
        scale = total if abs(total - 1) > 1e-15 else 1.0
        self.tail_ratio = ratio if beyond else 0.0
        self.probabilities = np.trim_zeros(table, "b") / scale
        self.probabilities.flags.writeable = False
        self._last = self.probabilities.size - 1
        self._above = np.cumsum(np.append(beyond / scale, self.probabilities[:0:-1]))[::-1]
        self._up_to = np.cumsum(self.probabilities)

    def _continued(self, table: Floats, k: Floats) -> Floats:
        values: Floats = table[self._index(k)] * self.tail_ratio ** np.maximum(k - self._last, 0)
        return values

    def _index(self, k: Floats) -> NDArray[np.intp]:
        return np.minimum(k, self._last).astype(np.intp)

    def _pmf(self, k: Floats) -> Floats:
        return self._continued(self.probabilities, k)

    def _sf(self, k: Floats) -> Floats:
        return self._continued(self._above, k)

    def _cdf(self, k: Floats) -> Floats:
        above = self._sf(k)
        summed = self._up_to[self._index(k)] + (self._above[self._index(k)] - above)
        return np.where(above < 1e-9, np.maximum(1 - above, 0), np.minimum(summed, 1 - 1e-9))

    def support(self) -> tuple[int, float]:
        return int(np.argmax(self.probabilities > 0)), np.inf if self.tail_ratio else self._last

    def mean(self) -> float:
        ratio = self.tail_ratio
        return float(self._above.sum() + self._above[-1] * ratio / (1 - ratio))

    def var(self) -> float:
        offsets = np.arange(self._last + 1) - self.mean()
        step = 1 / (1 - self.tail_ratio)
        in_tail = (offsets[-1] + step) ** 2 + self.tail_ratio * step**2
        return float(self.probabilities @ offsets**2 + self._above[-1] * in_tail)

    def pgf(self, z: ArrayLike) -> Any:
        """The generating function E[z^X], for real or complex |z| < 1 / tail_ratio."""
        z = np.asarray(z) * 1.0
        head = np.polynomial.polynomial.polyval(z, self.probabilities)
        if not self.tail_ratio:
            return head
        step = self.tail_ratio * z
        return head + self.probabilities[-1] * z**self._last * step / (1 - step)
