"""G/G/1 on a fine grid, for times that are nearly constant or have a few narrow modes.

Paced traffic is the usual case. Its wait has too many steep steps for the meshes of `lindley`.
Here both times are moved to a grid in a way that keeps their means, and the maximum of that random
walk is found exactly. The grid is halved until two solutions agree. The sharpest features come from
customers who follow one that did not wait, and that part is computed from the original times.
"""

import math
from functools import cached_property

import numpy as np
import scipy

from queueing.continuous.lattice import on_grid
from queueing.continuous.measures import Measure, PositivePart, Sum
from queueing.continuous.rational import wait_decay
from queueing.continuous.walk import walk_maximum
from queueing.continuous.work import FEW_ATOMS
from queueing.errors import ConvergenceError
from queueing.times import Deterministic, InputTime, TimeDistribution
from queueing.times.atomic import Atomic
from queueing.times.base import Floats
from queueing.times.frozen import Frozen
from queueing.times.inputs import require_same

_FIRST_POINTS, _MAX_POINTS = 2**11, 2**17
# The limits on the length of a table and on the products in one convolution bound the work.
_MAX_TABLE, _MAX_PRODUCTS = 2**22, 2**31
# Halving the grid cuts the error by 4, so the error is about a third of the change.
_AIM, _WORST = 3e-6, 2e-5
# A step of the cdf that is narrower than the grid may be moved by this share of the typical wait.
_SHIFT = 2e-3
_MANY_PANELS = 500
_NEGLIGIBLE, _RESOLUTION = 1e-16, 1e-13


def suits_grid(interarrival: InputTime, service: InputTime) -> bool:
    """Whether the wait will have very many steps or corners.

    That is so if one time is a detailed histogram, or if both times have only modes that are narrow
    beside the spread of their difference.
    """
    for time in interarrival, service:
        bounded = isinstance(time, Frozen) and math.isfinite(time.support()[1])
        if bounded and time.survival.halves.size > _MANY_PANELS:
            return True
    spread = math.sqrt(interarrival.var() + service.var())
    return max(_width(interarrival), _width(service)) < 0.05 * spread < math.inf


def _width(time: InputTime) -> float:
    """One over the mean of the density. For a uniform time that is the length of its range."""
    if isinstance(time, Atomic):
        return 0.0
    measure = Measure(time.survival)
    t, weights = measure.points(np.empty(0))
    return 1 / max(float(weights @ np.abs(measure.density(t))), 1e-300)


def _end(time: InputTime) -> float:
    """A time with a negligible probability beyond it."""
    edges = time.survival.edges
    return float(edges[np.argmax(time.survival(edges) < _NEGLIGIBLE)])


def solve_on_grid(interarrival: InputTime, service: InputTime) -> "Grid | None":
    """The solution on the first grid that agrees with the one before.

    If none does, it is that on the finest grid, provided that it differs from the one before only
    by a small shift in time. Otherwise it is None.
    """
    decay = wait_decay(interarrival, service, service.decay)
    # A gap longer than any likely response time empties the queue whatever its length.
    longest_gap = min(_end(interarrival), _end(service) + 80 / max(decay, 1e-300))
    span, points = _end(service) + longest_gap, _FIRST_POINTS
    grids: list[Grid] = []
    while points <= _MAX_POINTS and 45 * points < _MAX_TABLE * span * decay:
        try:
            grids.append(Grid(interarrival, service, span / points, longest_gap))
        except ConvergenceError:
            break
        grids, points = grids[-2:], 2 * points
        if len(grids) == 2 and grids[1].agrees_with(grids[0], _AIM, shift=0.0):
            grids[1].resolved = True
            return grids[1]
    if len(grids) == 2 and grids[1].agrees_with(grids[0], _WORST, shift=_SHIFT):
        return grids[1]
    return None


