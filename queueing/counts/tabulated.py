"""A count distribution held as a table with a geometric tail."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from queueing import checks
from queueing.counts.base import CountDistribution, Floats

SUM_TOLERANCE = 1e-6


def probability_array(name: str, values: object) -> Floats:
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


class Tabulated(CountDistribution):
    """A count distribution given by a table, which may go on as a geometric tail.

    Parameters
    ----------
    probabilities : array_like
        P(X = 0), P(X = 1), and so on. With the tail they must sum to 1 within 1e-6, and are scaled
        to sum to 1 exactly.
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
        table = probability_array(name, probabilities)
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
