"""The sum of independent times that are known only by their quantiles, by FFT on a grid.

This is the fast form of `in_series`. Between two given quantiles a tail is taken as exponential,
and it ends at the last one. This module needs only numpy, so that a daemon can load it quickly.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["quantiles_in_series"]

Floats = NDArray[np.float64]

# Each time is rounded to the grid, so more hops need a finer one.
_POINTS_PER_HOP, _MOST_POINTS = 128, 8192
# Quantiles up to this level get a grid of their own when the tail is long.
_BODY = 0.9


def quantiles_in_series(quantiles: ArrayLike, *, levels: ArrayLike) -> Floats:
    """The quantiles of a sum of independent times, from the quantiles of each.

    It takes about a millisecond. The error is a few steps of a grid that has at least 512 steps
    up to the sum of the last quantiles.

    Parameters
    ----------
    quantiles : array_like
        A row for each hop, with its quantiles at `levels`, in any one unit of time.
    levels : array_like
        Rising probabilities, from 0 (the least time) to below 1.

    Returns
    -------
    ndarray
        The quantiles of the sum at `levels`.

    Examples
    --------
    >>> import numpy as np
    >>> from queueing import quantiles_in_series
    >>> levels = np.array([0, 0.5, 0.9, 0.99, 0.99999])
    >>> exponential = -np.log1p(-levels)
    >>> quantiles_in_series([exponential, exponential + 10], levels=levels)[:4].round(1)
    array([10. , 11.7, 13.9, 16.6])
    """
    rows, at = np.asarray(quantiles, dtype=float), np.asarray(levels, dtype=float)
    if at.ndim != 1 or at.size < 2 or at[0] or not (at[-1] < 1 and (at[1:] > at[:-1]).all()):
        raise ValueError("levels must rise from 0 to below 1")
    if rows.ndim != 2 or not len(rows) or rows.shape[1] != at.size:
        raise ValueError(f"quantiles must have a row of {at.size} for each hop, got {rows.shape}")
    if not (np.isfinite(rows).all() and (rows[:, 1:] >= rows[:, :-1]).all()):
        raise ValueError("each row of quantiles must be finite and must not fall")
    least = sum(rows[:, 0].tolist())
    spreads = (rows - rows[:, :1])[rows[:, -1] > rows[:, 0]]
    if len(spreads) < 2:
        return np.asarray(least + spreads.sum(axis=0))
    span = sum(spreads[:, -1].tolist())
    points = min(_POINTS_PER_HOP << max(len(spreads) - 1, 3).bit_length(), _MOST_POINTS)
    found = _on_grid(spreads, at, span, points, points)
    # A long tail leaves the body only a few grid points, so the body gets a finer grid.
    body = int(np.searchsorted(at, _BODY, side="right"))
    if (body_span := 2 * found[body - 1] + 4 * span / points) < span / 8:
        found[:body] = _on_grid(spreads, at, body_span, points, 2 * points)[:body]
    return np.asarray(least + np.maximum.accumulate(found))


def _on_grid(spreads: Floats, levels: Floats, span: float, points: int, period: int) -> Floats:
    """The quantiles of the sum. Those below `span` are right: longer times cannot affect them.

    `period` is the FFT's length, which needs room beyond `points` if the sum can exceed `span`.
    """
    unit_edges, damping = _grid(points)
    edges, log_tails = unit_edges * span, np.log1p(-levels)
    tails = np.zeros((len(spreads), points + 1))
    ends = edges.searchsorted(spreads[:, -1], side="right").tolist()
    for tail, spread, end in zip(tails, spreads, ends, strict=True):
        np.exp(np.interp(edges[:end], spread, log_tails), out=tail[:end])
    tails[:, 0] = 1
    spectra = np.fft.rfft((tails[:, :-1] - tails[:, 1:]) * damping, period)
    masses = np.fft.irfft(spectra.prod(axis=0))[:points] / damping
    below = np.maximum.accumulate(np.concatenate([[0], masses.cumsum()]))
    quantiles = np.interp(levels, below, edges)
    quantiles[0] = 0
    return np.asarray(quantiles)


@functools.cache
def _grid(points: int) -> tuple[Floats, Floats]:
    """The cells' edges, and weights that shrink the FFT's wrap-around by e^10 for each span."""
    edges = np.maximum(np.arange(points + 1) - 0.5, 0) / (points - 1)
    return edges, np.exp(-10 * np.arange(points) / points)
