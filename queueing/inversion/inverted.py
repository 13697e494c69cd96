"""Distributions of times and counts that are evaluated by inverting their transforms.

Atoms and corners that are known in closed form are subtracted first, and the smooth remainder is
inverted by the Fourier series of `fourier`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from queueing.counts import CountDistribution
from queueing.errors import ConvergenceError
from queueing.inversion.fourier import Accuracy, Inverter, Tilt, Transform
from queueing.inversion.parts import Part
from queueing.times.base import Complexes, Floats, TimeDistribution
from queueing.times.harmonics import BLOCK

EXACT = Accuracy(absolute=1e-10, relative=1e-7, worst=1e-9, max_terms=2**19)
#: For functions with corners that no part takes out. Only times very near one miss the aim.
NONSMOOTH = replace(EXACT, worst=1e-5, max_terms=2**18)
#: For so many atoms that the corners at their sums cannot be listed.
ROUGH = replace(EXACT, rough=True)
#: For transforms that are themselves numerical, and slow to evaluate.
NUMERICAL = Accuracy(absolute=1e-7, relative=1e-6, worst=1e-5, max_terms=2**16)
#: For very many small atoms, which the series smooths over.
MANY_ATOMS = Accuracy(absolute=2e-6, relative=1e-4, worst=1e-4, max_terms=2**14)

# The density at time 0 is taken this much later, in units of the mean time.
_INSTANT = 1e-12
_NOISY_INSTANT = 1e-7


@dataclass(frozen=True)
class Transformed:
    """The transforms and moments of a time T.

    `transforms(s)` returns the transform of P(T > t) and E[exp(-s T); T > 0], for Re s > -decay.
    `positive` is P(T > 0), and `scale` is a typical size of T. `noise` is the size of the terms
    that cancel in computing the second transform, which sets its rounding error. With `fades`,
    that size falls as 1 / s at high frequency.
    """

    transforms: Callable[[Complexes], tuple[Complexes, Complexes]]
    positive: float
    mean: float
    var: float
    decay: float
    scale: float
    noise: float = 0.0
    fades: bool = True

    def noise_at(self, s: Complexes) -> Floats | float:
        if self.noise and self.fades:
            return np.asarray(self.noise / (1 + np.abs(s) * self.scale / 100))
        return self.noise


class _Remainder:
    """A time's sf, cdf and pdf as those of some known parts plus the inverse of what is left."""

    def __init__(
        self,
        time: Transformed,
        parts: Sequence[Part],
        accuracy: Accuracy,
        tilt: Tilt,
        bandwidth: Callable[[float], float],
    ) -> None:
        self._time, self._parts = time, parts
        self._mass = mass = sum(part.mass for part in parts)
        noise = time.noise + sum(abs(part.mass) for part in parts)

        def body(s: Complexes) -> Complexes:
            return time.transforms(s)[1] - sum(part.laplace(s) for part in parts)

        def tail(s: Complexes) -> Complexes:
            return time.transforms(s)[0] - (mass - sum(part.laplace(s) for part in parts)) / s

        def cancelled(s: Complexes) -> Floats:
            return np.asarray(noise / np.abs(s))

        self._tail = Inverter(tail, accuracy, tilt, bandwidth, cancelled)
        self._head = Inverter(lambda s: body(s) / s, accuracy, Tilt(), bandwidth, cancelled)
        if accuracy.rough:
            accuracy = replace(accuracy, absolute=1e-7, relative=1e-5)
        # In units of 1 / scale, tolerances mean the same on every time scale.
        self._density = Inverter(
            lambda s: time.scale * body(s),
            replace(accuracy, worst=max(10 * accuracy.worst, 1e-5), tail=False),
            tilt,
            bandwidth,
            lambda s: time.noise_at(s) * time.scale,
        )

    def _known_sf(self, t: Floats) -> Floats | float:
        return sum(part.sf(t) for part in self._parts)

    def sf(self, t: Floats) -> Floats:
        return self._tail(t, self._known_sf(t))

    def sf_error(self, t: Floats) -> Floats:
        _, errors, rounding = self._tail.estimate(t, self._known_sf(t))
        return np.asarray(errors + rounding / 4)

    def cdf(self, t: Floats) -> Floats:
        known = 1 - self._time.positive + self._mass - self._known_sf(t)
        return self._head.estimate(t, known)[0]

    def pdf(self, t: Floats) -> Floats:
        scale = self._time.scale
        known = sum(part.pdf(t) for part in self._parts)
        instant = _INSTANT if self._time.fades else _NOISY_INSTANT
        return np.asarray(self._density(np.maximum(t, instant * scale), scale * known) / scale)


