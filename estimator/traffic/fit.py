"""Fits shapes of traffic to each link, and selects the one that explains its samples best.

Once a shape is assumed, the backlog and the counters each give the size of its bursts, by the
method of moments. The two are pooled by their inverse variances. A shape's misfit is a chi-squared
sum over the measured quantiles and the counters' variances, plus a penalty for its complexity, as
in an information criterion. The traffic is taken to be stationary over the window.
"""

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Bools, Floats, Ints, take_rows, zero_if_unknown
from estimator.delay.distribution import LEVELS
from estimator.delay.quantiles import LOG_TAILS, mean_of
from estimator.traffic.model import UNSTEADY_LOAD, Models, unlimited_over_limited
from estimator.traffic.observations import Observations
from estimator.traffic.shapes import BATCH, INDEPENDENT, SHAPES
from estimator.traffic.waits import tabulated_waits

_SPREADS = np.array([shape.spread for shape in SHAPES])
# The correlation time of the arrivals, in packet times per unit of dispersion.
_CORRELATION_TIMES = _SPREADS * [0.38 if shape.fixed else 0.5 for shape in SHAPES]
# A shape must explain this much more to be preferred to a simpler one.
_COMPLEXITY_PENALTIES = 6 + np.log1p(_SPREADS)
_COMPLEXITY_PENALTIES[[INDEPENDENT, BATCH]] = 0, 4
# Counters can be uneven for reasons that queue nothing, such as a wandering load or late polls.
# Ignoring them has this penalty, which is doubled for slow bursts, since only counters show those.
_IGNORED_COUNTERS_PENALTY = 30
# Bursts that are this many times slower than the link queue only when several overlap.
_SLOW_SPREAD = 3
# The bursts of a few sources may never overlap. So if the load's variance over its mean is above
# the first number, a backlog that is shorter than the model's has only this fixed penalty.
_LOAD_VARIATION, _FEW_SOURCES_PENALTY = 0.02, 15
# With no backlog to confirm it, a larger dispersion than this is more likely a wandering load.
_MOST_UNCONFIRMED = 128
_COMPARED = slice(2, 12)
_MODELS = np.array([shape.model for shape in SHAPES])


def choose_model(
    observed: Observations, pinned: NDArray[np.str_], best: Ints, compared: Bools
) -> tuple[Models, Ints]:
    """The model of each link, and its best shape when it was last `compared` with all.

    That comparison is costly, so the other links try only their `best` shape and the two simplest.
    `pinned` has each link's model, or "auto".
    """
    allowed, rows = (pinned[:, None] == _MODELS) | (pinned[:, None] == "auto"), np.arange(len(best))
    best = np.where(allowed[rows, best], best, allowed.argmax(axis=1))
    every = np.broadcast_to(np.arange(len(SHAPES)), allowed.shape)
    models = _choose(take_rows(observed, compared), every[compared], allowed[compared])
    best[compared] = models.shape
    if compared.all():
        return models, best
    few = np.column_stack(np.broadcast_arrays(INDEPENDENT, BATCH, best))
    return _choose(observed, few, allowed[rows[:, None], few]), best


def _choose(observed: Observations, shapes: Ints, allowed: Bools) -> Models:
    """Fit each link with the shapes in its row of `shapes`, and return the best."""
    column = np.s_[:, None]
    queues, load = take_rows(observed.queues, column), observed.load[column]
    independent = shapes == INDEPENDENT
    poisson = 1 + observed.offered.size_variance[column]
    # For independent arrivals the packets' own dispersion is what is fitted.
    single = np.where(independent, 0.02, poisson)
    most = np.where(independent, 2.2, np.inf) * poisson

    by_backlog, backlog_variance = _by_backlog(observed, Models(queues, shapes, single, 0 * single))
    by_counters, counter_variance = _by_counters(observed, shapes, single)
    slow = _SPREADS[shapes] >= _SLOW_SPREAD
    unconfirmed = np.isinf(backlog_variance) & ~slow
    most = np.where(unconfirmed, np.minimum(most, _MOST_UNCONFIRMED), most)
    # Without a backlog, steady counters do not prove that arrivals are smoother than random.
    least = np.where(unconfirmed & independent, poisson - single, 0)
    # Until the samples say otherwise, packets arrive at random.
    prior = np.where(independent, poisson, 0), np.where(independent, 0.3 * poisson**2, 1e60)
    together = _pooled(prior, (by_backlog, backlog_variance), (by_counters, counter_variance))
    # Each shape is also tried on the backlog alone or the counters alone, with a penalty.
    alone = np.where(slow, by_counters, _pooled(prior, (by_backlog, backlog_variance)))
    bursts = np.clip([together, alone], least, most)

    waits = Models(queues, shapes, single, bursts).waits(load)
    of_backlog = _backlog_misfit(observed, waits)
    of_counters = _counter_misfit(observed, shapes, single, bursts)
    variation = observed.offered.dispersion[:, :1] * queues.packet_seconds
    load_varies = variation > _LOAD_VARIATION * observed.offered.scale_seconds[:, :1]
    bounded = load_varies & (mean_of(waits[1]) > observed.mean_wait[column])
    without_backlog = of_counters[1] + np.where(bounded, _FEW_SOURCES_PENALTY, of_backlog[1])
    without_counters = of_backlog[1] + _IGNORED_COUNTERS_PENALTY * (1 + (_SPREADS[shapes] > 0))
    misfit = np.array(
        [of_backlog[0] + of_counters[0], np.where(slow, without_backlog, without_counters)]
    )
    misfit = np.where(allowed, misfit + _COMPLEXITY_PENALTIES[shapes], np.inf)
    burst = np.where(misfit[0] <= misfit[1], bursts[0], bursts[1])
    best = np.arange(len(shapes)), misfit.min(axis=0).argmin(axis=1)
    return Models(observed.queues, shapes[best], single[best], burst[best])


