"""Quantiles of many distributions at once, with a row for each."""

import numpy as np

from estimator.arrays import Floats, or_zero, ratio
from estimator.delay.distribution import LEVELS

# Minus the logarithm of each level's tail probability. Between levels, quantiles are linear in it.
LOG_TAILS = -np.log1p(-LEVELS)
_MEAN_WEIGHTS = -np.diff([1, *(np.diff(LEVELS) / np.diff(LOG_TAILS)), 0])
_WHOLE = 2**48


def weighted_quantiles(values: Floats, weights: Floats) -> Floats:
    """Per row, at `LEVELS`. Nothing may be negative or NaN; a row without weight is unknown."""
    # Floats that are not negative sort as their bits do, and one plain sort of value and weight
    # packed together is several times faster than an indirect one.
    pairs = np.empty((*values.shape, 2), "<f4")
    pairs[..., 0], pairs[..., 1] = weights, values * (weights > 0)
    pairs.view("<u8").sort(axis=1)
    rows, width = values.shape
    counts = np.count_nonzero(pairs[..., 0], axis=1)
    pairs = pairs[:, width - max(counts.max(), 1) :]
    width = pairs.shape[1]

    weights, values = pairs[..., 0], pairs[..., 1].ravel()
    running = weights.cumsum(axis=1, dtype=float)
    scale = 1 / np.maximum(running[:, -1:], 1e-300)
    middles = (running - weights / 2) * scale
    last = width * np.arange(1, rows + 1)[:, None] - 1
    first = np.minimum(last + 1 - counts[:, None], last)
    # One search serves all rows. With whole numbers, a row's offset does not round its values.
    offsets = 2 * _WHOLE * np.arange(rows)[:, None]
    keys, wanted = ((each * _WHOLE).astype(np.int64) + offsets for each in (middles, LEVELS))
    above, middles = np.searchsorted(keys.ravel(), wanted), middles.ravel()
    low, high = np.clip(above - 1, first, last), np.clip(above, first, last)
    part = or_zero(ratio(LEVELS - middles[low], middles[high] - middles[low])).clip(0, 1)
    quantiles = values[low] + part * (values[high] - values[low])
    return np.where(counts[:, None] > 0, quantiles, np.nan)


def mean_of(quantiles: Floats) -> Floats:
    # The rounding of a matrix product would depend on how many rows there are.
    return np.asarray(np.einsum("...i,i->...", np.ascontiguousarray(quantiles), _MEAN_WEIGHTS))


def at_log_tails(quantiles: Floats, log_tails: Floats) -> Floats:
    """Interpolate between the levels. Both have their values along the last axis."""
    place = np.interp(log_tails, LOG_TAILS, np.arange(len(LOG_TAILS)))
    low = np.minimum(place.astype(int), len(LOG_TAILS) - 2)
    below, above = (np.take_along_axis(quantiles, low + n, axis=-1) for n in (0, 1))
    return np.asarray(below + (place - low) * (above - below))


def interpolate(x: Floats, known_x: Floats, known_y: Floats) -> Floats:
    """`np.interp` along the last axis, where `known_x` has a table for each row of `x`."""
    passed = np.count_nonzero(known_x[..., None, 1:-1] <= x[..., None], axis=-1)
    low, high = (np.take_along_axis(known_x, passed + n, axis=-1) for n in (0, 1))
    part = np.clip(x - low, 0, high - low) / np.maximum(high - low, 1e-300)
    place = passed + np.where(x >= high, 1, part)
    return np.asarray(np.interp(place, np.arange(len(known_y)), known_y))
