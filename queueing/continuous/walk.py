"""G/G/1 when both times take finitely many values.

The wait is the maximum of a random walk whose steps are a service less an interarrival time. On
a lattice, Wiener-Hopf factoring gives that maximum exactly.
"""

import math
from functools import cached_property

import numpy as np
import scipy

from queueing.continuous.lattice import LatticeTime, common_unit, multiples_of
from queueing.continuous.rational import wait_decay
from queueing.counts import Tabulated
from queueing.errors import ConvergenceError
from queueing.times import TimeDistribution
from queueing.times.atomic import Atomic
from queueing.times.base import Floats

_MAX_POINTS = 2**16
_MAX_FFT = 2**22
_MAX_PAIRS = 2**20


def walk_maximum(steps: Floats, lowest: int) -> Tabulated:
    """The all-time maximum of a walk that moves by lowest + k with probability steps[k].

    Wiener-Hopf factoring by cepstrum. The roots at 1 and at the tail's decay rate are divided
    out first, so the work does not grow with the load.
    """
    moves = lowest + np.arange(steps.size)
    # 1 - steps(z), over 1 - 1 / z
    below, above = np.cumsum(steps) - steps, np.cumsum(steps[::-1])[::-1]
    once = np.where(moves > 0, -above, below)

    def balance(rate: float) -> float:
        return float(once @ np.exp(rate * (moves - moves[-1])))

    high = 1 / moves[-1]
    while balance(high) > 0:
        high *= 2
    rate = scipy.optimize.brentq(balance, 0, high, xtol=1e-300, rtol=1e-15)
    tilted = once * np.exp(rate * moves)
    twice = np.where(moves < 0, np.cumsum(tilted), tilted - np.cumsum(tilted[::-1])[::-1])

    # Other roots can lie very near either of those two, so the contour goes half way between.
    twice, halfway = twice * np.exp(-rate / 2 * moves), steps * np.exp(rate / 2 * moves)

    size = 2 ** math.ceil(math.log2(8 * steps.size))
    while size <= _MAX_FFT:
        spectrum, direct = (
            np.fft.rfft(np.roll(np.pad(terms, (0, size - terms.size)), lowest))
            for terms in (twice, halfway)
        )
        # At high frequencies the quotient is tiny, and keeps its digits only if divided there.
        turns = -2j * np.pi * np.arange(spectrum.size) / size
        roots = np.expm1(turns - rate / 2) * np.expm1(-turns - rate / 2)
        np.divide(1 - direct, roots, out=spectrum, where=np.abs(roots * spectrum[0]) > 1)
        logs = np.log(np.abs(spectrum)) + 1j * np.unwrap(np.angle(spectrum))
        cepstrum = np.fft.irfft(logs)
        if np.abs(cepstrum[3 * size // 8 : 5 * size // 8]).max() < 1e-13:
            cepstrum[0] = cepstrum[size // 2 :] = 0
            n = np.arange(min(size // 2, int(46 / rate) + moves[-1] + 1))
            factor = np.fft.irfft(np.exp(-np.fft.rfft(cepstrum)))[: n.size]
            table = np.maximum(np.cumsum(factor * np.exp(rate / 2 * n)), 0) * np.exp(-rate * n)
            total = table.sum() + table[-1] / math.expm1(rate)
            return Tabulated(table / total, tail_ratio=math.exp(-rate))
        size *= 2
    raise ConvergenceError("the steps of the walk are too close to a coarser lattice")


class Walk:
    """The wait is `steps` times `unit`.

    That is exact if the differences of the times are multiples of one unit. If not, `unit` is the
    spacing of a fine grid.
    """

    def __init__(self, interarrival: Atomic, service: Atomic) -> None:
        self._interarrival, self._service = interarrival, service
        longest = float(service.values[-1])
        # A gap longer than any likely response time empties the queue whatever its length.
        decay = wait_decay(interarrival, service, service.decay)
        gaps = _merged(np.minimum(interarrival.values, longest + 80 / decay), interarrival.weights)
        moves = difference(service, gaps)
        unit = common_unit(moves.values, _MAX_POINTS)
        self._exact = unit is not None
        self.unit = unit or float(np.abs(moves.values).max()) / _MAX_POINTS
        try:
            self.steps = self._maximum(moves)
        except ConvergenceError:
            # Few values at a high load. On this grid the cepstrum is sure to die out in time.
            self._exact, self.unit = False, max(300 / (decay * _MAX_FFT), 2 * self.unit)
            if self.unit > moves.std() / 100:
                raise
            self.steps = self._maximum(moves)

    def _maximum(self, moves: Atomic) -> Tabulated:
        lowest = math.floor(moves.values[0] / self.unit + 1e-9)
        shifted = Atomic(moves.values - lowest * self.unit, moves.weights)
        return walk_maximum(multiples_of(shifted, self.unit), lowest)

    @cached_property
    def _moves(self) -> Atomic:
        return difference(self._service, self._interarrival)

    @cached_property
    def wait(self) -> TimeDistribution:
        on_grid = LatticeTime(self.steps, self.unit)
        if self._exact:
            return on_grid
        return _AfterExactStep(on_grid, LatticeTime(self.steps, self.unit, self._moves))

    @cached_property
    def response(self) -> TimeDistribution:
        return LatticeTime(self.steps, self.unit, self._service)

    @cached_property
    def idle_period(self) -> TimeDistribution:
        moves = self._moves
        gaps = _merged(-moves.values[moves.values < 0], moves.weights[moves.values < 0])
        waits = np.arange(min(gaps.values[-1] / self.unit, self.steps.isf(1e-18)) + 1)
        chances = self.steps.pmf(waits)
        if gaps.values.size * waits.size <= 8 * _MAX_PAIRS:
            values = np.subtract.outer(gaps.values, waits * self.unit).ravel()
            weights = np.outer(gaps.weights, chances).ravel()
        else:
            # Those who did not wait leave the largest atoms, which keep their exact places.
            unit = max(self.unit, float(gaps.values[-1]) / (4 * _MAX_POINTS))
            chances_later = np.append(0.0, chances[1:])
            later = multiples_of(Atomic(waits * self.unit, chances_later), unit)[::-1]
            spread = np.convolve(multiples_of(gaps, unit), later) * chances_later.sum()
            values = np.append(gaps.values, unit * (np.arange(spread.size) + 1 - later.size))
            weights = np.append(gaps.weights * chances[0], spread)
        idle = values > 1e-9 * self.unit
        return _merged(values[idle], weights[idle])


def difference(first: Atomic, second: Atomic) -> Atomic:
    """first - second: every pair if there are few enough, else on a grid."""
    if first.values.size * second.values.size <= _MAX_PAIRS:
        values = np.subtract.outer(first.values, second.values).ravel()
        return _merged(values, np.outer(first.weights, second.weights).ravel())
    both = np.append(first.values, second.values)
    unit = common_unit(both, _MAX_POINTS) or float(both.max()) / _MAX_POINTS
    down = multiples_of(second, unit)[::-1]
    weights = np.asarray(np.convolve(multiples_of(first, unit), down))
    return _merged(unit * np.arange(1.0 - down.size, weights.size + 1 - down.size), weights)


def _merged(values: Floats, weights: Floats) -> Atomic:
    """Joins values that differ only by rounding, and drops impossible ones."""
    order = np.argsort(values[weights > 0])
    values, weights = values[weights > 0][order], weights[weights > 0][order]
    firsts = np.flatnonzero(np.diff(values, prepend=-np.inf) > 1e-13 * np.abs(values).max())
    return Atomic(values[firsts], np.add.reduceat(weights, firsts))


class _AfterExactStep(TimeDistribution):
    """A wait on a grid, after one more step of Lindley's recursion with the exact times.

    That step moves the largest atoms from the grid to their true places.
    """

    def __init__(self, on_grid: TimeDistribution, stepped: TimeDistribution) -> None:
        self._on_grid, self._stepped = on_grid, stepped

    def mean(self) -> float:
        return self._on_grid.mean()

    def var(self) -> float:
        return self._on_grid.var()

    def _pdf(self, t: Floats) -> Floats:
        return np.zeros(t.shape)

    def _cdf(self, t: Floats) -> Floats:
        return np.asarray(self._stepped.cdf(t))

    def _sf(self, t: Floats) -> Floats:
        return np.asarray(self._stepped.sf(t))
