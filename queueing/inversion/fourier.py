"""Laplace inversion by a windowed Fourier series that checks its own convergence.

The times between two powers of 2 (an octave) share one contour. That is a vertical line to the
right of every singularity, so nothing is assumed about the transform in the left half-plane. A
smooth window makes the series converge geometrically wherever the function is smooth, and the
difference between two windows measures the error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from queueing.errors import ConvergenceError
from queueing.times.base import Complexes, Floats
from queueing.times.harmonics import BLOCK, sum_over_harmonics

Transform = Callable[[Complexes], Complexes]

EPSILON = float(np.finfo(float).eps)
# The series repeats after this many times the end of the octave, damped to rounding level.
_PERIODS = 8
_DAMPING = -math.log(EPSILON)
_TILTS = np.append([1e-3, 0.1, 0.25], 1 - 0.5 ** np.arange(1, 11))
# With this many terms there are enough windows to extrapolate over.
_EXTRAPOLATE_FROM = 16 * BLOCK
# Weights that cancel errors in 1/N, 1/N^2 and 1/N^3 among sums of N, N/2, N/4 and N/8 terms.
_RICHARDSON = np.array([64, -56, 14, -1]) / 21


@dataclass(frozen=True)
class Accuracy:
    """The errors that an inversion aims for, and those at which it raises.

    Terms are added, up to `max_terms`, until the error is below both `absolute` and `relative`.
    An error that is still above `worst` raises.

    With `tail`, the function is positive and falls, so a relative error above 1000 * `worst`
    raises too. Other functions may touch zero, where no relative error can be met. With `rough`,
    the density has very many tiny jumps, which more terms would resolve only slowly, so less is
    asked of it.
    """

    absolute: float
    relative: float
    worst: float
    max_terms: int
    tail: bool = True
    rough: bool = False


class Tilt:
    """Exponential tilting: moves the contour left, to where a Chernoff bound is tightest.

    The error then falls with the function, so a far tail keeps its relative accuracy.
    """

    def __init__(self, transform: Transform = np.ones_like, decay: float = 0.0) -> None:
        self._transform, self._decay = transform, decay

    @cached_property
    def _logs(self) -> Floats:
        with np.errstate(all="ignore"):
            logs = np.log(np.abs(self._transform(-self._decay * _TILTS.astype(complex))) + 1e-300)
        return np.where(np.isnan(logs), np.inf, logs)

    def at(self, t: float) -> float:
        """How far to move the contour, for times near t."""
        if self._decay * t < 1:
            return 0.0
        return -self._decay * float(_TILTS[np.argmin(self._logs - self._decay * t * _TILTS)])


@dataclass
class _Octave:
    period: float
    abscissa: float
    wanted: int
    values: Complexes = field(default_factory=lambda: np.empty(0, dtype=complex))
    rounding: float = 0.0
    #: On a lattice, once the series is complete: the damped function at every point.
    table: Floats | None = None


def _window(terms: int) -> Floats:
    """Falls from 1 to 0 as the integral of a Kaiser-like bump. The constant term counts half."""
    x = (2 * np.arange(terms) + 1) / terms - 1
    bump = np.exp(35 * (np.sqrt(1 - x * x) - 1))
    window = np.cumsum(bump[::-1])[::-1] / bump.sum()
    window[0] = 0.5
    return np.asarray(window)


@lru_cache(maxsize=8)
def _windows(terms: int) -> Floats:
    """The longest window and the shorter ones that it is compared with, one to a row."""
    halvings = terms >= _EXTRAPOLATE_FROM
    lengths = [terms >> k for k in range(5)] if halvings else [terms, terms * 3 // 4]
    return np.array([np.pad(_window(length), (0, terms - length)) for length in lengths])


@dataclass
class Inverter:
    """The function of t > 0 that has this transform.

    `bandwidth(t)` is an angular frequency that the series must reach for its result to be valid.
    `noise` is the size of what cancelled in computing the transform. With `discrete`, the
    transform is the sum of f(n) exp(-s n), and times are whole numbers from 0 up.
    """

    transform: Transform
    accuracy: Accuracy
    tilt: Tilt = field(default_factory=Tilt)
    bandwidth: Callable[[float], float] = lambda t: 0.0
    noise: Callable[[Complexes], Floats | float] = lambda s: 0.0
    discrete: bool = False
    _octaves: dict[int, _Octave] = field(default_factory=dict, init=False)

    def __call__(self, t: Floats, known: Floats | float = 0.0) -> Floats:
        """The function plus `known`, or 0 where that is lost in rounding."""
        values, errors, rounding = self.estimate(t, known)
        worst = self.accuracy.worst
        allowed = np.minimum(worst, 1e3 * worst * np.abs(values) + 1e-14)
        failed = ~(errors <= (allowed if self.accuracy.tail else worst) + rounding)
        failed |= rounding / 16 > worst * np.maximum(np.abs(values), 1)
        if failed.any():
            raise ConvergenceError(
                f"the Laplace inversion did not converge: about {values[failed][0]:.3g} "
                f"with an error of {(errors + rounding)[failed][0]:.1g}"
            )
        return np.where(np.abs(values) > rounding / 4, values, 0.0)

    def estimate(self, t: Floats, known: Floats | float = 0.0) -> tuple[Floats, Floats, Floats]:
        """The function plus `known`, its truncation error, and a bound on its rounding error."""
        exponents = np.frexp(np.maximum(t, BLOCK - 1) if self.discrete else t)[1]
        values, errors, rounding = np.empty((3, t.size))
        pending = np.ones(t.size, dtype=bool)
        while wanted := sorted(set(exponents[pending].tolist())):
            # A call costs more than its points do, so all the shortest series are summed in one.
            shortest = [e for e in wanted if self._octave(e).wanted == BLOCK]
            for group in [shortest] * bool(shortest) + [[e] for e in wanted if e not in shortest]:
                member = (listed := np.array(group)).searchsorted(exponents) % len(group)
                rows = (pending & (listed[member] == exponents)).nonzero()[0]
                octaves = [self._octaves[exponent] for exponent in group]
                self._extend(octaves)
                values[rows], errors[rows], rounding[rows] = self._sum(
                    octaves, member[rows], t[rows]
                )
            floor = 1e-17 if self.accuracy.tail else 1e3 * rounding + 1e-17
            relative = self.accuracy.relative * np.abs(values + known) + floor
            pending &= errors > np.minimum(relative, self.accuracy.absolute) + rounding
            for exponent in set(exponents[pending].tolist()):
                octave = self._octaves[exponent]
                if octave.wanted < self.accuracy.max_terms:
                    octave.wanted = self._capped(2 * octave.wanted, octave.period)
                else:
                    pending &= exponents != exponent
        return values + known, errors, rounding

    def reaches(self, frequency: float, t: float) -> bool:
        """Whether the discrete series near t may have enough terms for this frequency."""
        period = _PERIODS * math.ldexp(1.0, math.frexp(t)[1])
        return min(frequency / math.pi, 0.5) * period <= self.accuracy.max_terms

    def before_zero(self, t: float) -> float:
        """What the series for times near t gives just before time 0, beyond rounding."""
        octave = self._octave(math.frexp(t)[1])
        self._extend([octave])
        terms = octave.values * _window(octave.wanted) * 2 / octave.period
        before = (terms @ np.exp(-100j / terms.size * np.arange(terms.size))).real
        return float(abs(before) - 1e-9 * np.abs(terms).sum())

    def _octave(self, exponent: int) -> _Octave:
        if exponent not in self._octaves:
            end = math.ldexp(1.0, exponent)
            period = _PERIODS * end
            abscissa = self.tilt.at(0.7 * end) + _DAMPING / period
            if abs(abscissa) < 2 / period:  # transforms tend to cancel at 0
                abscissa = 2 / period
            needed = self.bandwidth(end / 2) * period / np.pi
            if self.discrete:
                needed = period / 2 if end == BLOCK else min(needed, period / 2)
            # An oscillation too fast for `max_terms` is averaged out, so more terms would not help.
            reachable = BLOCK < needed <= self.accuracy.max_terms
            terms = 2 ** math.ceil(math.log2(needed)) if reachable else BLOCK
            self._octaves[exponent] = _Octave(period, abscissa, self._capped(terms, period))
        return self._octaves[exponent]

    def _capped(self, terms: int, period: float) -> int:
        """A discrete function has no frequencies above half its period."""
        complete = self.discrete and 2 * terms >= period
        return int(period) // 2 + 1 if complete else terms

    def _extend(self, octaves: list[_Octave]) -> None:
        """Evaluates the transform for octaves that lack the same terms."""
        if not (short := [octave for octave in octaves if octave.values.size < octave.wanted]):
            return
        lines = np.array([(octave.abscissa, 2j * np.pi / octave.period) for octave in short])
        s = (lines[:, :1] + lines[:, 1:] * np.arange(short[0].values.size, short[0].wanted)).ravel()
        values = self.transform(s).reshape(len(short), -1)
        sizes = (np.abs(values).ravel() + self.noise(s)).reshape(values.shape)
        if not np.isfinite(sizes).all():
            raise ConvergenceError("the transform is not finite on the inversion's contour")
        # Independent errors add as squares; this bounds that sum and cannot overflow.
        spreads = np.sqrt(sizes.max(axis=1)) * np.sqrt(sizes.sum(axis=1))
        for octave, part, spread in zip(short, values, spreads.tolist(), strict=True):
            octave.values = np.concatenate([octave.values, part]) if octave.values.size else part
            octave.rounding = math.hypot(octave.rounding, 16 * EPSILON * spread)
            if self.discrete and 2 * octave.wanted > octave.period:
                octave.table = np.fft.irfft(octave.values) * octave.period / 2

    def _sum(
        self, octaves: list[_Octave], member: NDArray[np.intp], t: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Each time by the series of octaves[member], which are all of one length."""
        table = np.array([(octave.period, octave.abscissa, octave.rounding) for octave in octaves])
        period, abscissa, rounding = table[member].T
        scale = 2 / period * np.exp(abscissa * t)
        if (complete := octaves[0].table) is not None:
            return scale * complete[t.astype(int)], np.zeros(t.shape), scale * rounding
        windows = _windows(octaves[0].wanted)
        windowed = windows * np.array([octave.values for octave in octaves])[:, None]
        sums = sum_over_harmonics(2 * np.pi / period * t, windowed, member)
        values, errors = sums[0], np.abs(sums[0] - sums[1])
        if len(windows) > _RICHARDSON.size:
            # Right at a corner the error is a power series in 1 / terms.
            fine, coarse = _RICHARDSON @ sums[:-1], _RICHARDSON @ sums[1:]
            better = 100 * np.abs(fine - coarse) < errors
            values = np.where(better, fine, values)
            errors = np.where(better, np.abs(fine - coarse), errors)
        return scale * values, scale * errors, scale * rounding
