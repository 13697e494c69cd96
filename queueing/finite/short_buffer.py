"""The wait and the response in a short M/G/1/K buffer with a few sizes of packet, as finite sums.

These have sharp corners up to their largest value, where an inversion converges too slowly.

A service of length b that starts with i in the system admits the customer who finds j, with more
than r still to go, if more than j - i arrive in its first b - r. That customer then waits for j - 1
whole services, whose sum has only a few values.
"""

from collections.abc import Callable
from itertools import islice

import numpy as np
import scipy

from queueing.continuous.singular_parts import sums_of
from queueing.finite.departures import Departures
from queueing.finite.wait import wait_moments
from queueing.times import Deterministic, InputTime, TimeDistribution
from queueing.times.atomic import Atomic
from queueing.times.base import Floats

# With more terms the corners are so slight that an inversion is quicker.
_MOST_TERMS = 6000
_Sums = list[tuple[Floats, Floats]]


def short_buffer_time(chain: Departures, *, own_service: bool) -> TimeDistribution | None:
    """The wait, or with `own_service` the response. It is None if the sum has too many terms."""
    service, size = chain.service, chain.capacity - 1
    if not isinstance(service, Atomic) or size**2 * service.values.size > _MOST_TERMS:
        return None
    sums = [(np.zeros(1), np.ones(1)), *islice(sums_of(service, _MOST_TERMS), size)]
    whole = sums[own_service:][:size]
    terms = service.values.size * sum(j * values.size for j, (values, _) in enumerate(whole, 1))
    if len(whole) < size or terms > _MOST_TERMS:
        return None
    return _ShortBufferTime(chain, service, whole, service if own_service else Deterministic(0))


class _ShortBufferTime(TimeDistribution):
    """`whole[j - 1]` is the sum of the whole services of a customer who finds j.

    `at_once` is the time of a customer who finds the system empty.
    """

    def __init__(self, chain: Departures, service: Atomic, whole: _Sums, at_once: InputTime):
        self._chain, self._service, self._whole, self._at_once = chain, service, whole, at_once

    def support(self) -> tuple[float, float]:
        return self._at_once.support()[0], float(self._whole[-1][0][-1] + self._service.values[-1])

    def mean(self) -> float:
        return wait_moments(self._chain)[0] + self._at_once.mean()

    def var(self) -> float:
        return wait_moments(self._chain)[1] + self._at_once.var()

    def _outline(self) -> TimeDistribution | None:
        return self if self._chain.capacity > 4 else None

    def _sum(self, term: Callable[[Floats, Floats, Floats], Floats], t: Floats) -> Floats:
        """Averages term(j - i, the mean arrivals in b - r, r), where r is what is left of t."""
        chain, service, totals = self._chain, self._service, []
        for block in np.array_split(t, t.size // 64 + 1):
            total = np.zeros(block.shape)
            for j, (values, weights) in enumerate(self._whole, 1):
                rest = (block[:, None] - values)[..., None, None]
                arrivals = chain.rate * np.maximum(service.values - np.maximum(rest, 0), 0)
                terms = term(np.arange(j - 1.0, -1, -1)[:, None], arrivals, rest)
                total += terms @ service.weights @ chain.starts[:j] @ weights
            totals.append(total)
        return np.concatenate(totals)

    def _sf(self, t: Floats) -> Floats:
        queued = self._sum(lambda n, arrivals, _: scipy.special.gammainc(n + 1, arrivals), t)
        return np.asarray(queued + self._chain.left[0] * self._at_once.sf(t))

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)

    def _pdf(self, t: Floats) -> Floats:
        def poisson(n: Floats, arrivals: Floats, rest: Floats) -> Floats:
            logs = scipy.special.xlogy(n, arrivals) - arrivals - scipy.special.gammaln(n + 1)
            return np.where((rest >= 0) & (arrivals > 0), np.exp(logs), 0.0)

        return self._chain.rate * self._sum(poisson, t)
