"""G/G/1 by solving Lindley's integral equation, when neither time has a rational transform.

One step adds a service and takes off an interarrival time. The continuous one of the two goes
first, giving the `halfway` variable. Its sf and the wait's are polynomials on two meshes, which
are refined where the series have not died out (a discontinuous Galerkin method).
"""

import math
from functools import cached_property

import numpy as np
import scipy

from queueing.continuous.galerkin import TERMS, Shift
from queueing.continuous.measures import Measure, PositivePart, Sum, idle_time, resample
from queueing.continuous.rational import wait_decay
from queueing.continuous.sums import RandomSum
from queueing.continuous.work import FEW_ATOMS, Work
from queueing.errors import ConvergenceError
from queueing.inversion.inverted import NUMERICAL, InvertedTime
from queueing.times import Deterministic, InputTime, TimeDistribution
from queueing.times.atomic import Atomic
from queueing.times.base import Floats
from queueing.times.piecewise import Piecewise, quadrature

_ABSOLUTE, _RELATIVE, _FLOOR = 1e-7, 1e-5, 1e-19
# When the panels run out, errors up to this many times the aim are still accepted.
_SLACK = 50
_MAX_PANELS = 300
# The work grows as the cube of the panels. This many take about a tenth of a second.
_QUICK_PANELS = 100
_MAX_ROUNDS = 60


