"""The wait of an admitted customer in an M/G/1/K queue, by its Laplace transform.

A customer who finds j waits for the rest R of the service in progress and for j - 1 whole services.
Summed over j, the supplementary-variable equations leave the Pollaczek-Khinchine formula and one
correction. With B the service's transform, T that of its survivor function, and L the arrival rate:

    E[exp(-s W); W > 0] = L (left[0] T(s) - B(s)^(K - 1) F(s)) / (1 - L T(s)),

where F is the transform of P(R > r, and the customer takes the last place).
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from queueing.bulk.convolution import convolve
from queueing.continuous.singular_parts import singular_parts
from queueing.continuous.sums import RandomSum
from queueing.continuous.work import FEW_ATOMS, Work
from queueing.errors import ConvergenceError
from queueing.finite.departures import Departures
from queueing.inversion.fourier import Accuracy
from queueing.inversion.generating import power_series
from queueing.inversion.inverted import InvertedTime, Transformed
from queueing.inversion.parts import Part
from queueing.markov.tails import at_least
from queueing.times import TimeDistribution
from queueing.times.atomic import Atomic
from queueing.times.base import Complexes, Floats

# The most arrivals during one service that the transform can take into account.
_MOST_TERMS = 20_000
_OUTLINE = Accuracy(absolute=1e-6, relative=1e-5, worst=1e-3, max_terms=2**14)


def wait_moments(chain: Departures) -> tuple[float, float]:
    """The mean and the variance, from the first two moments of R for each number found."""
    rate, service, size = chain.rate, chain.service, chain.capacity - 1

    def by_number_found(terms: Floats) -> Floats:
        kept = terms[: max(int(np.count_nonzero(terms > 1e-30 * terms[0])), 1)]
        return convolve(chain.starts, kept)[:size]

    overflow = chain.overflow[1 : size + 1]
    found, rest, ahead = chain.left[1:], by_number_found(overflow) / rate, np.arange(size)
    mean = float(rest.sum() + found @ ahead * service.mean())
    if math.isinf(service.moment(2)):
        return mean, math.inf
    later = at_least(chain.overflow)
    # The table's end is known from the second moment, where that is more than rounding error.
    beyond = rate**2 * service.moment(2) / 2 - later[1]
    pairs = later[2 : size + 2] + (beyond if beyond > 1e-12 * later[1] else 0.0)
    offsets = ahead * service.mean() - mean
    square = 2 * by_number_found(pairs).sum() / rate**2 + 2 * rest @ offsets + found @ offsets**2
    return mean, float(square + found @ ahead * service.var() + chain.left[0] * mean**2)


def transformed_wait(chain: Departures) -> Transformed:
    """The wait, for a capacity of at least 2."""
    rate, service, size = chain.rate, chain.service, chain.capacity - 1
    load, positive, last_place = rate * service.mean(), chain.left[1:].sum(), _last_place(chain)

    def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
        tail = service.sf_laplace(s)
        with np.errstate(divide="ignore"):
            logs = scipy.special.log1p(-s * tail)
        services = np.exp(size * logs.real + 1j * size * logs.imag)
        body = rate * chain.left[0] * tail - services * last_place(s, rate * tail)
        body /= np.where(np.abs(s) * service.mean() < 1, _near_zero(s), 1 - rate * tail)
        return (positive - body) / s, body

    def _near_zero(s: Complexes) -> Complexes:
        """1 - L T(s), in a form that does not cancel at a load of 1."""
        return np.asarray(1 - load + rate * s * service.excess_laplace(s))

    # The transform exists further left than the unlimited queue's pole, but soon grows very large.
    pole = Work([(rate, RandomSum(service))]).pole if load < 0.999999 else 0.0
    decay = min(pole + 10 / (size * service.mean()), 0.9 * service.decay)
    moments = wait_moments(chain)
    return Transformed(transforms, positive, *moments, decay, service.mean(), noise=1.0)


def _has_few_sizes(chain: Departures) -> bool:
    return isinstance(chain.service, Atomic) and chain.service.values.size <= FEW_ATOMS


def first_corners(chain: Departures, decay: float, *, own_service: bool) -> list[Part]:
    """The sharp corners that a few sizes of packet make. They are those of the first term."""
    if not _has_few_sizes(chain):
        return []

    def transform(s: Complexes, b: Complexes) -> Complexes:
        return np.asarray(chain.left[0] * b**own_service / (1 - chain.rate * (1 - b) / s))

    return singular_parts(chain.service, transform, rate=2 * (chain.rate + decay))


def _last_place(chain: Departures) -> Callable[[Complexes, Complexes], Complexes]:
    """L F(s), as a function of s and L T(s).

    In w = 1 - s / L it is a power series with positive terms, which is used for small w. Elsewhere
    a finite sum in 1 / w gives the same value, and is stable.
    """
    reach = max(int(np.count_nonzero(chain.above > 1e-40 * chain.above[0])), 1)
    # In overload, no service starts far from the last place.
    size = min(chain.starts.size - int(np.argmax(chain.starts > 1e-40)), reach)
    if size > _MOST_TERMS:
        raise ConvergenceError(
            f"with a buffer this long, a wait can be found only if a service sees at most "
            f"{_MOST_TERMS} arrivals"
        )
    # Entry m is the probability that a service starts m places before the last one.
    starts = chain.starts[::-1][:size]
    radius = math.exp(-5 / max(size, 8))
    above = chain.service.poisson_tail(chain.rate, 9 * max(size, 8))
    above = above[: max(int(np.count_nonzero(above > 1e-60)), size + 1)]
    both = np.convolve(above, starts[::-1])
    inner, outer = both[size:], both[:size][::-1]

    def transform(s: Complexes, tail: Complexes) -> Complexes:
        w = 1 - s / chain.rate
        inside, values = np.abs(w) < radius, np.empty(s.shape, dtype=complex)
        if inside.any():
            values[inside] = power_series(inner, w[inside])
        v = 1 / w[~inside]
        values[~inside] = v * (tail[~inside] * power_series(starts, v) - power_series(outer, v))
        return values

    return transform


class FiniteWait(TimeDistribution):
    """An inverted time that is made of at most `services` service times."""

    def __init__(self, time: InvertedTime, chain: Departures, services: int) -> None:
        self._time, self._chain, self._services = time, chain, services
        service = chain.service
        self._longest = services * service.support()[1]
        # Later than this the tail is negligible, and the transform cancels too much to invert.
        self._horizon = min(self._longest, services * float(service.survival.edges[-1]))

    def support(self) -> tuple[float, float]:
        return self._time.support()[0], self._longest

    def mean(self) -> float:
        return self._time.mean()

    def var(self) -> float:
        return self._time.var()

    def _outline(self) -> TimeDistribution | None:
        # The corners at the sums of many services are in proportion to the loss.
        if not (_has_few_sizes(self._chain) and self._chain.lost > 1e-7):
            return None
        return FiniteWait(self._time.with_accuracy(_OUTLINE), self._chain, self._services)

    def _before_horizon(
        self, function: Callable[[Floats], Floats], t: Floats, later: float
    ) -> Floats:
        values, early = np.full(t.shape, later), t < self._horizon
        values[early] = function(t[early])
        return values

    def _pdf(self, t: Floats) -> Floats:
        return self._before_horizon(self._time.pdf, t, 0.0)

    def _cdf(self, t: Floats) -> Floats:
        return self._before_horizon(self._time.cdf, t, 1.0)

    def _sf(self, t: Floats) -> Floats:
        return self._before_horizon(self._time.sf, t, 0.0)

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        return np.minimum(self._time._quantile(below, above), self._longest)
