"""The bulk-service queue with a given load and mean length, solved by the cepstrum.

Arrivals are Poisson batches of geometric size, or if those would queue too much, a mixture of
Poisson arrivals and at most one a slot. Many links come to nearly the same queue, so its two
parameters are rounded, far more finely than they are known, and solutions are kept.
"""

import numpy as np

from estimator.arrays import Floats
from estimator.delay.quantiles import LOG_TAILS, interpolate
from queueing.bulk import bulk_queue_lengths

# Longer batches are counted in larger units, which keeps every queue's table short.
_LONGEST_BATCH = 1.25
_ARRIVALS = 16
_IDLEST, _BUSIEST = 1e-4, 0.95
_MAX_BLOCK = 256
# The queue lengths at which the solution is read; its tail is geometric well before the last.
_LENGTHS = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 25, 50, 100, 400.0])
# The rounding steps of the logarithm of the odds of being busy, and of the excess dispersion.
_ODDS_STEP, _EXCESS_DISPERSION_STEP = 0.01, 0.005
_MOST_KEPT = 30_000
_kept: dict[complex, bytes | None] = {}


def bulk_quantiles(busy: Floats, length: Floats) -> Floats:
    """Quantiles of a queue that is not empty and has the mean `length`, or NaN if unsolved."""
    busy = np.clip(busy, _IDLEST, _BUSIEST)
    odds = np.rint(np.log(busy / (1 - busy)) / _ODDS_STEP)
    busy = 1 / (1 + np.exp(-odds * _ODDS_STEP))
    # The mean is 1 + (dispersion - 1 + load) / (2 (1 - load)).
    longest = 1 + (_LONGEST_BATCH - 1 + busy / 2) / (1 - busy)
    unit = np.maximum((length - 0.5) / (longest - 0.5), 1)
    excess_dispersion = np.rint(
        (2 * (1 - busy) * ((length - 0.5) / unit - 0.5) - busy) / _EXCESS_DISPERSION_STEP
    )

    valid = np.isfinite(excess_dispersion)
    # A complex number holds the two parameters in a third of a tuple's space.
    keys = (odds[valid] + 1j * excess_dispersion[valid]).tolist()
    # Another thread may empty the shared solutions, so those that are needed are taken out first.
    found = dict(zip(keys, map(_kept.get, keys), strict=True))
    places = zip(keys, np.flatnonzero(valid), strict=True)
    if new := {key: row for key, row in places if found[key] is None}:
        rows = list(new.values())
        solved = _solve(busy[rows], excess_dispersion[rows] * _EXCESS_DISPERSION_STEP)
        found.update(zip(new, (each.tobytes() for each in solved), strict=True))
        if len(_kept) > _MOST_KEPT:
            _kept.clear()
        _kept.update(found)
    quantiles = np.full((len(busy), len(LOG_TAILS)), np.nan)
    quantiles[valid] = np.frombuffer(b"".join(found[key] or b"" for key in keys)).reshape(
        -1, len(LOG_TAILS)
    )
    return np.asarray(quantiles * unit[:, None])


def _solve(busy: Floats, excess_dispersion: Floats) -> Floats:
    """The quantiles of each queue. `excess_dispersion` is the arrivals' dispersion less 1."""
    batch = 1 + np.maximum(excess_dispersion, 0)[:, None] / 2
    smooth = np.clip(-excess_dispersion / busy, 0, 1)[:, None]
    z, load = np.exp(-2j * np.pi * np.fft.rfftfreq(_ARRIVALS)), busy[:, None]
    batches = np.exp(load * (z - 1) / (batch - (batch - 1) * z))
    arrivals = np.fft.irfft((1 - smooth) * batches + smooth * (1 + load * (z - 1)), _ARRIVALS)
    arrivals[arrivals < 1e-14] = 0
    arrivals /= arrivals.sum(axis=1, keepdims=True)
    lengths = bulk_queue_lengths(arrivals=arrivals, capacity=1, errors="nan", max_block=_MAX_BLOCK)
    log_tails = -np.log(np.maximum(lengths.sf(_LENGTHS[:, None]).T, 1e-300))
    quantiles = interpolate(LOG_TAILS + log_tails[:, :1], log_tails, _LENGTHS)
    return np.where(lengths.solved[:, None], quantiles, np.nan)