class InvertedTime(TimeDistribution):
    """A time found by inverting its transforms.

    `parts()` gives the singular parts, which are subtracted at times up to `reach`. Later the
    distribution is smooth enough without that. `start` is the least value and its probability,
    where that value is not 0.
    """

    def __init__(
        self,
        time: Transformed,
        accuracy: Accuracy,
        *,
        parts: Callable[[], Sequence[Part]] = tuple,
        reach: float = math.inf,
        bandwidth: Callable[[float], float] = lambda t: 0.0,
        start: tuple[float, float] | None = None,
    ) -> None:
        self._time, self._parts, self._reach = time, parts, reach
        self._start, self._at_start = start or (0.0, 1 - time.positive)
        self._after_start = 1 - start[1] if start else time.positive
        self._soonest = max(self._start, 1e-100 * time.scale)

        def bound(s: Complexes) -> Complexes:
            return time.transforms(s)[0] + 1e-16 * time.noise / np.abs(s)

        self._settings = accuracy, Tilt(bound, time.decay), bandwidth

    def mean(self) -> float:
        return self._time.mean

    def var(self) -> float:
        return self._time.var

    def support(self) -> tuple[float, float]:
        return self._start, math.inf

    def with_accuracy(self, accuracy: Accuracy) -> "InvertedTime":
        """The same time, inverted to another accuracy."""
        start = (self._start, self._at_start) if self._start else None
        return InvertedTime(
            self._time,
            accuracy,
            parts=self._parts,
            reach=self._reach,
            bandwidth=self._settings[2],
            start=start,
        )

    def _typical(self) -> float:
        time = self._time
        return (
            time.mean / time.positive if 0 < time.mean < math.inf and time.positive else time.scale
        )

    @cached_property
    def _near(self) -> _Remainder:
        return _Remainder(self._time, self._parts(), *self._settings)

    @cached_property
    def _far(self) -> _Remainder:
        return _Remainder(self._time, (), *self._settings)

    def _invert(self, function: Callable[[_Remainder, Floats], Floats], t: Floats) -> Floats:
        t, values = np.minimum(t, 1e100 * self._time.scale), np.empty(t.shape)
        if (near := t <= self._reach).any():
            values[near] = function(self._near, t[near])
        if not near.all():
            values[~near] = function(self._far, t[~near])
        return values

    def _sf(self, t: Floats) -> Floats:
        values, later = np.full(t.shape, self._after_start), t > self._soonest
        values[later] = np.minimum(self._invert(_Remainder.sf, t[later]), self._after_start)
        return values

    def _cdf(self, t: Floats) -> Floats:
        values, later = 1 - self._sf(t), t > self._soonest
        small = later & (values < 1e-3)
        values[small] = self._invert(_Remainder.cdf, t[small])
        return np.where(later, np.maximum(values, self._at_start), self._at_start)

    def _pdf(self, t: Floats) -> Floats:
        return self._invert(_Remainder.pdf, t)

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        times = super()._quantile(below, above)
        if (far := (above < 1e-10) & (times > self._soonest)).any():
            _require_resolved(self._invert(_Remainder.sf_error, times[far]), above[far])
        return times


class InvertedAtoms(InvertedTime):
    """A time that consists of infinitely many atoms, and so has no density."""

    def _pdf(self, t: Floats) -> Floats:
        return np.zeros(t.shape)

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)


class InvertedCounts(CountDistribution):
    """A count N found from `tail(s)`, the sum of P(N > n) exp(-s n), for Re s > -decay.

    `least` is its least value, and `bandwidth` the inverter's. With `step`, the count is that many
    times N, and `mean` and `var` are those of that multiple. `oscillates(n)` is a frequency that
    the probabilities near n are known to have. If the inverter cannot reach it, `pmf` raises.
    """

    def __init__(
        self,
        tail: Transform,
        *,
        mean: float,
        var: float,
        decay: float,
        accuracy: Accuracy,
        bandwidth: Callable[[float], float],
        least: int = 0,
        step: int = 1,
        oscillates: Callable[[float], float] | None = None,
    ) -> None:
        self._mean, self._var, self._least = mean, var, least
        self._step, self._oscillates = step, oscillates
        tilt = Tilt(tail, decay)
        self._tail = Inverter(tail, accuracy, tilt, bandwidth, discrete=True)
        self._terms = Inverter(
            lambda s: np.expm1(-s) * tail(s),
            replace(accuracy, tail=False),
            tilt,
            bandwidth,
            discrete=True,
        )

    def mean(self) -> float:
        return self._mean

    def var(self) -> float:
        return self._var

    def support(self) -> tuple[int, float]:
        return self._least * self._step, math.inf

    def _sf(self, k: Floats) -> Floats:
        return self._steps_above(k // self._step)

    def _steps_above(self, k: Floats) -> Floats:
        above = self._tail(np.minimum(k.ravel(), 1e100)).reshape(k.shape)
        return np.where(k < self._least, 1.0, above)

    def _cdf(self, k: Floats) -> Floats:
        return 1 - self._sf(k)

    def _pmf(self, k: Floats) -> Floats:
        k, between = np.divmod(k, self._step)
        before, after = self._steps_above(np.stack([np.maximum(k - 1, 0), k]))
        if self._oscillates:
            for n in np.unique(k[(after > 0) & (k > BLOCK)]).tolist():
                if not self._tail.reaches(self._oscillates(n), n):
                    raise ConvergenceError(
                        f"near {n * self._step:g} the probabilities of neighbouring counts differ "
                        "in a way that cannot be resolved: use sf or cdf there"
                    )
        terms = np.where(k > 0, before, 1.0) - after
        # A tail this flat loses its digits in a difference.
        if (flat := (k >= BLOCK) & (terms < 1e-3 * after)).any():
            terms[flat] = self._terms(np.minimum(k[flat], 1e100))
        return np.where(between == 0, terms, 0.0)

    def _check_quantiles(self, counts: Floats, above: Floats) -> None:
        counts = counts // self._step
        if (far := (above < 1e-10) & (counts > self._least)).any():
            _, errors, rounding = self._tail.estimate(np.minimum(counts[far] - 1, 1e100))
            _require_resolved(errors + rounding / 4, above[far])


def _require_resolved(errors: Floats, tails: Floats) -> None:
    if (errors > tails / 100).any():
        raise ConvergenceError("so far out, the tail is lost in rounding error")
