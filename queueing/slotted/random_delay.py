"""Stations that hold each message for a random number of slots (Kobayashi, 1975)."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.counts import CountDistribution, CountLike, as_counts
from queueing.counts.base import LONGEST_TABLE, Floats
from queueing.markov import matrices
from queueing.markov.batches import listed, with_mean
from queueing.markov.poisson import PoissonCount
from queueing.model import Model


class RandomDelay(Model):
    """The slotted M/G/inf queue: each message is held for its own random number of slots.

    A message that arrives in slot j with delay d is present in slots j to j + d - 1, and departs in
    slot j + d. For a station that starts empty, the first arrivals are those of slot 1.

    Parameters
    ----------
    arrival_rate : float
        Poisson arrivals per slot.
    delay : count distribution
        The slots for which a message is held, 0 or more.

    Attributes
    ----------
    queue_length : CountDistribution
        The messages present in a slot, in the steady state.
    response : CountDistribution
        The time in the station, which is `delay`.

    Examples
    --------
    >>> from queueing import RandomDelay
    >>> station = RandomDelay(arrival_rate=2, delay=5)
    >>> station.queue_length.mean(), station.queue_length_at(3).mean()
    (10.0, 6.0)
    """

    def __init__(self, *, arrival_rate: float, delay: CountLike) -> None:
        self.arrival_rate = checks.non_negative("arrival_rate", arrival_rate)
        self._delay, self._mean_delay = with_mean("delay", delay)

    @cached_property
    def queue_length(self) -> CountDistribution:
        """The messages present in a slot, in equilibrium."""
        return PoissonCount(self.arrival_rate * self._mean_delay)

    @property
    def response(self) -> CountDistribution:
        """The slots that a message spends in the station."""
        return self._delay

    def queue_length_at(self, slot: int) -> CountDistribution:
        """The messages present in that slot, from an empty start."""
        slot = checks.whole("slot", slot)
        if slot <= LONGEST_TABLE:
            delays = np.arange(slot)
            held = self._delay.pmf(delays) @ delays + slot * self._delay.sf(slot - 1)
        else:
            table = self._delay.table()
            held = table @ np.arange(len(table))
        return PoissonCount(self.arrival_rate * float(held))

    def departures_at(self, slot: int) -> CountDistribution:
        """The messages that depart in that slot, from an empty start. Slots are independent."""
        return PoissonCount(self.arrival_rate * self._delay.cdf(checks.whole("slot", slot) - 1))


class RandomDelayClasses(Model):
    """A `RandomDelay` with several classes of message, which are independent of each other.

    Parameters
    ----------
    arrival_rates : array_like
        For each class, the Poisson arrivals per slot.
    delays : list of count distributions
        For each class, the slots for which a message is held.

    Attributes
    ----------
    classes : list of RandomDelay
        Each class alone.
    queue_length : CountDistribution
        The messages of all classes present in a slot, in the steady state.

    Examples
    --------
    >>> from queueing import RandomDelayClasses
    >>> RandomDelayClasses(arrival_rates=[1, 2], delays=[4, [0.5, 0.5]]).queue_length.mean()
    5.0
    """

    def __init__(self, *, arrival_rates: ArrayLike, delays: Sequence[CountLike]) -> None:
        rates = matrices.numbers("arrival_rates", arrival_rates)
        matrices.same_length(arrival_rates=rates, delays=listed("delays", delays))
        self.classes = [
            RandomDelay(arrival_rate=rate, delay=with_mean(f"delays[{i}]", delay)[0])
            for i, (rate, delay) in enumerate(zip(rates, delays, strict=True))
        ]

    @cached_property
    def queue_length(self) -> CountDistribution:
        """The messages of all classes present in a slot, in equilibrium."""
        return PoissonCount(sum(each.queue_length.mean() for each in self.classes))

    def queue_length_at(self, slot: int) -> CountDistribution:
        """The messages of all classes present in that slot, from an empty start."""
        return PoissonCount(sum(each.queue_length_at(slot).mean() for each in self.classes))

    def joint_pmf(self, counts: ArrayLike, *, slot: int | None = None) -> float:
        """The probability of these numbers of each class, in equilibrium or in that slot."""
        present = matrices.counts("counts", counts, len(self.classes))
        return math.prod(
            float((each.queue_length if slot is None else each.queue_length_at(slot)).pmf(count))
            for each, count in zip(self.classes, present, strict=True)
        )


class DelayCorrelations(Model):
    """The covariances of the output Y of a random delay, for any stationary input X.

    The methods `input`, `cross` and `output` take a lag in slots, of either sign, or an array.

    Parameters
    ----------
    arrival_rate : float
        The mean of X, in messages per slot.
    autocovariance : array_like
        Entry n is the covariance of X(k) and X(k + n). It is 0 past the end of the sequence.
    delay : count distribution
        The slots for which a message is held.

    Examples
    --------
    >>> from queueing import DelayCorrelations
    >>> DelayCorrelations(arrival_rate=1, autocovariance=[3], delay=[0.5, 0.5]).output([0, 1, 2])
    array([2. , 0.5, 0. ])
    """

    def __init__(self, *, arrival_rate: float, autocovariance: ArrayLike, delay: CountLike) -> None:
        self.arrival_rate = checks.non_negative("arrival_rate", arrival_rate)
        checks.unmasked("autocovariance", autocovariance)
        one_side = np.asarray(autocovariance, dtype=float)
        if one_side.ndim != 1 or not one_side.size or not np.isfinite(one_side).all():
            raise ValueError("autocovariance must be a flat, non-empty sequence of finite numbers")
        if np.abs(one_side).max() > one_side[0]:
            raise ValueError("autocovariance must start with the variance, its largest value")
        self._input = np.append(one_side[:0:-1], one_side)
        self._delay = as_counts(delay, "delay").table()

    def input(self, lag: ArrayLike) -> Any:
        """The covariance of X(k) and X(k + lag)."""
        return _at_lag(self._input, len(self._input) // 2, lag)

    def cross(self, lag: ArrayLike) -> Any:
        """The covariance of X(k) and Y(k + lag)."""
        return _at_lag(np.convolve(self._input, self._delay), len(self._input) // 2, lag)

    def output(self, lag: ArrayLike) -> Any:
        """The covariance of Y(k) and Y(k + lag)."""
        return _at_lag(self._output, len(self._output) // 2, lag)

    @cached_property
    def _output(self) -> Floats:
        # Two different messages are delayed independently; one paired with itself is not.
        pairs = self._input.copy()
        pairs[len(pairs) // 2] -= self.arrival_rate
        output = np.convolve(pairs, np.convolve(self._delay, self._delay[::-1]))
        output[len(output) // 2] += self.arrival_rate
        return output


def _at_lag(values: Floats, origin: int, lag: ArrayLike) -> Any:
    lags = np.asarray(lag, dtype=float)
    if not np.isfinite(lags).all() or (lags % 1).any():
        raise ValueError("lag must be a whole number of slots")
    return np.append(values, 0)[np.clip(lags + origin, -1, len(values)).astype(np.intp)]
