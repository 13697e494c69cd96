"""The delays of the window's traffic: measured as far as the samples reach, and modelled beyond.

Past the highest few samples, the tail is extrapolated with the slope of the model. Below them, each
quantile is shrunk towards the model by at most its own standard error.
"""

import numpy as np

from estimator.arrays import Floats, fill_unknown
from estimator.delay.distribution import LEVELS
from estimator.delay.packets import MeasuredDelays
from estimator.delay.quantiles import LOG_TAILS, at_log_tails, mean_of
from estimator.traffic.model import Models

# The model counts as much as this many busy samples.
_MODEL_SAMPLES = 2
# The relaxation time is how long a queue takes to forget its state. Each one that passes between
# two samples counts as this many further independent draws of the delay.
_DRAWS_PER_RELAXATION = 0.3
# With this many relaxation times between two samples, the model replaces the highest sqrt(n) / 2
# of n samples. This constant and the one above were set on simulated links.
_MANY_RELAXATIONS = 100
# With this many, half of the samples' scatter is sampling error, which the model may remove.
_FEW_RELAXATIONS = 3
# The levels at which a model must agree with the samples, and how close the best can come.
_CHECKED = (LEVELS >= 0.8) & (LEVELS <= 0.99)
_MODEL_ERROR = 0.02
# After this many busy samples without a queue, half of the chance that one was missed is gone.
_SAMPLES_WITHOUT_QUEUE = 20


def with_modelled_tail(
    measured: MeasuredDelays, models: Models, load: Floats, waits: Floats, sample_seconds: Floats
) -> tuple[Floats, Floats]:
    """The mean and the quantiles, in seconds. `waits` are the models' at that load."""
    queues = models.queues
    packet, idle = queues.packet_seconds[:, None], queues.idle_seconds[:, None]
    modelled = idle + packet * waits
    count = measured.samples[:, None]
    sampled = fill_unknown(measured.quantiles, modelled)

    # Where the queue drains slowly, the samples follow it and miss little. Where it drains many
    # times between two samples, the window held that many more independent delays.
    slope = packet * (models.single + models.burst)[:, None] / 2
    relaxations = sample_seconds[:, None] * np.maximum(1 - load[:, None], 0) ** 2 / slope
    draws = np.maximum(count, 0.1) * (1 + _DRAWS_PER_RELAXATION * relaxations)
    # The last samples of the tail are the noisiest, so the model takes over before them.
    spared = 0.5 + np.sqrt(count) * relaxations / (relaxations + _MANY_RELAXATIONS)
    anchor = np.minimum(np.log(np.maximum(count / spared, 1)), LOG_TAILS[-1])
    log_tails = np.concatenate([np.broadcast_to(LOG_TAILS, modelled.shape), anchor], axis=1)
    reached = at_log_tails(modelled, np.maximum(-np.log(np.exp(-log_tails) + 0.6 / draws), 0))
    at_anchor = at_log_tails(sampled, anchor)
    further = at_anchor + reached[:, :-1] - reached[:, -1:]
    extended = np.where(anchor < LOG_TAILS, further, sampled)

    weight = count**2 / (count**2 + _MODEL_SAMPLES**2)
    blended = _blend(extended, modelled, weight)
    # A standing backlog is far steadier than any model with its mean, and is taken as it is.
    top = np.log1p(count / 2)
    stretch = np.hstack([np.maximum(top - 3, 0), top])
    resolution = packet * (0.1 + 0.9 * _SAMPLES_WITHOUT_QUEUE / (_SAMPLES_WITHOUT_QUEUE + count))
    seen, expected = (
        np.diff(at_log_tails(each, stretch)) + resolution for each in (sampled, modelled)
    )
    trust = np.maximum(np.minimum(2 * seen / expected, 1) ** 2, 0.5 ** np.maximum(count - 1, 0))
    trusted = trust * blended + (1 - trust) * sampled
    longest = np.maximum(sampled[:, -1:], idle + packet * queues.longest_wait[:, None])
    # A backlog drains by a second per second at most, so the sample after a peak shows most of it.
    longest = np.minimum(longest, sampled[:, -1:] + sample_seconds[:, None] / 2)
    quantiles = np.maximum.accumulate(np.minimum(trusted, longest), axis=1)
    shrunk = _shrunk_towards_model(quantiles, modelled, np.maximum(count, 0.1), relaxations)
    mean = fill_unknown(measured.mean, mean_of(modelled))
    mean = _blend(mean_of(modelled), mean, (trust * (1 - weight))[:, 0])
    # All samples bear on the mean, so it has less to gain from the model than a quantile has.
    return mean * np.sqrt(mean_of(shrunk) / mean_of(quantiles)), shrunk


def _shrunk_towards_model(
    quantiles: Floats, modelled: Floats, count: Floats, relaxations: Floats
) -> Floats:
    """The quantiles, moved towards a model that agrees with them by at most their standard error.

    One quantile rests on the few samples near it. The model rests on all, and on the counters.
    """
    slopes = np.diff(quantiles) / np.diff(LOG_TAILS) + 1e-30
    # The harmonic mean keeps a jump on one side of a level from being taken for sampling error.
    slope = np.hstack([slopes[:, :1], 2 / (1 / slopes[:, :-1] + 1 / slopes[:, 1:]), slopes[:, -1:]])
    beyond = count * (1 - LEVELS)
    error = slope * np.sqrt(np.minimum(LEVELS / beyond, 1))
    apart = modelled - quantiles
    allowed = error + _MODEL_ERROR * quantiles
    misfit = np.square(apart[:, _CHECKED] / allowed[:, _CHECKED]).mean(axis=1)
    pull = relaxations / (relaxations + _FEW_RELAXATIONS) / (1 + misfit[:, None])
    # The model is of the long run, so it says little of levels that the window seldom reached.
    pull = pull / (1 + 2 / (beyond * np.sqrt(1 + _DRAWS_PER_RELAXATION * relaxations)))
    return np.asarray(np.maximum.accumulate(quantiles + np.clip(pull * apart, -error, error), 1))


def _blend(one: Floats, other: Floats, weight: Floats) -> Floats:
    """The weighted geometric mean, in which a model that is far too high cannot dominate."""
    return np.asarray(one**weight * other ** (1 - weight))
