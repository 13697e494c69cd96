"""The M/M/1 queue before its steady state, by the reflection principle for random walks."""

import math

import numpy as np
import scipy

from queueing import checks
from queueing.counts import Tabulated
from queueing.counts.base import Floats
from queueing.errors import ConvergenceError
from queueing.markov.birth_death import size_limit
from queueing.markov.tails import MOST_TERMS, normalized
from queueing.markov.weights import logs_from_peak
from queueing.model import Model


class TransientMM1(Model):
    """M/M/1 from a given start. Any load is allowed.

    Parameters
    ----------
    arrival_rate : float
        Poisson arrivals per unit of time.
    service_rate : float
        Services per unit of time of a busy server.
    initial : int, optional
        The customers present at time 0.

    Attributes
    ----------
    load : float
        The offered load. `queue_length_at(time)` gives the number in the system.

    Examples
    --------
    >>> from queueing import TransientMM1
    >>> queue = TransientMM1(arrival_rate=2, service_rate=1, initial=100)
    >>> round(queue.queue_length_at(10).mean(), 6)
    110.0
    """

    def __init__(self, *, arrival_rate: float, service_rate: float, initial: int = 0) -> None:
        self.arrival_rate = checks.non_negative("arrival_rate", arrival_rate)
        self.service_rate = checks.positive("service_rate", service_rate)
        self.initial = size_limit("initial", initial, minimum=0)
        self.load = self.arrival_rate / self.service_rate

    def queue_length_at(self, time: float) -> Tabulated:
        """The number in the system at that time."""
        time = checks.non_negative("time", time)
        ups, downs = self.arrival_rate * time, self.service_rate * time
        load, start = self.load, self.initial
        if not downs:
            return Tabulated(np.eye(1, start + 1, start)[0])
        spread = 14 * math.sqrt(self.arrival_rate + self.service_rate) * math.sqrt(time) + 70
        if (self.service_rate - self.arrival_rate) * time > start + spread:
            # The queue has almost surely emptied by now, so it is in its steady state.
            return Tabulated([1 - load], load)
        if not (reach := abs(ups - downs) + spread) <= MOST_TERMS:
            raise ConvergenceError(f"by time {time:g} the queue may be over {MOST_TERMS} long")
        lengths = np.arange(start + math.ceil(max(ups - downs, 0) + spread))
        middle = math.ceil(reach) + 2 * start + 3
        free = _log_difference(ups, downs, middle)
        # The walk that ignores the empty state, plus its reflections there.
        mirrored, powers = middle - lengths - start - 1, scipy.special.xlogy(lengths, load)
        terms = (
            np.exp(free[middle + lengths - start])
            + np.exp(powers + free[mirrored])
            + (1 - load) * np.exp(powers + np.logaddexp.accumulate(free)[mirrored - 1])
        )
        return normalized(np.maximum(terms, 0))


def _log_difference(ups: float, downs: float, reach: int) -> Floats:
    """log P(A - D = k) for k from -reach to reach, with A and D Poisson of these means.

    The Bessel functions in it underflow long before it does, so only their ratios are used.
    """
    fractions, fraction, product = np.empty(reach), 0.0, ups * downs
    for k in range(reach, 0, -1):
        fractions[k - 1] = fraction = 1 / (k + product * fraction)
    with np.errstate(divide="ignore"):
        steps = np.append(-np.log(fractions[::-1]) - math.log(downs), np.log(ups * fractions))
    logs = logs_from_peak(steps)
    return logs - math.log(np.exp(logs).sum())
