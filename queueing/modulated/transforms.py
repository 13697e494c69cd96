"""The transforms and moments of the MMPP/G/1 queue, in the notation of `spectral`.

With y the probabilities of an idle server in each state, and B the service's transform, the row
vectors of the workload and of the number in the system have the transforms

    V(s) = s y (s I + Q - s T(s) L)^-1,
    Y(z) = (z - 1) y A (z I - A)^-1, where A = B((1 - z) L - Q).

Moments from the series of V would cancel when the states change slowly. They come from its
Wiener-Hopf form, V(s) = y (I - R(s))^-1, where R is the transform of the ladder heights.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from queueing.continuous.search import decay_rate
from queueing.continuous.sums import RandomSum
from queueing.continuous.work import Work
from queueing.errors import ConvergenceError
from queueing.inversion.inverted import Transformed
from queueing.markov import ContinuousMarkovChain
from queueing.modulated.spectral import Spectrum, decays, idle_generator
from queueing.times import InputTime
from queueing.times.base import Complexes, Floats

_ENTRIES_AT_ONCE = 2**20


class ModulatedWork:
    """The steady state. `shares` is the share of time that the arrivals spend in each state."""

    def __init__(self, generator: Floats, shares: Floats, rates: Floats, service: InputTime):
        self._generator, self._shares, self._rates = generator, shares, rates
        self._service = service
        #: The Poisson stream of the same mean rate.
        self.poisson = Work([(float(shares @ rates), RandomSum(service))])
        idle = idle_generator(generator, rates, service)
        self._spectrum = Spectrum(idle).checked()
        # A heavy tail's transform is so steep at 0 that this eigenvalue must be exactly 0.
        self._spectrum.values[self._spectrum.values.real.argmax()] = 0
        when_idle = ContinuousMarkovChain(
            rates=np.maximum(idle - np.diag(idle.diagonal()), 0)
        ).stationary
        self._idle = (1 - self.poisson.load) * when_idle
        ladder = self._ladder(service.sf_laplace(decays(self._spectrum)))
        self._ladder_steps = np.linalg.inv(np.eye(rates.size) - ladder)
        if not np.abs(self._idle @ self._ladder_steps - shares).sum() < 1e-6:
            raise ConvergenceError("the bursts of the arrivals are too long beside one service")

    def _ladder(self, values: Complexes) -> Floats:
        return np.asarray(self._rates[:, None] * self._spectrum.matrix(values))

    @cached_property
    def decay(self) -> float:
        """The rate at which the workload's tail falls. Bursts make it slower than Poisson's."""

        def growth(x: Floats) -> Floats:
            tails = self._service.sf_laplace(-x).real[:, None, None]
            matrices = self._generator / x[:, None, None] + tails * np.diag(self._rates)
            return np.asarray(np.linalg.eigvals(matrices).real.max(axis=1))

        return decay_rate(growth, self.poisson.pole) if self.poisson.pole else 0.0

    def _in_blocks(self, function: Callable[[Complexes], Complexes], s: Complexes) -> Complexes:
        blocks = np.array_split(s, s.size * self._generator.size // _ENTRIES_AT_ONCE + 1)
        return np.concatenate([function(block) for block in blocks])

    def _busy(self, s: Complexes) -> Complexes:
        """V(s) - y, with a row for each s."""
        work = self._service.sf_laplace(s)[:, None] * self._rates
        moves = self._generator / s[:, None, None]
        matrices = moves + (1 - work)[..., None] * np.eye(self._rates.size)
        given = self._idle * work - self._idle @ moves
        # The sum of all equations replaces the first. Q drops out of it, so it is exact near 0.
        matrices[..., 0], given[:, 0] = 1 - work, work @ self._idle
        return np.asarray(np.linalg.solve(matrices.transpose(0, 2, 1), given[..., None])[..., 0])

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """For each state, the workload's first two moments times the state's probability."""
        service, p = self._service, decays(self._spectrum)
        first = second = np.full(p.size, math.inf)
        if math.isfinite(square := service.moment(2)):
            # The moment includes the far end of a heavy tail, which the transform leaves out.
            heights = self._ladder(np.where(p == 0, square / 2, service.excess_laplace(p)))
            first = self._shares @ heights @ self._ladder_steps
        if math.isfinite(cube := service.moment(3)):
            squares = _clear_of_zero(
                lambda s: (square / 2 - service.excess_laplace(s)) / s, cube / 6, p, cube / square
            )
            second = (first @ heights + self._shares @ self._ladder(squares)) @ self._ladder_steps
        return first, 2 * second

    def workload(self, weights: Floats) -> Transformed:
        """The workload as it is seen by an observer who comes at these rates in each state."""
        weights = weights / (self._shares @ weights)
        positive = float((self._shares - self._idle) @ weights)

        def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
            body = self._in_blocks(self._busy, s) @ weights
            return (positive - body) / s, body

        mean, square = (float(each[weights > 0] @ weights[weights > 0]) for each in self._moments)
        var = square - mean**2 if math.isfinite(square) else math.inf
        scale = self._service.mean()
        return Transformed(transforms, positive, mean, var, self.decay, scale, noise=1.0)

    def count_tail(self, s: Complexes) -> Complexes:
        """The sum of P(N > n) exp(-s n), for the number N in the system."""
        return self._in_blocks(self._count_tail, s)

    def _count_tail(self, s: Complexes) -> Complexes:
        gap = -np.expm1(-s)[:, None]
        spectrum = Spectrum(gap[..., None] * np.diag(self._rates) - self._generator).checked()
        # These are the eigenvalues of I - A.
        arriving = spectrum.values * self._service.sf_laplace(spectrum.values)
        terms = (self._idle @ spectrum.right) * spectrum.left.sum(axis=-1)
        busy = (terms * (1 - gap) * arriving / (gap - arriving)).sum(axis=-1)
        return np.asarray((self.poisson.load - busy) / gap[:, 0])

    def mean_pairs(self) -> float:
        """E[N (N - 1) / 2]: each pair is counted from its second arrival to its first departure.

        After an arrival, the rate of further arrivals is a sum of exponentials in time, one for
        each eigenvalue of Q. So the count needs the response's transform at those points.
        """
        service, (first, second) = self._service, self._moments
        if np.isinf(second).any():
            return math.inf
        chain = Spectrum(self._generator).checked()
        weights = (self._rates[:, None] * chain.right * (chain.left @ self._rates)).T
        means = first + self._shares * service.mean()
        squares = second + 2 * first * service.mean() + self._shares * service.moment(2)

        def excess(s: Complexes) -> Complexes:
            responses = (self._idle + self._busy(s)) * service.laplace(s)[:, None]
            tails = (self._shares - responses) / s[:, None]
            return np.asarray(((means - tails) * weights).sum(axis=1) / s)

        longest = float(squares @ self._rates / (means @ self._rates))
        return float(
            _clear_of_zero(excess, weights @ squares / 2, decays(chain), longest).sum().real
        )


def _clear_of_zero(
    function: Callable[[Complexes], Complexes], limit: Complexes | float, s: Complexes, time: float
) -> Complexes:
    """A transform that cancels near 0, where it is interpolated towards its known `limit`."""
    points = np.where(np.abs(s) * time < 3e-4, 3e-4 / time, s)
    return np.asarray(limit + (function(points) - limit) * s / points)
