"""Quantiles of many distributions at once, with a row for each.

Where a figure is called `delays`, its last axis has the quantiles at `LEVELS` and then the mean.
"""

import functools

import numpy as np

from estimator.arrays import Floats, Ints, or_zero, ratio
from estimator.delay.distribution import LEVELS, REPORTED

# Minus the logarithm of each level's tail probability. Between levels, quantiles are linear in it.
LOG_TAILS = -np.log1p(-LEVELS)
_MEAN_WEIGHTS = -np.diff([1, *(np.diff(LEVELS) / np.diff(LOG_TAILS)), 0])
_WHOLE = 2**48
# Places along the last axis of `delays`.
QUANTILES, MEAN, P99 = slice(len(LEVELS)), len(LEVELS), int(REPORTED[2])
# A mixture is read at the quantiles of this many heaviest parts, and at as many again of the rest.
_HEAVIEST = 4
# Two successive Fibonacci numbers. The lattice that they make is the most even one in a square.
_LATTICE_STEP, _LATTICE_POINTS = 987, 1597


def with_mean(quantiles: Floats, mean: Floats) -> Floats:
    """The `delays` with these quantiles and this mean."""
    return np.concatenate([quantiles, mean[..., None]], axis=-1)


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
    """`np.interp` along the last axis, where `known_x` has a table for each row of `x`.

    `known_y` is one table for all rows, or has one for each.
    """
    passed = np.count_nonzero(known_x[..., None, 1:-1] <= x[..., None], axis=-1)
    low, high = (np.take_along_axis(known_x, passed + n, axis=-1) for n in (0, 1))
    part = np.clip(x - low, 0, high - low) / np.maximum(high - low, 1e-300)
    part = np.where(x >= high, 1, part)
    if known_y.ndim == 1:
        return np.asarray(np.interp(passed + part, np.arange(len(known_y)), known_y))
    low, high = (np.take_along_axis(known_y, passed + n, axis=-1) for n in (0, 1))
    return np.asarray(low + part * (high - low))


def mixture(quantiles: Floats, shares: Floats) -> Floats:
    """The quantiles of a packet that is drawn from each part with the probability of its share.

    The parts are along the second axis. A part without a share may be unknown.
    """
    rows, parts = shares.shape
    quantiles = np.where(shares[..., None] > 0, quantiles, 0)
    order = np.argsort(-shares, kind="stable")[..., None]
    knots = np.take_along_axis(quantiles, order, axis=1).reshape(rows, -1)
    heavy, rest = np.split(knots, [_HEAVIEST * len(LEVELS)], axis=1)
    knots = np.hstack([heavy, np.sort(rest)[:, ::-1][:, :: max((parts - 1) // _HEAVIEST, 1)]])
    # A part's tail can fall at once, so it is also read just below each value.
    values = np.sort(np.hstack([knots, knots * (1 - 1e-9)]))[:, None]
    tails = np.exp(-interpolate(values, quantiles, LOG_TAILS)) * (values <= quantiles[..., -1:])
    together = or_zero(ratio((shares[..., None] * tails).sum(axis=1), shares.sum(axis=1)[:, None]))
    mixed = interpolate(LOG_TAILS, -np.log(np.maximum(together, 1e-20)), values[:, 0])
    mixed[:, 0] = quantiles[..., 0].min(axis=1, where=shares > 0, initial=np.inf)
    return np.where(shares.any(axis=1, keepdims=True), np.maximum.accumulate(mixed, axis=1), 0)


def sum_of(one: Floats, other: Floats) -> Floats:
    """The quantiles of the sum of two independent times in each row, to about 0.5%.

    The two are added at the points of a lattice that has as many between any two levels, so that it
    reaches the far tails. Each point is weighted by its probability (importance sampling).
    """
    low, part, weights = _lattice()
    sums = np.zeros((len(one), _LATTICE_POINTS), np.float32)
    for times, below, above in zip((one, other), low, part, strict=True):
        spread = (times - times[:, :1]).astype(np.float32)
        sums += spread[:, below] + above * np.diff(spread)[:, below]
    return np.asarray(weighted_quantiles(sums, weights) * (LEVELS > 0) + one[:, :1] + other[:, :1])


@functools.cache
def _lattice() -> tuple[Ints, Floats, Floats]:
    """For both times, the level below each point and how far it lies past that; and its weight."""
    points, steps = np.arange(_LATTICE_POINTS), np.diff(LOG_TAILS)
    places = (np.array([points, points * _LATTICE_STEP % _LATTICE_POINTS]) + 0.5) / _LATTICE_POINTS
    low, part = (places * len(steps)).astype(int), places * len(steps) % 1
    weights = (np.exp(-LOG_TAILS[low] - part * steps[low]) * steps[low]).prod(axis=0)
    return low, part.astype(np.float32), weights