class Lindley:
    """At least one of the two times must be continuous.

    With `quick`, the meshes stay small, and it raises unless they reach the full accuracy.
    """

    def __init__(self, interarrival: InputTime, service: InputTime, *, quick: bool = False) -> None:
        self._interarrival, self._service = interarrival, service
        self._drift = interarrival.mean() - service.mean()
        self._sign = -1 if isinstance(service, Atomic) else 1
        self._smooth, self._other = (service, interarrival)[:: self._sign]
        self._first, self._second = Measure(self._smooth.survival), Measure(self._other.survival)
        self._smoothing = float(np.ptp(self._smooth.ppf([0.25, 0.75])))
        decay = wait_decay(interarrival, service, service.decay)
        # Far out, rounding errors outweigh the drift of one step, so the mesh ends early.
        furthest = max(1e8 * service.mean(), 1e4 * self._drift)
        while self._asymptote_error(furthest) > _ABSOLUTE and furthest < 1e11 * self._drift:
            furthest *= 4
        self._end = min(55 / max(decay, 1e-300) + service.isf(1e-3), furthest)
        if self._asymptote_error(self._end) > _SLACK * _ABSOLUTE:
            raise ConvergenceError("the tails of the two times are too heavy for this load")
        self._solve(*((_QUICK_PANELS, 1) if quick else (_MAX_PANELS, _SLACK)))

    def _asymptote_error(self, t: float) -> float:
        """About how far the spread of the interarrival time moves the asymptote at t."""
        excess = float(self._service.excess(np.array([t]))[0])
        if (tail := excess / (self._drift + excess)) < _ABSOLUTE:
            return 0.0
        spread = float(self._interarrival.excess_laplace(1 / t).real) / t
        return tail * spread / (self._drift + excess)

    def _asymptote(self, t: Floats) -> Floats:
        """So far out, only the mean of the interarrival time matters: they may as well be Poisson.

        Where such a wait is rare, it comes from one very long service (Pakes).
        """
        excess = self._service.excess(t)
        tail = excess / (self._drift + excess)
        if (common := tail > _ABSOLUTE).any():
            tail[common] = self._poisson_wait.sf(t[common])
        return tail

    @cached_property
    def _poisson_wait(self) -> TimeDistribution:
        work = Work([(1 / self._interarrival.mean(), RandomSum(self._service))])
        return InvertedTime(work.workload(), NUMERICAL)

    def _meshes(self) -> tuple[Floats, Floats]:
        def doublings(reach: float) -> Floats:
            least = min(self._smoothing, self._service.mean(), reach) / 4
            return np.append(0.0, least * 2.0 ** np.arange(math.ceil(math.log2(reach / least))))

        low, high = self._smooth.support()
        ends = self._sign * np.array([low, high] if math.isfinite(high) else [low])
        waits = doublings(self._end)
        if self._sign > 0:
            halfway = np.append(low + waits, ends)
        else:
            reach = float(self._first.edges[-1])
            halfway = np.concatenate([waits - low, -low - doublings(reach - low), ends, [-reach]])
        if isinstance(self._other, Atomic) and self._other.values.size <= FEW_ATOMS:
            corners = np.add.outer(ends, -self._sign * self._other.values).ravel()
            waits = np.append(waits, corners[corners > 0])
            halfway = np.append(halfway, np.add.outer(ends, corners[corners > 0]))
        return self._closed(waits), self._closed(halfway)

    def _closed(self, edges: Floats) -> Floats:
        """Ends a mesh with one panel past `_end`, on which the asymptote is taken as given."""
        edges = np.unique(np.append(edges[edges < self._end], [self._end, 2 * self._end]))
        return edges[np.diff(edges, prepend=-np.inf) > 1e-11 * np.abs(edges)]

    def _solve(self, panels: int, slack: float) -> None:
        waits, halfway = self._meshes()
        there, back = Shift(self._first, self._sign), Shift(self._second, -self._sign)
        # Before each mesh the sf is 1, on a panel that reaches past any shift.
        before = -4 * (self._end + self._first.edges[-1] + self._second.edges[-1])
        far = resample(self._asymptote, waits[-2:], TERMS).series[0]
        for _ in range(_MAX_ROUNDS):
            first = there.matrix(halfway[:-1], np.append(before, waits))
            second = back.matrix(waits[:-1], np.append(before, halfway))
            inner = slice(TERMS, -TERMS)
            given = first[:, 0] + first[:, -TERMS:] @ far
            system = np.eye(len(second)) - second[:, inner] @ first[:, inner]
            known = second[:, 0] + second[:, -TERMS:] @ far + second[:, inner] @ given
            factors = scipy.linalg.lu_factor(system)
            wait = scipy.linalg.lu_solve(factors, known)
            # One step of refinement makes the small coefficients of the tail accurate too.
            wait += scipy.linalg.lu_solve(factors, known - system @ wait)
            middle = (given + first[:, inner] @ wait).reshape(-1, TERMS)
            wait = wait.reshape(-1, TERMS)
            # Customers who do not wait put a copy of the smooth time into `halfway`, with all
            # its corners. That is added back exactly, so only the rest need be resolved.
            empty = 1 - float(wait[0] @ (-1.0) ** np.arange(TERMS))
            rest = middle - empty * first[:, 0].reshape(-1, TERMS)
            wait_errors = self._errors(waits, wait, wait, self._smoothing)
            errors = np.maximum(
                self._errors(halfway, middle, middle, self._smoothing),
                self._errors(halfway, rest, middle, 1e-4 * self._smoothing),
            )
            worst = max(wait_errors.max(), errors.max())
            if worst <= 1 or max(waits.size, halfway.size) >= panels:
                break
            waits = _refined(waits, wait, wait_errors, panels)
            halfway = _refined(halfway, middle, errors, panels)
        else:
            worst = math.inf
        if not worst <= slack:
            raise ConvergenceError("the wait has too many corners to resolve")
        self._wait = self._extended(Piecewise(waits[:-1], wait))
        smooth = self._first if self._sign > 0 else self._first.mirrored()
        body = Piecewise(halfway[:-1], rest)
        edges = np.union1d(body.edges, np.clip(smooth.edges, halfway[0], self._end))
        self._halfway = self._extended(resample(lambda t: body(t) + empty * smooth.sf(t), edges))

    def _errors(self, edges: Floats, series: Floats, whole: Floats, blur: float) -> Floats:
        """Each panel's error over its allowance. Errors narrower than `blur` count for less."""
        widths, size = np.diff(edges[:-1]), np.abs(whole[:, 0])
        rounding = 1e-13 * size * widths / self._drift * (edges[:-2] > 0)
        allowed = np.minimum(_ABSOLUTE, _RELATIVE * size + _FLOOR) + rounding
        last = np.maximum(np.abs(series[:, -1]), np.abs(series[:, -2]) / 8)
        return np.asarray(last * np.minimum(widths / blur, 1) / allowed)

    def _extended(self, body: Piecewise) -> Measure:
        """Continues a solution with the asymptote, as far as the service time reaches."""
        doublings = math.ceil(math.log2(max(self._service.survival.edges[-1] / self._end, 2)))
        edges = self._end * 2.0 ** np.arange(doublings + 1)
        tail = resample(self._asymptote, edges, body.series.shape[1])
        edges = np.append(body.edges[:-1], edges)
        return Measure(Piecewise(edges, np.vstack([body.series, tail.series])))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        def integral(survival: Piecewise, power: int, end: float) -> float:
            edges = np.unique(np.minimum(survival.edges, end))
            t, weights = quadrature(edges[:-1], edges[1:], 2 * TERMS)
            return float(np.sum(weights * survival(t) * t**power))

        service, moments = self._service, []
        copied = float(service.survival.edges[-1])
        for order in 1, 2:
            if math.isinf(whole := service.moment(order + 1) / (order + 1)):
                moments.append(math.inf)
                continue
            # A tail that goes on as a power has some of its moment beyond the copy.
            beyond = whole - integral(service.survival, order, copied)
            beyond = beyond / self._drift if not beyond < 1e-9 * whole else 0.0
            moments.append(order * integral(self._wait.survival, order - 1, math.inf) + beyond)
        mean, second = max(moments[0], 0.0), moments[1]
        return mean, max(second - mean**2, 0.0) if math.isfinite(second) else math.inf

    @cached_property
    def wait(self) -> TimeDistribution:
        mean, var = self._moments
        return PositivePart(Sum(self._halfway, self._second, -self._sign), mean=mean, var=var)

    @cached_property
    def response(self) -> TimeDistribution:
        service = self._service
        if not isinstance(service, Atomic):
            total = Sum(self._halfway, Measure(Deterministic(0).survival), 1)
        elif service.values.size > FEW_ATOMS:
            total = Sum(self._wait, self._second, 1)
        else:
            edges = np.unique(np.maximum(np.add.outer(self._halfway.edges, service.values), 0))
            exact = resample(
                lambda t: self._halfway.sf(t[:, None] - service.values) @ service.weights,
                np.union1d(0.0, edges),
            )
            total = Sum(Measure(exact), self._second, 1)
        mean, var = np.add(self._moments, (service.mean(), service.var())).tolist()
        return PositivePart(total, mean=mean, var=var, support=(service.support()[0], math.inf))

    @cached_property
    def idle_period(self) -> TimeDistribution:
        if self._sign > 0:
            difference = Sum(self._second, self._halfway, -1)
        else:
            difference = Sum(self._halfway.mirrored(), self._second, -1)
        return idle_time(self._interarrival, self._service, difference)


def _refined(edges: Floats, series: Floats, errors: Floats, panels: int) -> Floats:
    """Splits the worst panels: near one end if the series points to a singularity there."""
    worst = np.argsort(-errors)[: max(panels - edges.size, 0)]
    worst = worst[errors[worst] > max(1, errors.max() / 1e3)]
    last = series[worst, -3:]
    slow = np.abs(last[:, 2]) > 0.3 * np.abs(last[:, 0])
    side = np.sign(last[:, 0] * last[:, 1]) + np.sign(last[:, 1] * last[:, 2])
    return np.union1d(edges, edges[worst] + np.diff(edges)[worst] * (0.5 + 0.125 * side * slow))
