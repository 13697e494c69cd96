"""G/G/1: one server, with independent interarrival and service times of any distribution.

This module chooses the method. It is the roots of Lindley's equation if either time is made of
equal stages (`rational`), a random walk on a lattice if both take finitely many values (`walk`),
a fine grid for paced traffic (`grid`), and Lindley's integral equation otherwise (`lindley`).
"""

import contextlib
import math
from functools import cache, cached_property
from typing import Literal, Protocol

from queueing import checks, sequences, skinner
from queueing.continuous import in_system
from queueing.continuous.grid import Grid, solve_on_grid, suits_grid
from queueing.continuous.lindley import Lindley
from queueing.continuous.measures import Measure, Sum, idle_time
from queueing.continuous.mg1 import MG1, service_time
from queueing.continuous.rational import StagedArrivals, StagedService
from queueing.continuous.walk import Walk, difference
from queueing.counts import CountDistribution, Tabulated
from queueing.errors import ConvergenceError
from queueing.model import Model
from queueing.times import Deterministic, InputTime, TimeDistribution, as_time
from queueing.times.atomic import Atomic
from queueing.times.stages import Staged

# With more stages than this, powers of the roots underflow.
_MAX_STAGES = 200


class _Solution(Protocol):
    @property
    def wait(self) -> TimeDistribution: ...

    @property
    def response(self) -> TimeDistribution: ...

    @property
    def idle_period(self) -> TimeDistribution: ...


def interarrival_time(interarrival: object) -> InputTime:
    time = as_time(interarrival, "interarrival")
    if not 0 < time.mean() < math.inf:
        raise ValueError(f"interarrival must have a positive, finite mean, got {time.mean()}")
    return time


class GG1(Model):
    """One server with an unlimited buffer, and independent times of any distribution.

    Customers are served in order of arrival. All results describe the steady state.

    Parameters
    ----------
    interarrival : time distribution
        The time from one arrival to the next.
    service : time distribution
        The service time, in the same unit. Results are in that unit too.
    method : {"auto", "cepstrum"}, optional
        With "cepstrum", `wait` comes from the bilinear transform of `queueing.sequences`.

    Attributes
    ----------
    load : float
        The work offered per unit of time.
    utilization : float
        The share of the time that the server is busy. It equals `load`, as nothing is lost.
    blocking : float
        The share of arrivals that are lost, which is 0.
    wait, response : TimeDistribution
        A customer's time before its service starts, and until it ends.
    queue_length : CountDistribution
        The number in the system at a random instant, the one in service included.
    idle_period : TimeDistribution
        The time for which the server stays idle.

    Raises
    ------
    UnstableQueueError
        If the load is 1 or more.

    Examples
    --------
    >>> from queueing import GG1, Deterministic, Exponential
    >>> queue = GG1(interarrival=Deterministic(1.25), service=Exponential(mean=1))
    >>> print(queue.wait.sf(0).round(4))
    0.6286
    """

    blocking = 0.0

    def __init__(
        self, *, interarrival: object, service: object, method: Literal["auto", "cepstrum"] = "auto"
    ) -> None:
        if method not in ("auto", "cepstrum"):
            raise ValueError(f"method must be auto or cepstrum, got {method!r}")
        self.method = method
        self.interarrival = interarrival_time(interarrival)
        self.service = service_time(service)
        self.load = self.utilization = checks.stable(self.service.mean() / self.interarrival.mean())

    @cached_property
    def wait(self) -> TimeDistribution:
        """A customer's time in the queue, before its service starts."""
        if self.method == "cepstrum":
            return sequences.wait_by_cepstrum(interarrival=self.interarrival, service=self.service)
        return self._solution.wait

    @cached_property
    def response(self) -> TimeDistribution:
        """A customer's time in the system: wait plus service."""
        return self._solution.response

    @cached_property
    def idle_period(self) -> TimeDistribution:
        """From a departure that leaves the system empty to the next arrival."""
        return self._solution.idle_period

    @cached_property
    def queue_length(self) -> CountDistribution:
        """The number in the system, the one in service included, at a random instant."""
        solution, arrival = self._solution, self.interarrival
        if isinstance(solution, MG1):
            return solution.queue_length
        if isinstance(solution, _NoWait):
            return Tabulated([1 - self.load, self.load])
        wait = solution.wait
        tail: in_system.Tail
        if isinstance(solution, StagedService):
            tail = in_system.GeometricTail(arrival, solution.wait)
        elif isinstance(solution, Walk | Grid):
            areas = in_system.areas_on_lattice(solution.steps, solution.unit)
            tail = in_system.GridTail(arrival, wait, areas)
        else:
            tail = in_system.GridTail(
                arrival, wait, in_system.FittedAreas(wait, self.service.mean())
            )
        return in_system.NumberInSystem(self.load, self.load + wait.mean() / arrival.mean(), tail)

    def wait_bounds(self, *, step: float) -> tuple[skinner.WaitBound, skinner.WaitBound]:
        """Waits in whole steps with lower.cdf <= wait.cdf <= upper.cdf, as (lower, upper).

        If `step` does not suit the queue another is used, and each bound's `step` says which.
        """
        return skinner.gg1_wait_bounds(
            interarrival=self.interarrival, service=self.service, step=step
        )

    @cached_property
    def _solution(self) -> _Solution:
        arrival, service = self.interarrival, self.service
        if _never_waits(arrival, service):
            return _NoWait(arrival, service)
        if isinstance(arrival, Atomic) and isinstance(service, Atomic):
            return Walk(arrival, service)
        if isinstance(arrival, Staged) and arrival.stages == arrival.rates.size == 1:
            return MG1(arrival_rate=arrival.rates[0], service=service)
        # Where the roots cannot be verified, the next method takes over.
        if isinstance(service, Staged) and service.stages <= _MAX_STAGES:
            with contextlib.suppress(ConvergenceError):
                return StagedService(arrival, service)
        if isinstance(arrival, Staged) and arrival.stages <= _MAX_STAGES:
            with contextlib.suppress(ConvergenceError):
                return StagedArrivals(arrival, service)
        return _solve_numerically(arrival, service)


