"""Distributions whose density is constant within each cell of an even grid."""

import numpy as np
import scipy
from numpy.typing import NDArray

from queueing.markov.tails import at_least
from queueing.times import InputTime, TimeDistribution
from queueing.times.base import Floats
from queueing.times.piecewise import quadrature


class CellTime(TimeDistribution):
    """An atom at `start`, and after it `masses` in cells of width `step`."""

    def __init__(self, atom: float, masses: Floats, start: float, step: float) -> None:
        self.atom, self.masses, self.start, self.step = atom, masses, start, step
        self._above = np.append(at_least(masses), 0.0)

    def support(self) -> tuple[float, float]:
        return self.start, self.start + self.step * self.masses.size

    def mean(self) -> float:
        return self.start + self.step * float(self.masses @ (np.arange(self.masses.size) + 0.5))

    def var(self) -> float:
        mean = (self.mean() - self.start) / self.step
        squares = (np.arange(self.masses.size) + 0.5 - mean) ** 2 + 1 / 12
        return self.step**2 * float(self.masses @ squares + self.atom * mean**2)

    def _typical(self) -> float:
        return max(self.mean() - self.start, self.step)

    def _cell(self, t: Floats) -> tuple[NDArray[np.intp], Floats]:
        """The cell of each time, and the share of that cell which lies after it."""
        place = (t - self.start) / self.step
        cell = np.minimum(place, self.masses.size - 1).astype(np.intp)
        return cell, np.maximum(cell + 1 - place, 0)

    def _pdf(self, t: Floats) -> Floats:
        return self.masses[self._cell(t)[0]] / self.step

    def _sf(self, t: Floats) -> Floats:
        cell, share = self._cell(t)
        return np.asarray(self._above[cell + 1] + share * self.masses[cell])

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)


class CellResponse(TimeDistribution):
    """The backlog that an admitted packet finds plus its own size, as a time.

    `masses` describes the backlog, and `wait` the same for admitted packets. A byte
    takes `unit` seconds, and a packet spans at most `reach` cells.
    """

    def __init__(
        self, wait: CellTime, masses: Floats, sizes: InputTime, unit: float, reach: int
    ) -> None:
        self._wait, self._sizes, self._unit = wait, sizes, unit
        self._step, self._reach = wait.step / unit, reach
        self._limit = self._step * masses.size
        self._fits = float(sizes.cdf(self._limit * (1 + 1e-14)))
        self._alone = wait.atom / self._fits
        # A packet that fits is never longer than the buffer, so the grid of the wait holds it too.
        edges = np.linspace(0, self._step * reach, reach + 1)
        above = np.append(np.clip(-np.diff(sizes.excess(edges)) / self._step, 0, 1), 0.0)
        # Sizes are shared between neighbouring edges, which keeps their mean.
        on_edges = -np.diff(above, prepend=1)
        on_edges[on_edges < 1e-10 * above] = 0
        behind = _sum_of_cells(masses, on_edges)
        behind *= (1 - wait.atom) / (behind.sum() or 1.0)
        self._behind = CellTime(0.0, behind, wait.start, wait.step)

    def support(self) -> tuple[float, float]:
        start, end = self._wait.support()
        return min(start + self._sizes.support()[0] * self._unit, end), end

    def _moment(self, order: int) -> float:
        """Of the response less the start of the grid."""
        edges = self._sizes.survival.edges
        edges = np.union1d(edges[edges < self._limit], min(edges[-1], self._limit))
        x, weights = quadrature(edges[:-1], edges[1:], 16)
        alone = order * np.sum(weights * (self._sizes.sf(x) - 1 + self._fits) * x ** (order - 1))
        centres = np.arange(self._behind.masses.size) + 0.5
        behind = self._step**order * (self._behind.masses @ (centres**order + (order - 1) / 12))
        return float(self._alone * alone + behind) * self._unit**order

    def mean(self) -> float:
        return self._wait.start + self._moment(1)

    def var(self) -> float:
        return max(self._moment(2) - self._moment(1) ** 2, 0.0)

    def _bytes(self, t: Floats) -> Floats:
        return np.asarray((t - self._wait.start) / self._unit * (1 + 1e-14))

    def _pdf(self, t: Floats) -> Floats:
        alone = self._sizes.pdf(self._bytes(t)) / self._unit
        return np.asarray(self._alone * alone + self._behind.pdf(t))

    def _sf(self, t: Floats) -> Floats:
        alone = self._sizes.sf(self._bytes(t)) - self._sizes.sf(self._limit * (1 + 1e-14))
        return np.asarray(self._alone * np.maximum(alone, 0) + self._behind.sf(t))

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)


def _sum_of_cells(masses: Floats, sizes: Floats) -> Floats:
    """The convolution, up to the end of the grid. FFTs of short blocks keep the error local."""
    if np.count_nonzero(sizes) > 32:
        return np.asarray(np.maximum(scipy.signal.oaconvolve(masses, sizes)[: masses.size], 0))
    total = np.zeros(masses.size)
    for shift in np.flatnonzero(sizes[: masses.size]):
        total[shift:] += sizes[shift] * masses[: masses.size - shift]
    return total
