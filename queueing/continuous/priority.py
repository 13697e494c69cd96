"""M/G/1 with non-preemptive (head-of-line) priority.

A class's wait is the work that it finds ahead, extended by the more urgent work that arrives
meanwhile. Its transform is inverted numerically.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from queueing import checks
from queueing.continuous.mg1 import service_time
from queueing.continuous.sums import RandomSum
from queueing.continuous.work import Work
from queueing.inversion.inverted import InvertedTime, Transformed
from queueing.model import Model
from queueing.times import TimeDistribution
from queueing.times.base import Complexes


class PriorityMG1(Model):
    """Classes of Poisson arrivals at one server, with strict priority.

    The server takes the longest-waiting customer of the most urgent class present, and never
    interrupts a service. All results describe the steady state.

    Parameters
    ----------
    arrival_rates : sequence of float
        The arrivals per unit of time of each class, the most urgent first.
    services : sequence of time distributions
        The service time of each class, in the same order. Results are in their unit.

    Attributes
    ----------
    load : float
        The work offered per unit of time by all classes.
    utilization : float
        The share of the time that the server is busy. It equals `load`, as nothing is lost.
    blocking : float
        The share of arrivals that are lost, which is 0.
    waits : tuple of TimeDistribution
        For each class, a customer's time before its service starts.

    Raises
    ------
    UnstableQueueError
        If the load is 1 or more.

    Examples
    --------
    >>> from queueing import Deterministic, PriorityMG1
    >>> queue = PriorityMG1(arrival_rates=[0.2, 0.6], services=[Deterministic(1)] * 2)
    >>> [round(wait.mean(), 3) for wait in queue.waits]
    [0.5, 2.5]
    """

    blocking = 0.0

    def __init__(self, *, arrival_rates: Sequence[float], services: Sequence[object]) -> None:
        listed = np.ndim(arrival_rates) == 1 and isinstance(services, Sequence)
        if not listed or not 0 < len(services) == len(arrival_rates):
            raise ValueError("arrival_rates and services must each list every class once")
        self._streams = [
            (
                checks.positive("each of arrival_rates", rate),
                RandomSum(service_time(service, "each of services")),
            )
            for rate, service in zip(arrival_rates, services, strict=True)
        ]
        self._work = Work(self._streams)
        self.load = self.utilization = checks.stable(self._work.load)

    @cached_property
    def waits(self) -> tuple[TimeDistribution, ...]:
        """For each class, a customer's time in the queue in the steady state."""
        return tuple(self._wait(rank) for rank in range(len(self._streams)))

    def _wait(self, rank: int) -> TimeDistribution:
        """The work found ahead, stretched by the more urgent work that arrives meanwhile."""
        urgent, ahead = Work(self._streams[:rank]), Work(self._streams[: rank + 1])
        behind, idle = Work(self._streams[rank + 1 :]), 1 - self.load

        def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
            root = urgent.root(s)
            queued = ahead.sf_laplace(root)
            tail = self._work.excess_laplace(root) / (1 - urgent.sf_laplace(root))
            return tail / (1 - queued), (behind.sf_laplace(root) + idle * queued) / (1 - queued)

        # What is found ahead is the workload of those classes plus, at times, the rest of a
        # less urgent service.
        queue, free = ahead.workload(), 1 - ahead.load
        blocking, second = behind.moment(2) / (2 * free), behind.moment(3) / (3 * free)
        var = queue.var + (second - blocking**2 if np.isfinite(second) else np.inf)
        moments = urgent.clearing_moments(queue.mean + blocking, var)
        reach = np.array([min(urgent.branch[0], ahead.pole, 0.9999 * behind.decay)])
        decay = float(reach[0] * (1 - urgent.growth(reach)[0]))
        time = Transformed(transforms, self.load, *moments, decay, self.load / self._work.rate)
        accuracy = self._work.accuracy(singular_parts_removed=False)
        return InvertedTime(time, accuracy, bandwidth=urgent.bandwidth)
