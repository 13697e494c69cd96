"""A time plus a constant."""

import numpy as np

from queueing.times import TimeDistribution
from queueing.times.base import Floats


class Shifted(TimeDistribution):
    """The distribution of `time` + `constant`."""

    def __init__(self, time: TimeDistribution, constant: float) -> None:
        self._time, self._constant = time, constant

    def support(self) -> tuple[float, float]:
        low, high = self._time.support()
        return low + self._constant, high + self._constant

    def mean(self) -> float:
        return self._time.mean() + self._constant

    def var(self) -> float:
        return self._time.var()

    def _unshifted(self, t: Floats) -> Floats:
        """Round up slightly, so that the subtraction cannot land just before an atom."""
        return np.asarray(t - self._constant + 4e-16 * t)

    def _pdf(self, t: Floats) -> Floats:
        return np.asarray(self._time.pdf(self._unshifted(t)))

    def _cdf(self, t: Floats) -> Floats:
        return np.asarray(self._time.cdf(self._unshifted(t)))

    def _sf(self, t: Floats) -> Floats:
        return np.asarray(self._time.sf(self._unshifted(t)))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        return self._constant + self._time._quantile(below, above)
