"""The distribution of each link's backlog, solved from its model.

The backlog is taken as a constant base plus a queue, whose mean and busy share come from the
samples and whose shape comes from the model. A single line has a base only under a standing queue.
A bundle's base is its median, below which it holds mostly packets that are being sent.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Bools, Floats, fill_unknown, or_zero, ratio, total, zero_if_unknown
from estimator.delay.distribution import LEVELS
from estimator.delay.quantiles import LOG_TAILS, at_log_tails, interpolate, mean_of
from estimator.ingest.window import Window
from estimator.traffic.bulk import bulk_quantiles
from estimator.traffic.model import UNSTEADY_LOAD, Models, limited, unlimited_over_limited
from estimator.traffic.observations import Observations, mean_over_samples
from estimator.traffic.shapes import BATCH, INDEPENDENT

_MEDIAN = int(np.searchsorted(LEVELS, 0.5))
_COMPARED = slice(_MEDIAN, int(np.searchsorted(LEVELS, 0.99)) + 1)
# The model counts as much as this many samples.
_MODEL_SAMPLES = 1.5
# It is a standing queue once this many samples have shown it, and none was empty.
_STANDING = 3
# A fit is refused if its error is this much beyond chance, or if it expects this many samples
# above the largest.
_WORST_FIT = 0.12
_MOST_EXPECTED_BEYOND = 8
# Up to this many samples count in full against a fit, however correlated they are.
_FULLY_COUNTED_SAMPLES = 60


@dataclass(frozen=True)
class SolvedBacklog:
    """A row per link, in packets. Quantiles lie between whole numbers: round them up."""

    mean: Floats
    quantiles: Floats
    # False where the figures are the samples' own.
    solved: Bools
    fit_error: Floats


def whole_packets(quantiles: Floats) -> Floats:
    return np.asarray(np.ceil(quantiles - 1e-4) + 0.0)


def sampled_quantiles(window: Window) -> Floats:
    backlog = np.sort(window.samples.backlog_packets, axis=1)
    places = np.maximum(np.ceil(LEVELS * total(backlog >= 0)[:, None] - 1e-9) - 1, 0)
    return np.take_along_axis(backlog, places.astype(int), axis=1).astype(float)


def solve_backlog(
    window: Window, models: Models, observed: Observations, waits: Floats, pinned: Bools
) -> SolvedBacklog:
    """The backlog of each link. `waits` are those of the models at the observed load."""
    backlog, queues = window.samples.backlog_packets, models.queues
    count, sampled = total(backlog >= 0), sampled_quantiles(window)
    modelled = queues.backlog(observed.load, waits)
    # Independent arrivals have no bursts to fit, so pinning them leaves only the load.
    followed = count * ~(pinned & (models.shape == INDEPENDENT))
    weight = followed**2 / (followed**2 + _MODEL_SAMPLES**2)
    mean, base, busy, length = _moments(window, observed, waits, sampled, modelled, weight)
    most_queued = (
        np.fmax(np.maximum(queues.copies * (queues.longest_wait + 1), base + 1), sampled[:, -1])
        - base
    )

    # The length of a queue that is not empty: from the table, or from the bulk-service solver.
    past_base = LOG_TAILS + interpolate(base[:, None] + 0.5, modelled, LOG_TAILS)
    queue = at_log_tails(np.maximum(modelled - base[:, None], 0), past_base)
    queue *= ((length - 0.5) / np.maximum(mean_of(queue), 1e-9))[:, None]
    bulk = np.isin(models.shape, (INDEPENDENT, BATCH)) & (observed.load < 1)
    if bulk.any():
        unlimited = length * unlimited_over_limited(length / most_queued)
        solved = bulk_quantiles(busy[bulk], unlimited[bulk])
        queue[bulk] = limited(solved, np.ones(1), np.minimum(most_queued[bulk, None], 1e30))
    log_tails = LOG_TAILS + np.log(busy)[:, None]
    above = np.clip(at_log_tails(queue, np.maximum(log_tails, 0)), 1e-3, most_queued[:, None])
    below = np.minimum(fill_unknown(sampled, modelled), base[:, None])
    below[:, _MEDIAN:] = base[:, None]
    quantiles = np.where(log_tails > 0, base[:, None] + above, below)

    # Correlated samples still describe this window well, so some of them count in full.
    effective_samples = np.maximum(
        observed.effective_samples,
        np.minimum(observed.effective_samples / observed.efficiency, _FULLY_COUNTED_SAMPLES),
    )
    error, refuted = _goodness_of_fit(
        quantiles, sampled, count * observed.efficiency, effective_samples
    )
    constant = (sampled[:, 0] > 0) & (sampled[:, 0] == sampled[:, -1]) & (count >= _STANDING)
    unsteady = constant | (observed.load >= UNSTEADY_LOAD)
    failed = np.isnan(quantiles).any(axis=1)
    measured = (count > 0) & (failed | unsteady | refuted & ~pinned)
    return SolvedBacklog(
        mean=np.where(measured, mean_over_samples(backlog), mean),
        quantiles=np.where(measured[:, None], sampled, quantiles),
        solved=~measured & ~failed,
        fit_error=np.where(measured, np.nan, error),
    )


def _moments(
    window: Window,
    observed: Observations,
    waits: Floats,
    sampled: Floats,
    modelled: Floats,
    weight: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The mean backlog, its base, the chance of a queue above that, and such a queue's mean.

    `weight` is that of the samples; the rest is the model's.
    """
    backlog, queues = window.samples.backlog_packets, observed.queues
    count, width = total(backlog >= 0), queues.servers * queues.copies
    carried = np.minimum(observed.load * (1 - or_zero(observed.offered.loss)), 1)

    def either(from_samples: Floats, from_model: Floats) -> Floats:
        return np.asarray(from_model + weight * or_zero(from_samples - from_model))

    by_little = carried * queues.copies * (queues.servers + mean_of(waits))
    by_depth = mean_over_samples(window.samples.mean_backlog_packets)
    mean = either(mean_over_samples(backlog), fill_unknown(by_depth, by_little))
    based = (width > 1) | (sampled[:, 0] > 0) & (count >= _STANDING)
    base = np.floor(fill_unknown(sampled[:, _MEDIAN], modelled[:, _MEDIAN])) * based

    over = zero_if_unknown(backlog - base[:, None].astype(np.float32))
    modelled_over = mean_of(np.maximum(modelled - base[:, None], 0))
    excess = np.where(base > 0, either(ratio(total(over), count), modelled_over), mean)
    past_base = np.exp(-interpolate(base[:, None] + 0.5, modelled, LOG_TAILS)[:, 0])
    expected = np.where(base > 0, past_base, 1 - (1 - carried) ** width)
    busy = either(ratio(total(np.minimum(over, 1)), count), expected)
    busy = np.maximum(np.minimum(busy, excess), 1e-9)
    return mean, base, busy, np.maximum(excess / busy, 1)


def _goodness_of_fit(
    quantiles: Floats, sampled: Floats, samples: Floats, busy_samples: Floats
) -> tuple[Floats, Bools]:
    """The fit's error, and whether that many independent samples rule the fit out."""
    ours, theirs = whole_packets(quantiles[:, _COMPARED]), sampled[:, _COMPARED]
    apart, size = np.abs(ours - theirs).sum(axis=1), (ours + theirs).sum(axis=1)
    far = apart > 4 + (_WORST_FIT + ratio(0.7, busy_samples**0.5)) * size
    log_tail = interpolate(zero_if_unknown(sampled[:, -1:]), zero_if_unknown(quantiles), LOG_TAILS)[
        :, 0
    ]
    return apart / np.maximum(size, 1), far | (samples * np.exp(-log_tail) > _MOST_EXPECTED_BEYOND)
