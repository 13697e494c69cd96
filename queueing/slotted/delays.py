"""Derives the delay of a packet from the queue length per slot, by level crossing.

A packet that takes place n in the queue raises the length past n, and in the long run the length
falls past n equally often. So the distribution of places follows from that of the length, for any
input.
"""

from collections.abc import Callable

import numpy as np

from queueing.counts import CountDistribution, Tabulated
from queueing.counts.base import Floats
from queueing.markov.tails import fewer, normalized
from queueing.markov.weights import binomial_weights, likely_range


def packet_delay(
    queue_length: Tabulated, *, servers: int = 1, service_probability: float = 1.0
) -> CountDistribution:
    """The slots from a packet's arrival to the end of its service, first come first served."""
    return _in_slots(_services_needed(queue_length, servers), service_probability)


def packet_wait(
    queue_length: Tabulated, *, servers: int = 1, service_probability: float = 1.0
) -> CountDistribution:
    """The slots from a packet's arrival to the start of its service, first come first served."""
    return _in_slots(fewer(_services_needed(queue_length, servers), 1), service_probability)


def _services_needed(queue_length: Tabulated, servers: int) -> Tabulated:
    """The rounds of service until a packet has left, its own included."""
    rounds = len(queue_length.probabilities) // servers + 3
    lengths = queue_length.pmf(np.arange(1, (rounds + 1) * servers))
    places = np.convolve(lengths, np.ones(servers), "valid")
    turns = np.append(0, places.reshape(rounds, servers).sum(axis=1))
    if not turns.any():
        turns[1] = 1  # With no traffic, a packet would have the server to itself.
    return normalized(turns, queue_length.tail_ratio**servers)


def _in_slots(services: Tabulated, service_probability: float) -> CountDistribution:
    if service_probability == 1 or not services.sf(0):
        return services
    return _SlotsUntil(services, service_probability)


class _SlotsUntil(CountDistribution):
    """The slots needed for a random number of successes, at one try a slot."""

    def __init__(self, successes: Tabulated, chance: float) -> None:
        self._successes, self._chance = successes, chance

    def _after(self, slots: Floats, function: Callable[[Floats], Floats]) -> Floats:
        def average(trials: float) -> float:
            fewest = likely_range(trials * self._chance)[0]
            if not self._successes.sf(fewest):
                return float(function(np.array([fewest]))[0])
            values, weights = binomial_weights(trials, self._chance)
            return float(function(values) @ weights)

        return np.reshape([average(trials) for trials in slots.flat], slots.shape)

    def _pmf(self, k: Floats) -> Floats:
        one_short = self._after(np.maximum(k - 1, 0), lambda done: self._successes.pmf(done + 1))
        return np.where(k > 0, self._chance * one_short, self._successes.pmf(0))

    def _cdf(self, k: Floats) -> Floats:
        above = self._sf(k)
        return np.where(above < 0.5, 1 - above, self._after(k, self._successes.cdf))

    def _sf(self, k: Floats) -> Floats:
        return self._after(k, self._successes.sf)

    def support(self) -> tuple[int, float]:
        return self._successes.support()[0], np.inf

    def mean(self) -> float:
        return self._successes.mean() / self._chance

    def var(self) -> float:
        spread = self._successes.var() + self._successes.mean() * (1 - self._chance)
        return spread / self._chance**2
