"""Delay distributions that are held as quantiles at fixed levels, and their sum along a path."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats
from estimator.estimate import Basis, PacketDelay, Tail

# A distribution is its quantiles at these levels. Between two, its tail is taken as exponential.
LEVELS = np.array(
    [0, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997, 0.999, 0.9999, 0.99999]
)
REPORTED_LEVELS = np.array([0.5, 0.9, 0.99, 0.999])
REPORTED = np.searchsorted(LEVELS, REPORTED_LEVELS)

_LOG_TAILS = np.log1p(-LEVELS)
# Each link's delay is rounded to the grid, so more links need a finer one.
_POINTS_PER_LINK, _MOST_POINTS = 128, 8192
_BODY = np.searchsorted(LEVELS, 0.9)


class Delays(NamedTuple):
    """In seconds, propagation included."""

    mean: float
    quantiles: Floats
    basis: Basis

    def summary(self) -> PacketDelay:
        p50, p90, p99, p999 = self.quantiles[REPORTED].tolist()
        return PacketDelay(self.mean, p50, p90, p99, p999, self.basis)

    def tail(self) -> Tail:
        return tail_at_levels(self.quantiles)


def tail_at_levels(quantiles: Floats) -> Tail:
    return Tail(quantiles.tolist(), np.round(1 - LEVELS, 12).tolist())


def in_series(parts: Sequence[Delays]) -> Delays:
    """The delay over links in series, taking their delays as independent."""
    if len(parts) == 1:
        return parts[0]
    mean = sum(part.mean for part in parts)
    basis: Basis = "measured" if all(part.basis == "measured" for part in parts) else "modelled"
    least = sum(float(part.quantiles[0]) for part in parts)
    spreads = [part.quantiles - part.quantiles[0] for part in parts]
    spreads = [spread for spread in spreads if spread[-1] > 0]
    if len(spreads) < 2:
        return Delays(mean, least + sum(spreads, np.zeros(len(LEVELS))), basis)
    span = float(sum(spread[-1] for spread in spreads))
    points = min(_POINTS_PER_LINK << max(len(spreads) - 1, 3).bit_length(), _MOST_POINTS)
    quantiles = _quantiles_of_sum(spreads, span, points)
    # A long tail leaves the body only a few grid points, so that gets a finer grid of its own.
    if 0 < (body := 2 * quantiles[_BODY] + 4 * span / points) < span / 8:
        fine = _quantiles_of_sum(spreads, body, points)
        quantiles[: _BODY + 1] = fine[: _BODY + 1]
    return Delays(mean, least + np.maximum.accumulate(quantiles), basis)


def _quantiles_of_sum(spreads: Sequence[Floats], span: float, points: int) -> Floats:
    """Right for the quantiles below `span`: what lies beyond it cannot add up to less."""
    unit_edges, damping = _grid(points)
    edges = unit_edges * span
    tails = np.ones((len(spreads), points + 1))
    tails[:, 1:] = np.exp([np.interp(edges[1:], each, _LOG_TAILS, right=-99) for each in spreads])
    spectra = np.fft.rfft((tails[:, :-1] - tails[:, 1:]) * damping, 2 * points)
    masses = np.fft.irfft(spectra.prod(axis=0))[:points] / damping
    below = np.maximum.accumulate(np.concatenate([[0], masses.cumsum()]))
    quantiles = np.interp(LEVELS, below, edges)
    quantiles[0] = 0
    return np.asarray(quantiles)


@functools.cache
def _grid(points: int) -> tuple[Floats, Floats]:
    """The cells' edges, and weights by which what wraps round comes back e^-20 times smaller."""
    edges = np.maximum(np.arange(points + 1) - 0.5, 0) / (points - 1)
    return edges, np.exp(-10 * np.arange(points) / points)
