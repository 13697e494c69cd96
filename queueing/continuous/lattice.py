"""Times on a lattice, which means that all their values are multiples of one unit.

Such a time is a count of units, so the methods for counts solve it exactly.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from queueing.counts import CountDistribution
from queueing.inversion.fourier import Transform
from queueing.times import Deterministic, InputTime, TimeDistribution
from queueing.times.atomic import Atomic
from queueing.times.base import Floats

# Times this close to a lattice point, in units, are on it: 0.1 + 0.2 is 0.3.
_ON_POINT = 1e-10
#: An oscillation that is damped by exp(-NEGLIGIBLE_DAMPING) no longer matters.
NEGLIGIBLE_DAMPING = 20


def common_unit(values: Floats, most: int) -> float | None:
    """The largest unit that all values are multiples of, if none is more than `most` of them."""
    largest = float(np.abs(values).max())
    points = 1
    while points <= most:
        multiples = values / largest * points
        off = np.abs(multiples - np.round(multiples)) > _ON_POINT / 2
        if not off.any():
            return largest / points
        finer = Fraction(float(multiples[off.argmax()])).limit_denominator(most).denominator
        if finer == 1:
            break
        points *= finer
    return None


def lattice_bandwidth(transform: Transform, pace: float, longest: int) -> Callable[[float], float]:
    """A function of n: the highest frequency in the distribution of sums near n.

    The terms of the sums are whole numbers up to `longest`, with this transform. A sum near n
    has about pace * n terms, and each term damps a frequency by the size of the transform there.
    """
    frequencies = np.linspace(0, np.pi, min(16 * longest, 2**16) + 1)
    heights = np.abs(transform(np.asarray(1j * frequencies)))
    fading = -pace * np.log(np.maximum(heights / heights[0], 1e-300))
    apart = frequencies > 1.5 * np.pi * pace
    return lambda n: float(
        np.max(frequencies[apart & (fading * n < NEGLIGIBLE_DAMPING)], initial=0.0)
    )


class LatticeTime(TimeDistribution):
    """`unit` times a count, plus an independent `offset`."""

    def __init__(self, count: CountDistribution, unit: float, offset: Atomic | None = None) -> None:
        self._count, self._unit = count, unit
        self._offset = offset or Deterministic(0)

    def mean(self) -> float:
        return float(self._unit * self._count.mean() + self._offset.mean())

    def var(self) -> float:
        return float(self._unit**2 * self._count.var() + self._offset.var())

    def support(self) -> tuple[float, float]:
        low, high = np.multiply(self._count.support(), self._unit) + self._offset.support()
        return float(low * (1 - 1e-14)), float(high)

    def _average(self, function: Callable[[Floats], Floats], t: Floats) -> Floats:
        blocks = np.array_split(t * (1 + 1e-14), t.size * self._offset.values.size // 2**20 + 1)
        counts = ((x[:, None] - self._offset.values) / self._unit + _ON_POINT for x in blocks)
        return np.concatenate([function(k) @ self._offset.weights for k in counts])

    def _pdf(self, t: Floats) -> Floats:
        return np.zeros(t.shape)

    def _cdf(self, t: Floats) -> Floats:
        return self._average(self._count.cdf, t)

    def _sf(self, t: Floats) -> Floats:
        return self._average(self._count.sf, t)

    def _draw(self, levels: Floats) -> Floats:
        if self._offset.values.size > 1:
            return self._on_lattice(super()._draw(levels))
        return np.asarray(self._count._draw(levels) * self._unit + self._offset.values[0])

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        if self._offset.values.size == 1:
            counts = np.where(below < above, self._count.ppf(below), self._count.isf(above))
            return np.asarray(counts * self._unit + self._offset.values[0])
        return self._on_lattice(super()._quantile(below, above))

    def _on_lattice(self, times: Floats) -> Floats:
        """Moves the times that a search left next to a lattice point onto that point."""
        nearest = np.round(times / self._unit) * self._unit
        return np.where(np.isclose(times, nearest, rtol=1e-9, atol=0), nearest, times)


def on_grid(time: InputTime, unit: float, size: int) -> Floats:
    """The probabilities of 0 to `size` units, where the last includes all longer times.

    A time between two points is shared between them in the way that keeps the mean.
    """
    above = -np.diff(time.excess(unit * np.arange(size + 1, dtype=float))) / unit
    # The differences have rounding errors, which must not make any probability negative.
    above[above > 1 - 1e-14 * time.mean() / unit] = 1.0
    above = np.minimum.accumulate(np.maximum(above, 0))
    return np.trim_zeros(-np.diff(above, prepend=1, append=0), "b")


def multiples_of(time: Atomic, unit: float) -> Floats:
    """The probabilities of 0, 1, 2, ... units. A value between two is shared, keeping the mean."""
    points = time.values / unit
    lower = np.floor(points + _ON_POINT)
    share = np.where(points - lower > _ON_POINT, points - lower, 0.0)
    size = math.floor(lower[-1]) + 2
    table = np.bincount(lower.astype(int), time.weights * (1 - share), size)
    table += np.bincount(lower.astype(int) + 1, time.weights * share, size)
    return np.trim_zeros(table.astype(float), "b")