def _solve_numerically(interarrival: InputTime, service: InputTime) -> _Solution:
    """Tries the grid and the integral equation, beginning with the one that suits the times.

    The equation takes many seconds to use up its largest meshes. So where the grid is likely to
    succeed, which it also is for two bounded times, the equation first gets only small ones.
    """
    on_grid = cache(lambda: solve_on_grid(interarrival, service))
    grid_first = suits_grid(interarrival, service)
    if grid_first and (grid := on_grid()) and grid.resolved:
        return grid
    if grid_first or math.isfinite(interarrival.support()[1] + service.support()[1]):
        with contextlib.suppress(ConvergenceError):
            return Lindley(interarrival, service, quick=True)
        if (grid := on_grid()) and (grid_first or grid.resolved):
            return grid
    try:
        return Lindley(interarrival, service)
    except ConvergenceError as error:
        if grid := on_grid():
            return grid
        raise ConvergenceError(f"{error}: `wait_bounds` may still bound the wait") from None


def _never_waits(interarrival: InputTime, service: InputTime) -> bool:
    shortest = interarrival.support()[0]
    return bool(service.sf(shortest * (1 + 1e-13)) < 1e-200)


class _NoWait:
    """The solution where no service is longer than the shortest interarrival time."""

    def __init__(self, interarrival: InputTime, service: InputTime) -> None:
        self._interarrival = interarrival
        self.wait, self.response = Deterministic(0), service

    @property
    def idle_period(self) -> TimeDistribution:
        arrival, service = self._interarrival, self.response
        if isinstance(arrival, Atomic) and isinstance(service, Atomic):
            gaps = difference(arrival, service)
            idle = gaps.values > 1e-13 * arrival.mean()
            return Atomic(gaps.values[idle], gaps.weights[idle])
        spare = Sum(Measure(arrival.survival), Measure(service.survival), -1)
        return idle_time(arrival, service, spare)