class Grid:
    """The solution on multiples of `unit`, where the wait is `steps` of them.

    It is `resolved` once it is known to be accurate at every time, also within steep steps.
    """

    resolved = False

    def __init__(
        self, interarrival: InputTime, service: InputTime, unit: float, longest_gap: float
    ) -> None:
        self._interarrival, self._service, self.unit = interarrival, service, unit
        self._work = on_grid(service, unit, math.ceil(_end(service) / unit) + 1)
        require_same("mean", unit * float(self._work @ np.arange(self._work.size)), service.mean())
        self._moves, self._lowest = self._work_less_gap(longest_gap)
        if self._lowest + self._moves.size <= 1:
            raise ConvergenceError("the grid is too coarse for these times")
        self.steps = walk_maximum(self._moves, self._lowest)

    def _work_less_gap(self, longest_gap: float) -> tuple[Floats, int]:
        """The probabilities of a service less a gap, and the least value, in units."""
        if longest_gap > _MAX_TABLE * self.unit:
            raise ConvergenceError("the longest interarrival time spans too many grid points")
        gaps = on_grid(self._interarrival, self.unit, math.ceil(longest_gap / self.unit) + 1)
        work, down = np.trim_zeros(self._work, "f"), np.trim_zeros(gaps, "f")[::-1]
        if work.size * down.size > _MAX_PRODUCTS:
            raise ConvergenceError("the two times span too many grid points")
        # A direct convolution keeps the digits of small probabilities, which decide the tail.
        return np.convolve(work, down), self._work.size - work.size - gaps.size + 1

    def agrees_with(self, coarser: "Grid", error: float, shift: float) -> bool:
        """Whether the waits match within `error`, once times may move by `shift` typical waits."""
        wait, other, waiting = self.wait, coarser.wait, float(self.steps.sf(0))
        t = self.unit * np.unique(self.steps.isf(waiting * np.linspace(1e-3, 1, 150)))
        moved = shift * wait.mean() / max(waiting, 1e-300)
        ours, later = wait.sf(t), other.sf(t + moved)
        earlier = other.sf(t - moved) if shift else later
        close = (later - error <= ours).all() and (ours <= earlier + error).all()
        return bool(close) and math.isclose(wait.mean(), other.mean(), rel_tol=10 * error)

    @cached_property
    def _waits(self) -> Floats:
        return self.steps.table(1e-18)

    def _plus_wait(self, exact: Sum, table: Floats, lowest: int, sign: int = 1) -> "_GridSum":
        """A time, given both exactly and as a table from `lowest` up, plus sign * the wait."""
        later = np.append(0.0, self._waits[1:])[::sign]
        lowest -= later.size - 1 if sign < 0 else 0
        masses = scipy.signal.oaconvolve(later, table)
        return _GridSum(exact, float(self._waits[0]), masses, lowest, self.unit)

    @cached_property
    def wait(self) -> TimeDistribution:
        step = Sum(Measure(self._service.survival), Measure(self._interarrival.survival), -1)
        return PositivePart(
            self._plus_wait(step, self._moves, self._lowest),
            mean=self.unit * self.steps.mean(),
            var=self.unit**2 * self.steps.var(),
            resolution=_RESOLUTION,
        )

    @cached_property
    def response(self) -> TimeDistribution:
        service, wait = self._service, self.wait
        total: _GridSum | _AfterAtoms
        if isinstance(service, Atomic) and service.values.size <= FEW_ATOMS:
            total = _AfterAtoms(wait, service)
        else:
            alone = Sum(Measure(service.survival), Measure(Deterministic(0).survival), 1)
            total = self._plus_wait(alone, self._work, 0)
        return PositivePart(
            total,
            mean=wait.mean() + service.mean(),
            var=wait.var() + service.var(),
            support=(service.support()[0], math.inf),
            resolution=_RESOLUTION,
        )

    @cached_property
    def idle_period(self) -> TimeDistribution:
        arrival, service = self._interarrival, self._service
        moves, lowest = self._work_less_gap(_end(arrival))
        spare = Sum(Measure(arrival.survival), Measure(service.survival), -1)
        total = self._plus_wait(spare, moves[::-1], 1 - lowest - moves.size, sign=-1)
        given = float(total.sf(np.zeros(1))[0])
        mean = (arrival.mean() - service.mean()) / given
        return PositivePart(
            total,
            mean=mean,
            var=max(total.positive_square() / given - mean**2, 0.0),
            given=given,
            support=(0.0, arrival.support()[1] - service.support()[0]),
            resolution=_RESOLUTION,
        )


class _GridSum:
    """The distribution `exact` with weight `share`, plus `masses` spread over the grid's cells."""

    def __init__(self, exact: Sum, share: float, masses: Floats, lowest: int, unit: float) -> None:
        self._exact, self._share, self._unit = exact, share, unit
        # Only times from 0 up are asked for, and the point before 0 serves to interpolate there.
        self._masses = np.pad(masses[max(-1 - lowest, 0) :], (max(lowest + 1, 0), 1))
        self._points = unit * np.arange(-1.0, self._masses.size - 1)
        self._above = np.cumsum(self._masses[::-1])[::-1]

    def sf(self, t: Floats) -> Floats:
        spread = np.interp(t + self._unit / 2, self._points, self._above)
        return np.asarray(self._share * self._exact.sf(t) + spread)

    def pdf(self, t: Floats) -> Floats:
        spread = np.interp(t, self._points, self._masses) / self._unit
        return np.asarray(self._share * self._exact.pdf(t) + spread)

    def positive_square(self) -> float:
        spread = float(self._masses[1:] @ self._points[1:] ** 2)
        return self._share * self._exact.positive_square() + spread


class _AfterAtoms:
    """A time plus an independent one that takes few values."""

    def __init__(self, time: TimeDistribution, atoms: Atomic) -> None:
        self._time, self._atoms = time, atoms

    def sf(self, t: Floats) -> Floats:
        return np.asarray(self._time.sf(t[:, None] - self._atoms.values) @ self._atoms.weights)

    def pdf(self, t: Floats) -> Floats:
        return np.asarray(self._time.pdf(t[:, None] - self._atoms.values) @ self._atoms.weights)
