"""The survivor function of a sum of two piecewise polynomial times, at many points at once.

P(X + Y > t) is P(Y > t) plus the integral of P(X > t - y) over Y's distribution up to t. The edges
of both times cut that range into pieces on which the integrand is one polynomial.
"""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from queueing.continuous.measures import Measure, Sum
from queueing.times.base import Floats
from queueing.times.piecewise import Piecewise, gauss

# A fit's last coefficients are negligible, so the highest powers of the product need no nodes.
_NODES = 10
# Blocks of this many pieces stay in the processor's cache.
_PIECES_AT_ONCE = 4096


class Convolution(Sum):
    """A faster `Sum` for two times that start at 0, of which the first is a fitted one."""

    def __init__(self, first: Measure, second: Measure) -> None:
        super().__init__(first, second, 1)
        self._tail = _PowerSeries(first.survival)
        self._slope = _PowerSeries(second.survival.derivative())

    def sf(self, t: Floats) -> Floats:
        pieces = self.first.edges.size + self.second.edges.size
        blocks = np.array_split(t, min(t.size * pieces // _PIECES_AT_ONCE + 1, max(t.size, 1)))
        return np.concatenate([self._at_steps(each) + self._between(each) for each in blocks])

    def _at_steps(self, t: Floats) -> Floats:
        """The part from Y's atoms up to t, and from all of Y after t."""
        rest = t[:, None] - self.second.edges
        return np.asarray(self.first.survival(rest) @ self.second.steps + self.second.sf(t))

    def _between(self, t: Floats) -> Floats:
        """The part from Y's density up to t."""
        if not self.second.continuous:
            return np.zeros(t.shape)
        own, other = np.tile(self.second.edges, (t.size, 1)), t[:, None] - self.first.edges
        start, end = np.maximum(other[:, -1:], 0), np.minimum(t[:, None], own[:, -1:])
        cuts = np.sort(np.clip(np.hstack([own, other]), start, end))
        rows, columns = np.nonzero(np.diff(cuts) > 0)
        half = (cuts[rows, columns + 1] - cuts[rows, columns]) / 2
        middle = cuts[rows, columns] + half
        values = self._slope.at_nodes(middle, half) * self._tail.at_nodes(t[rows] - middle, -half)
        return -np.bincount(rows, gauss(_NODES)[1] @ values * half, t.size).astype(float)


class _PowerSeries:
    """A piecewise polynomial in powers of each panel's own variable, for Horner's rule."""

    def __init__(self, function: Piecewise) -> None:
        self._edges, self._halves = function.edges, function.halves
        terms = function.series.shape[1]
        powers = [
            np.pad(legendre.leg2poly([0] * n + [1]), (0, terms - 1 - n)) for n in range(terms)
        ]
        self._series = (function.series @ np.array(powers)).T[::-1].copy()

    def at_nodes(self, middle: Floats, half: Floats) -> Floats:
        """The values at the Gauss nodes of each piece, with a column for each piece."""
        panel: NDArray[np.intp] = np.searchsorted(self._edges[1:-1], middle, side="right")
        x = middle - self._edges[panel] + np.outer(gauss(_NODES)[0], half)
        x = np.clip(x / self._halves[panel] - 1, -1, 1)
        values = np.zeros(x.shape)
        for coefficients in self._series:
            values *= x
            values += coefficients[panel]
        return values
