"""Waits and response times that are sums of exponential stages."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from queueing.counts import Tabulated
from queueing.counts.base import Floats
from queueing.markov.poisson import poisson_pmf
from queueing.markov.tails import fewer, normalized, renewal
from queueing.markov.weights import likely_range, poisson_weights
from queueing.times import TimeDistribution

# Past this many stages, Poisson probabilities lose digits when found through their logarithms.
_MANY_STAGES = 2000.0
_TIMES_AT_ONCE = 512


def _scaled(t: Floats, rate: float) -> Floats:
    """rate * t, kept from overflowing."""
    return rate * np.minimum(t, 1e200 / rate)


class StageTime(TimeDistribution):
    """The time that a random number of `stages` takes, each exponential with the same rate."""

    def __init__(self, stages: Tabulated, rate: float) -> None:
        self._stages, self._rate = stages, rate
        self._last = len(stages.probabilities) - 1

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf if self._stages.sf(0) else 0.0

    def mean(self) -> float:
        return self._stages.mean() / self._rate

    def var(self) -> float:
        return (self._stages.mean() + self._stages.var()) / self._rate**2

    def _pdf(self, t: Floats) -> Floats:
        return self._rate * self._average(t, lambda done: self._stages.pmf(done + 1))

    def _sf(self, t: Floats) -> Floats:
        return self._average(t, self._stages.sf)

    def _cdf(self, t: Floats) -> Floats:
        x, above = _scaled(t, self._rate), self._stages.sf(self._last)
        past_table = scipy.special.gammainc(self._last + 1, x) - above * self._past_table(x)
        direct = self._in_table(x, self._stages.cdf) + past_table
        return np.asarray(np.where(direct < 0.5, direct, 1 - self._sf(t)))

    def _average(self, t: Floats, function: Callable[[Floats], Floats]) -> Floats:
        """The mean of a function of the number of stages that end by time t.

        Past the table, the function must fall geometrically, as the stages' distribution does.
        """
        x = _scaled(t, self._rate)
        return self._in_table(x, function) + function(np.array(self._last)) * self._past_table(x)

    def _in_table(self, x: Floats, function: Callable[[Floats], Floats]) -> Floats:
        values, sums = function(np.arange(self._last + 1.0)), np.zeros(x.shape)
        few = np.flatnonzero(x <= _MANY_STAGES)
        done = np.arange(min(self._last, likely_range(_MANY_STAGES)[1]) + 1.0)
        for part in np.array_split(few, len(few) // _TIMES_AT_ONCE + 1):
            sums[part] = poisson_pmf(done, x[part, None]) @ values[: len(done)]
        for index in np.flatnonzero((x > _MANY_STAGES) & (x < 2 * self._last)):
            counts, weights = poisson_weights(x[index])
            shared = values[int(counts[0]) :][: len(counts)]
            sums[index] = shared @ weights[: len(shared)]
        return sums

    def _past_table(self, x: Floats) -> Floats:
        """The sum over k > last of P(k stages fit) ratio^(k - last)."""
        ratio = self._stages.tail_ratio
        if not ratio:
            return np.zeros(x.shape)
        with np.errstate(divide="ignore"):
            logs = np.log(scipy.special.gammainc(self._last + 1, x * ratio))
        return np.asarray(np.exp(logs - x * (1 - ratio) - self._last * math.log(ratio)))


class _AfterExponentialWait(TimeDistribution):
    """An exponential service, which with some chance comes after an exponential wait."""

    def __init__(self, chance: float, wait_rate: float, service_rate: float) -> None:
        self._chance, self._wait_rate, self._service_rate = chance, wait_rate, service_rate

    def mean(self) -> float:
        return self._chance / self._wait_rate + 1 / self._service_rate

    def var(self) -> float:
        return self._chance * (2 - self._chance) / self._wait_rate**2 + self._service_rate**-2

    def _overlap(self, t: Floats) -> Floats:
        """The convolution of the two exponentials, safe where their rates are close."""
        slow, fast = sorted((self._wait_rate, self._service_rate))
        x = _scaled(t, slow)
        return np.asarray(x * np.exp(-x) * scipy.special.exprel((1 - fast / slow) * x) / slow)

    def _pdf(self, t: Floats) -> Floats:
        at_once = (1 - self._chance) * np.exp(-_scaled(t, self._service_rate))
        return self._service_rate * (at_once + self._chance * self._wait_rate * self._overlap(t))

    def _sf(self, t: Floats) -> Floats:
        held_up = self._chance * self._service_rate * self._overlap(t)
        return np.asarray(np.exp(-_scaled(t, self._service_rate)) + held_up)

    def _cdf(self, t: Floats) -> Floats:
        held_up = self._chance * self._service_rate * self._overlap(t)
        return np.asarray(-np.expm1(-_scaled(t, self._service_rate)) - held_up)


def wait_behind(found: Tabulated, servers: int, service_rate: float) -> StageTime:
    """The wait, first come first served, of a customer who finds that many present."""
    return StageTime(fewer(found, servers - 1), servers * service_rate)


def response_behind(found: Tabulated, servers: int, service_rate: float) -> TimeDistribution:
    """That wait plus the service. With several servers, an endless queue must be geometric."""
    ahead, rate = fewer(found, servers - 1), servers * service_rate
    if servers > 1 and ahead.tail_ratio:
        return _AfterExponentialWait(ahead.sf(0), rate * (1 - ahead.tail_ratio), service_rate)
    # Each departure after the wait is the customer's own with probability 1 / servers.
    other = 1 - 1 / servers
    stages = np.append(0, ahead.probabilities)
    if servers > 1:
        stages = renewal(stages, np.array([other]), len(stages))
    return StageTime(normalized(stages, other or ahead.tail_ratio), rate)
