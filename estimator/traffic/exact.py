"""One link's model, solved by `queueing` at the very loads that are asked about.

Random arrivals at one line are the M/G/1/K queue, whose packet times have a gamma distribution with
the variance that gives the fitted dispersion. Other traffic is solved by the slotted solvers, and
then cut off at the buffer as the table's waits are. Loads outside the solvers' range, and any that
they cannot converge on, are read from the table.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

import queueing
from estimator.arrays import Floats, Ints
from estimator.delay.distribution import LEVELS
from estimator.delay.quantiles import LOG_TAILS
from estimator.traffic.model import Models
from estimator.traffic.shapes import INDEPENDENT, LOADS, SHAPES
from estimator.traffic.waits import ALL_LEVELS, solved_waits

# A dispersion this near to 1 is that of packets of one size. Below it, arrivals are not random.
_ONE_SIZE = 0.03
# Within these bounds, an M/G/1/K queue is solved in under a second.
_LOAD_RANGE, _MOST_PACKETS = (1e-3, 10), 20_000


class _Solution(NamedTuple):
    waits: Floats
    backlog: Floats
    blocking: float


class _SolvedModels(Models):
    def waits(self, load: Floats, levels: slice = ALL_LEVELS) -> Floats:
        waits = np.array(super().waits(load, levels))
        for index, solution in self._solutions(load):
            waits[index] = solution.waits[levels]
        return waits

    def backlog(self, load: Floats, waits: Floats) -> Floats:
        backlog = super().backlog(load, waits)
        if self.queues.copies == 1:
            for index, solution in self._solutions(load):
                backlog[index] = solution.backlog
        return backlog

    def loss(self, load: Floats) -> Floats:
        loss = np.array(super().loss(load))
        if np.isfinite(self.queues.longest_wait):
            for index, solution in self._solutions(load):
                loss[index] = solution.blocking
        return loss

    def _shape_waits(self, shape: Ints | int, load: Floats, levels: slice) -> Floats:
        waits = np.array(super()._shape_waits(shape, load, levels))
        for index, each in np.ndenumerate(load):
            if LOADS[0] <= each <= LOADS[-1]:
                with contextlib.suppress(queueing.ConvergenceError):
                    # What is solved here hardly changes with the load, so near loads share it.
                    waits[index] = solved_waits(SHAPES[int(shape)], round(each, 3))[levels]
        return waits

    def _solutions(self, load: Floats) -> Iterator[tuple[tuple[int, ...], _Solution]]:
        """The M/G/1/K queue at each of the loads for which it is the model."""
        variance = float(self.single + self.burst) - 1
        if self.shape != INDEPENDENT or self.queues.servers > 1 or variance < -_ONE_SIZE:
            return
        for index, each in np.ndenumerate(load):
            longest_wait = self.queues.longest_wait
            if np.isinf(longest_wait):
                longest_wait = self._transient_limit(load[index])
            if _LOAD_RANGE[0] <= each <= _LOAD_RANGE[1] and longest_wait < _MOST_PACKETS:
                with contextlib.suppress(queueing.ConvergenceError):
                    yield index, _solve(float(each), variance, round(float(longest_wait)) + 1)


def solved(models: Models) -> Models:
    """One link's model in the form that solves for its waits, in place of reading the table."""
    return _SolvedModels(models.queues, models.shape, models.single, models.burst)


@functools.lru_cache(256)
def _solve(load: float, variance: float, capacity: int) -> _Solution:
    service: object = queueing.Deterministic(1)
    if variance > _ONE_SIZE:
        service = scipy.stats.gamma(1 / variance, scale=variance)
    queue = queueing.MG1K(arrival_rate=load, service=service, capacity=capacity)
    packets = np.arange(-1, capacity + 1)
    log_tails = -np.log(np.maximum(queue.queue_length.sf(packets), 1e-300))
    backlog = np.maximum(np.interp(LOG_TAILS, log_tails, packets), 0)
    return _Solution(np.asarray(queue.wait.ppf(LEVELS)), backlog, queue.blocking)
