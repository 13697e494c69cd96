"""G/G/1 by factoring a transform, when the service or the interarrival time is made of stages.

This is the spectral solution of Lindley's equation (Kleinrock, section 8.2).
"""

import math
from functools import cached_property, partial

import numpy as np

from queueing.continuous.exponentials import Exponentials
from queueing.continuous.measures import Measure, Sum, idle_time
from queueing.continuous.roots import Roots
from queueing.continuous.search import decay_rate
from queueing.continuous.singular_parts import (
    remainder_accuracy,
    ripple_bandwidth,
    singular_parts,
    singular_reach,
)
from queueing.continuous.sums import RandomSum, add
from queueing.errors import ConvergenceError
from queueing.inversion.inverted import EXACT, InvertedTime, Transformed
from queueing.times import InputTime, TimeDistribution
from queueing.times.base import Complexes, Floats
from queueing.times.frozen import Frozen
from queueing.times.piecewise import Piecewise
from queueing.times.stages import Staged


def wait_decay(interarrival: InputTime, service: InputTime, upper: float) -> float:
    """The rate at which the tail of the wait decays, from just below."""

    def growth(x: Floats) -> Floats:
        # A(x) B(-x) < 1, with the cancellation at 0 divided out.
        rising = interarrival.laplace(x) * service.sf_laplace(-x)
        return np.asarray((rising / interarrival.sf_laplace(x)).real)

    return decay_rate(growth, upper)


class StagedService:
    """The wait is a sum of exponentials, one for each stage of service."""

    def __init__(self, interarrival: InputTime, service: Staged) -> None:
        self._interarrival, self._service = interarrival, service
        roots = Roots(service, interarrival)
        moved = roots.poles * roots.offsets
        # The residues of the product of (1 + s / poles) / (1 + s / roots).
        gaps = roots.poles - roots.poles[:, None] + moved[:, None]
        apart = -roots.differences(roots.offsets)
        np.fill_diagonal(apart, roots.values)
        weights = (gaps / apart * (1 - roots.offsets)).prod(axis=1)
        if not np.abs(weights).sum() < 1e4:
            raise ConvergenceError("the roots of Lindley's equation are too close together")
        self.wait = Exponentials(weights, roots.values)

    @cached_property
    def response(self) -> TimeDistribution:
        service = RandomSum(self._service).transformed()
        return InvertedTime(
            add(self.wait.transformed(), service), EXACT, bandwidth=ripple_bandwidth(self._service)
        )

    @cached_property
    def idle_period(self) -> TimeDistribution:
        edges = np.union1d(0.0, self.response.isf([0.5, 1e-3, 1e-18]))
        response = Piecewise.fit(self.response.sf, edges, rtol=1e-10, atol=1e-13)
        difference = Sum(Measure(self._interarrival.survival), Measure(response), -1)
        return idle_time(self._interarrival, self._service, difference)


class StagedArrivals:
    """The idle period has the poles of the interarrival time, which fixes the wait's transform."""

    def __init__(self, interarrival: Staged, service: InputTime) -> None:
        self._interarrival, self._service = interarrival, service
        self._roots = Roots(interarrival, service)
        self._first = float(interarrival.rates[0])
        self._drift = interarrival.mean() - service.mean()
        shrink = float(np.prod(1 - self._roots.offsets).real)
        self._empty = min(self._drift * self._first / shrink, 1.0)

    def _idle(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """The transforms of the idle period's sf and density. The second is 1 - s * the first."""
        tail = 1 / (s + self._first)
        density = self._first * tail
        for pole, offset in zip(self._roots.poles, self._roots.offsets, strict=True):
            share = pole * offset / (s + pole)
            tail, density = tail * (1 - share), density + share * (1 - density)
        return tail, density

    def _idle_moments(self) -> list[float]:
        """The first three, from the power sums that are the series of the log of `_idle`."""
        poles = np.append(self._roots.poles, self._first)
        slope, curve = (
            float((poles**-k).sum() - (self._roots.values**-k).sum().real) for k in (1, 2)
        )
        mean = self._drift / self._empty
        return [mean, 2 * mean * slope, 3 * mean * (slope**2 + curve)]

    def _waiting(self, s: Complexes, b: Complexes) -> Complexes:
        """E[exp(-s wait); wait > 0], where b is the service's transform."""
        both = self._interarrival.laplace(-s) * b
        tail, density = self._idle(-s)
        # The two forms are equal. Each cancels where the other does not.
        with np.errstate(all="ignore"):
            forms = (both - density) / (1 - both), -s * tail / (1 - both) - 1
        return np.asarray(self._empty * np.where(np.abs(both) < 1, *forms))

    @cached_property
    def _time(self) -> Transformed:
        arrival, service, drift = self._interarrival, self._service, self._drift

        def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
            b = service.laplace(s)
            body = self._waiting(s, b)
            if (near := np.abs(s) * arrival.mean() < 1).any():
                # (1 - A(-s) B(s)) / s has no cancellation at 0 in this form.
                z = s[near]
                gap = service.sf_laplace(z) - b[near] * arrival.sf_laplace(-z)
                body[near] = -self._empty * (self._idle(-z)[0] / gap + 1)
            return (1 - self._empty - body) / s, body

        # Moments of wait + service - interarrival = next wait - idle period.
        _, idle_second, idle_third = (self._empty * moment for moment in self._idle_moments())
        second = arrival.var() + service.var() + drift**2
        mean = max((second - idle_second) / (2 * drift), 0.0)
        var = math.inf
        if math.isfinite(service.moment(3)):
            a, b = ([time.moment(k) for k in range(4)] for time in (arrival, service))
            third = b[3] - 3 * b[2] * a[1] + 3 * b[1] * a[2] - a[3]
            var = max((third + idle_third + 3 * mean * second) / (3 * drift) - mean**2, 0.0)
        decay = wait_decay(arrival, service, service.decay)
        return Transformed(
            transforms,
            1 - self._empty,
            mean,
            var,
            decay,
            service.mean(),
            noise=4.0,
            fades=not isinstance(service, Frozen),
        )

    def _invert(self, time: Transformed, services: int) -> InvertedTime:
        service, rates = self._service, self._interarrival.rates
        rate = 2 * (float(rates.max()) + time.decay)
        parts = partial(
            singular_parts,
            service,
            lambda s, b: (self._empty + self._waiting(s, b)) * b**services,
            rate=rate,
        )
        least = services * service.support()[0]
        start = (least, self._empty * float(service.cdf(least))) if least else None
        return InvertedTime(
            time,
            remainder_accuracy(service),
            parts=parts,
            reach=singular_reach(service),
            bandwidth=ripple_bandwidth(service),
            start=start,
        )

    @cached_property
    def wait(self) -> TimeDistribution:
        return self._invert(self._time, 0)

    @cached_property
    def response(self) -> TimeDistribution:
        return self._invert(add(self._time, RandomSum(self._service).transformed()), 1)

    @cached_property
    def idle_period(self) -> TimeDistribution:
        mean, second, _ = self._idle_moments()
        time = Transformed(self._idle, 1.0, mean, second - mean**2, self._first, mean)
        return InvertedTime(time, EXACT)
