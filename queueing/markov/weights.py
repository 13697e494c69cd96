"""Probabilities computed from the ratio of each to the one before, which avoids overflow."""

import math

import numpy as np

from queueing.counts.base import Floats
from queueing.errors import ConvergenceError

_WIDEST_WINDOW = 10_000_000


def logs_from_peak(steps: Floats) -> Floats:
    """The sequence with these differences whose largest value is 0."""
    # Summing outwards from the peak keeps the rounding error away from the likely values.
    peak = int(np.argmax(np.append(0, np.cumsum(steps))))
    below = np.cumsum(-steps[:peak][::-1])[::-1]
    return np.concatenate([below, np.zeros(1), np.cumsum(steps[peak:])])


def from_log_ratios(logs: Floats) -> Floats:
    """Weights w with log(w[n + 1] / w[n]) = logs[n], the largest of them 1."""
    return np.exp(logs_from_peak(logs))


def likely_range(mean: float) -> tuple[float, float]:
    """Bounds that hold all but 1e-40 of a Poisson or binomial count with this mean."""
    spread = 14 * math.sqrt(mean)
    return max(float(np.floor(mean - spread)), 0.0), float(np.ceil(mean + spread)) + 70


def poisson_weights(mean: float) -> tuple[Floats, Floats]:
    """The likely values of a Poisson count, and their probabilities."""
    values = _values(*likely_range(mean))
    return values, _normalized(mean / values[1:])


def binomial_weights(trials: float, chance: float) -> tuple[Floats, Floats]:
    """The likely values of a binomial count, and their probabilities. The chance is below 1."""
    first, last = likely_range(trials * chance)
    values = _values(first, min(last, trials))
    return values, _normalized((trials - values[:-1]) / values[1:] * chance / (1 - chance))


def _values(first: float, last: float) -> Floats:
    if last - first > _WIDEST_WINDOW or last > 2**53:
        raise ConvergenceError(f"about {last:.3g} events are too many to add up")
    return np.arange(first, last + 1)


def _normalized(ratios: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        weights = from_log_ratios(np.log(ratios))
    return weights / float(weights.sum())
