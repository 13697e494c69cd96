"""The work that Poisson streams bring to one server, as a compound Poisson process.

Its transform gives the workload (Pollaczek-Khinchine), the decay rates of the tails, and the
root of the busy period's functional equation.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from queueing.continuous.lattice import NEGLIGIBLE_DAMPING, common_unit
from queueing.continuous.search import contraction_root, decay_rate, peak
from queueing.continuous.singular_parts import is_regular
from queueing.continuous.sums import RandomSum
from queueing.inversion.fourier import Accuracy
from queueing.inversion.inverted import EXACT, MANY_ATOMS, NONSMOOTH, NUMERICAL, Transformed
from queueing.times.atomic import Atomic
from queueing.times.base import Complexes, Floats
from queueing.times.frozen import Frozen

_SCAN = 4096
#: Samples with more distinct values than this count as many.
FEW_ATOMS = 16
#: Samples are on a lattice if they are multiples of one unit, none more than this many.
MAX_LATTICE = 4096


class Work:
    """Any number of independent Poisson streams, each a rate and the time that one job takes."""

    def __init__(self, streams: Sequence[tuple[float, RandomSum]]) -> None:
        self.streams = streams
        self.rate = sum(rate for rate, _ in streams)
        self.load = self.moment(1)
        self.decay = min((job.time.decay for _, job in streams), default=math.inf)

    def moment(self, order: int) -> float:
        """Rate times the moment of a job: a cumulant of the work in unit time."""
        return sum(rate * job.moment(order) for rate, job in self.streams)

    def _total(self, s: Complexes, term: Callable[[RandomSum, Complexes], Complexes]) -> Complexes:
        terms = [rate * term(job, s) for rate, job in self.streams] or [np.zeros_like(s)]
        return sum(terms[1:], terms[0])

    def laplace(self, s: Complexes) -> Complexes:
        return self._total(s, RandomSum.laplace)

    def sf_laplace(self, s: Complexes) -> Complexes:
        return self._total(s, RandomSum.sf_laplace)

    def excess_laplace(self, s: Complexes) -> Complexes:
        return self._total(s, RandomSum.excess_laplace)

    def growth(self, x: Floats) -> Floats:
        """`sf_laplace` at -x. It rises from the load, and is 1 at the `pole`."""
        return self.sf_laplace(-x.astype(complex)).real

    @cached_property
    def _beyond_pole(self) -> float:
        """An upper bound on `pole`: `growth` is convex, so it passes 1 before its tangent at 0."""
        return min(self.decay, 2.02 * (1 - self.load) / self.moment(2) or math.inf)

    @cached_property
    def pole(self) -> float:
        """The rate at which the tail of the workload decays, from just below."""
        return decay_rate(self.growth, self._beyond_pole)

    @cached_property
    def branch(self) -> tuple[float, float]:
        """Minus `root` at its branch point, and minus that point: the busy period's decay rate."""
        if not self.streams:
            return math.inf, math.inf
        return peak(lambda x: x * (1 - self.growth(x)), self._beyond_pole)

    def root(self, s: Complexes) -> Complexes:
        """s + rate * (1 - busy period's transform).

        Work x, with all that arrives until it is cleared, takes a time with transform
        exp(-x root(s)).
        """
        if not self.streams:
            return s
        return contraction_root(
            lambda x, s: x * (1 - self.sf_laplace(x)) - s,
            s,
            s + self.rate,
            leftmost=-self.branch[0],
            scale=self.rate,
            whole=self.atoms.size > FEW_ATOMS,
        )

    def workload(self) -> Transformed:
        """The work in the system in the steady state, by Pollaczek and Khinchine."""
        idle = 1 - self.load

        def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
            tail = self.sf_laplace(s)
            return self.excess_laplace(s) / (1 - tail), idle * tail / (1 - tail)

        mean = self.moment(2) / (2 * idle)
        var = mean**2 + self.moment(3) / (3 * idle)
        return Transformed(transforms, self.load, mean, var, self.pole, self.load / self.rate)

    def clearing_moments(self, mean: float, var: float) -> tuple[float, float]:
        """Mean and variance of the time to clear work with these moments, and all that follows."""
        idle = 1 - self.load
        added = mean * self.moment(2) / idle**3 if self.streams else 0.0
        return mean / idle, var / idle**2 + added

    @cached_property
    def atoms(self) -> Floats:
        """The values of the service times that are not continuous."""
        times = [job.time for _, job in self.streams]
        return np.concatenate([[], *(time.values for time in times if isinstance(time, Atomic))])

    def accuracy(self, *, singular_parts_removed: bool) -> Accuracy:
        """What an inversion of transforms built on this work can reach."""
        nonsmooth = self.atoms.size and not singular_parts_removed
        if nonsmooth and (self.atoms.size > FEW_ATOMS or not common_unit(self.atoms, MAX_LATTICE)):
            return MANY_ATOMS
        if any(isinstance(job.time, Frozen) for _, job in self.streams):
            return NUMERICAL
        return NONSMOOTH if nonsmooth else EXACT

    @cached_property
    def _may_ripple(self) -> bool:
        return any(not job.single or is_regular(job.time) for _, job in self.streams)

    @cached_property
    def _ripples(self) -> tuple[Floats, Floats]:
        """The frequencies at which sums of jobs oscillate, and the rates at which they fade."""
        shift = -self.branch[0]
        pace = float(self.laplace(np.array([shift + 0j])).real[0])
        frequencies = np.array([2 * np.pi * pace])
        if self.atoms.size:
            longest = self.atoms.max()
            frequencies = frequencies + 0.25 * max(1 / longest, pace / 20) * np.arange(_SCAN)
        heights = np.abs(self.laplace(shift + 1j * frequencies)) / pace
        sharp = heights > 0.3
        return frequencies[sharp], -pace * np.log(heights[sharp])

    def bandwidth(self, t: float) -> float:
        """The frequency of the strongest ripple in the length of a busy period of about t."""
        if not self._may_ripple:
            return 0.0
        frequencies, fading = self._ripples
        alive = fading * t < NEGLIGIBLE_DAMPING
        weakness = fading[alive] * t + np.log(frequencies[alive])
        return float(frequencies[alive][weakness.argmin()]) if alive.any() else 0.0