def _pooled(*estimates: tuple[Floats, Floats]) -> Floats:
    """The inverse-variance mean of estimates, each of which is a value and its variance."""
    weighted = sum(value / variance for value, variance in estimates)
    return np.asarray(weighted / sum(1 / variance for _, variance in estimates))


def _by_backlog(observed: Observations, without_bursts: Models) -> tuple[Floats, Floats]:
    """The dispersion of the bursts that gives the measured mean wait, and its variance."""
    load, longest_wait = observed.load[:, None], without_bursts.queues.longest_wait
    steady = ~np.isnan(observed.mean_wait[:, None]) & (load < UNSTEADY_LOAD)
    wait = np.where(steady, observed.mean_wait[:, None], 0)
    stable = np.minimum(load, UNSTEADY_LOAD)
    unit = tabulated_waits(without_bursts.shape, stable) / (2 - 2 * stable[..., None])
    gain = np.maximum(mean_of(unit), 1e-6)
    base = mean_of(without_bursts.waits(stable))
    hidden = unlimited_over_limited(wait / longest_wait)
    excess = np.maximum(wait * hidden - base, 0)
    variation = mean_of(unit**2) / gain**2 - 1
    relative = 0.003 + np.maximum(variation, 0.5) * hidden**2 / (
        observed.effective_samples[:, None] + 0.1
    )
    # Single packets' waits are only roughly modelled, on a bundle most of all.
    model_error = (
        0.08 + 0.15 * base + 0.5 * np.sqrt(np.maximum(without_bursts.queues.servers - 1, 0))
    )
    variance = relative * (excess**2 + 0.1) + model_error**2
    return excess / gain, np.where(steady, variance / gain**2, np.inf)


def _correlation_seconds(observed: Observations, shapes: Ints) -> Floats:
    """The correlation time of what the counters show, in seconds per unit of dispersion."""
    # Without the backlog they show departures, which the queue has spread over its busy periods.
    busy_period = 0.5 / np.maximum(1 - observed.load, 0.05) ** 1.5
    smoothing = np.where(np.isnan(observed.waits[:, 0]), busy_period, 0)
    packets = np.hypot(_CORRELATION_TIMES[shapes], smoothing[:, None])
    return np.asarray(packets * observed.queues.packet_seconds[:, None])


def _visible_share(observed: Observations, shapes: Ints, burst: Floats) -> Floats:
    """The share of the bursts' dispersion that shows at each time scale, along a new last axis."""
    memory = _correlation_seconds(observed, shapes) * burst
    x = np.clip(observed.offered.scale_seconds[:, None] / (memory[..., None] + 1e-30), 1e-3, 1e9)
    fall = np.expm1(-x)
    return np.asarray(1 + (2 * fall - fall**2) / (2 * x))


def _by_counters(observed: Observations, shapes: Ints, single: Floats) -> tuple[Floats, Floats]:
    offered = observed.offered
    excess = offered.dispersion[:, None] - single[..., None]
    freedom = offered.freedom[:, None]
    # Bursts that last much of the window cannot be told from a change of load.
    longest = (offered.scale_seconds * offered.freedom)[:, :1] / 10
    most = longest / (_correlation_seconds(observed, shapes) + 1e-30)
    burst = np.clip((excess * (freedom > 1)).max(axis=2), 0, most)
    for _ in range(3):
        shown = _visible_share(observed, shapes, burst)
        weights = freedom * shown**2
        weight = weights.sum(axis=2) + 1e-30
        burst = np.clip((weights * excess / shown).sum(axis=2) / weight, 0, most)
    variance = (0.003 + 2 / weight) * (burst + single + 0.1) ** 2
    return burst, np.where(weight > 1e-20, variance, np.inf)


def _counter_misfit(observed: Observations, shapes: Ints, single: Floats, burst: Floats) -> Floats:
    offered = observed.offered
    expected = single[..., None] + burst[..., None] * _visible_share(observed, shapes, burst)
    errors = np.log((offered.dispersion[:, None] + 0.2) / (expected + 0.2))
    precision = offered.freedom / (2 + 0.01 * offered.freedom)
    return np.asarray(np.einsum("hijk,ik->hij", errors**2, precision))


def _backlog_misfit(observed: Observations, waits: Floats) -> Floats:
    """The misfit of the mean wait, and of the quantiles if there are any."""
    effective_samples = observed.effective_samples[:, None]
    # Waits cannot be told apart within the spread of the packets' own times.
    resolution = ((2 + 3 * observed.offered.size_variance) * observed.queues.servers**0.5)[:, None]

    modelled, measured = waits[..., _COMPARED], zero_if_unknown(observed.waits[:, None, _COMPARED])
    errors = 2 * (modelled - measured) / (modelled + measured + 2 * resolution[..., None])
    level, log_tail = LEVELS[_COMPARED], LOG_TAILS[_COMPARED]
    precision = effective_samples / (
        2 * level / (1 - level) / log_tail**2 + 0.01 * effective_samples
    )
    precision *= ~np.isnan(observed.waits[:, :1])
    # Neighbouring quantiles err together, so each counts for half.
    of_levels = np.einsum("hijk,ik->hij", errors**2, precision) / 2

    # This is the deviance of the mean, if waits are exponential.
    excess = (zero_if_unknown(observed.mean_wait[:, None]) + resolution / 2) / (
        mean_of(waits) + resolution / 2
    )
    of_mean = 2 * (excess - 1 - np.log(excess)) * effective_samples / (1 + 0.01 * effective_samples)
    return np.asarray(of_levels + of_mean)
