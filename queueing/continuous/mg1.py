"""M/G/1: Poisson arrivals, singly or in batches, at one server with an unlimited buffer.

The results come from the Pollaczek-Khinchine transforms, by numerical inversion.
"""

from functools import cached_property, partial
from typing import Literal, get_args

import numpy as np

from queueing import checks, sequences, skinner
from queueing.continuous import busy
from queueing.continuous.customers import queue_length, served_in_busy_period
from queueing.continuous.exponentials import MD1Wait
from queueing.continuous.singular_parts import (
    remainder_accuracy,
    ripple_bandwidth,
    singular_parts,
    singular_reach,
)
from queueing.continuous.sums import RandomSum, add
from queueing.continuous.transient import workload_at
from queueing.continuous.work import Work
from queueing.counts import CountDistribution, CountLike, as_counts
from queueing.inversion.generating import power_series
from queueing.inversion.inverted import InvertedTime
from queueing.model import Model
from queueing.times import Exponential, InputTime, TimeDistribution, as_time
from queueing.times.base import Complexes, Floats

Method = Literal["auto", "filter", "bilinear", "poisson"]


def service_time(service: object, name: str = "service") -> InputTime:
    time = as_time(service, name)
    if not time.mean() > 0:
        raise ValueError(f"{name} must have a positive mean")
    return time


class MG1(Model):
    """Poisson arrivals at one server, with any service time and an unlimited buffer.

    Customers are served in order of arrival, except in `lcfs_wait`. All results but
    `workload_at` describe the steady state.

    Parameters
    ----------
    arrival_rate : float
        Arrivals per unit of time. With `batch`, it is the rate of batches.
    service : time distribution
        The service time of one customer. Results are in its unit.
    batch : int or count distribution, optional
        The number of customers that arrive together (M^X/G/1).
    method : {"auto", "filter", "bilinear", "poisson"}, optional
        A method of `queueing.sequences` for one result: "filter" for `queue_length`, and
        "bilinear" or "poisson" for `busy_period`. The other results stay as they are.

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
        The number in the system, the one in service included.
    workload, busy_period, idle_period, lcfs_wait, residual_service : TimeDistribution
        See each attribute.
    served_in_busy_period : CountDistribution
        The number of customers that one busy period serves.

    Raises
    ------
    UnstableQueueError
        If the load is 1 or more.

    Examples
    --------
    Packets of 1,500 bytes take 1.2 microseconds each at 10 Gbit/s.

    >>> from queueing import MG1, Deterministic
    >>> line = MG1(arrival_rate=750_000, service=Deterministic(1.2e-6))
    >>> print(f"{line.load:.2f} {line.wait.ppf(0.99):.3g} {line.queue_length.mean():.2f}")
    0.90 2.63e-05 4.95
    """

    blocking = 0.0

    def __init__(
        self, *, arrival_rate: float, service: object, batch: CountLike = 1, method: Method = "auto"
    ) -> None:
        if method not in get_args(Method):
            raise ValueError(f"method must be one of {', '.join(get_args(Method))}, got {method!r}")
        self.method = method
        self.arrival_rate = checks.positive("arrival_rate", arrival_rate)
        self.service = service_time(service)
        self._rate, self._job = self.arrival_rate, RandomSum(self.service)
        if not (type(batch) is int and batch == 1):
            sizes = as_counts(batch, "batch")
            checks.positive("the mean of batch", sizes.mean())
            checks.stable(self._rate * sizes.mean() * self.service.mean())
            # Empty batches are no arrivals at all.
            table = np.append(0.0, sizes.table(1e-30)[1:])
            self._rate *= float(table.sum())
            self._job = RandomSum(self.service, table / table.sum())
        self._work = Work([(self._rate, self._job)])
        self.load = self.utilization = checks.stable(self._work.load)

    @cached_property
    def queue_length(self) -> CountDistribution:
        """The number in the system, the one in service included, at a random instant."""
        if self.method == "filter":
            self._require_single('method="filter"')
            return sequences.queue_length_by_filter(arrival_rate=self._rate, service=self.service)
        return queue_length(self._work)

    @cached_property
    def workload(self) -> TimeDistribution:
        """The work in the system at a random instant: the wait of a batch's first customer."""
        inverted = partial(self._workload_plus, np.ones(1))
        shortest, longest = self.service.support()
        # Nearer to a load of 1, Lambert's W loses digits to its branch point.
        if shortest == longest and self._job.single and self.load < 0.995:
            return MD1Wait(self.load, longest, inverted)
        return inverted()

    @cached_property
    def wait(self) -> TimeDistribution:
        """A customer's time in the queue, before its service starts."""
        if self._job.single:
            return self.workload
        return self._workload_plus(self._job.above / self._job.above.sum())

    @cached_property
    def response(self) -> TimeDistribution:
        """A customer's time in the system: wait plus service."""
        return self._workload_plus(np.append(0.0, self._job.above) / self._job.above.sum())

    def _workload_plus(self, services: Floats) -> InvertedTime:
        """The workload, and then k more services with probability services[k]."""
        time, job, rate = self._work.workload(), self._job, self._rate
        if services.size > 1:
            time = add(time, RandomSum(self.service, services).transformed())

        def transform(s: Complexes, b: Complexes) -> Complexes:
            arriving = rate * (1 - power_series(job.counts, b))
            return (1 - self.load) * power_series(services, b) / (1 - arriving / s)

        stage_rate, degree = 2 * (rate + time.decay), job.counts.size - 1
        start = None
        if not services[0] and (least := self.service.support()[0]):
            start = least, (1 - self.load) * services[1] * float(self.service.cdf(least))
        return InvertedTime(
            time,
            remainder_accuracy(self.service)
            if job.single
            else self._work.accuracy(singular_parts_removed=False),
            parts=lambda: singular_parts(self.service, transform, rate=stage_rate, degree=degree),
            reach=singular_reach(self.service, degree),
            bandwidth=ripple_bandwidth(self.service, degree),
            start=start,
        )

    @cached_property
    def lcfs_wait(self) -> TimeDistribution:
        """The wait when the latest arrival is served next, and no service is interrupted."""
        self._require_single("lcfs_wait")
        return busy.lcfs_wait(self._work)

    @cached_property
    def busy_period(self) -> TimeDistribution:
        """From an arrival at an empty system until it is next empty."""
        if self.method == "bilinear" or self.method == "poisson":
            return sequences.busy_period_by_iteration(
                arrival_rate=self._rate,
                service=self.service,
                batch=self._job.counts,
                sequence=self.method,
            )
        return busy.busy_period(self._work)

    @cached_property
    def served_in_busy_period(self) -> CountDistribution:
        """The number of customers that one busy period serves."""
        return served_in_busy_period(self._work)

    @cached_property
    def idle_period(self) -> TimeDistribution:
        """From the end of a busy period to the start of the next."""
        return Exponential(mean=1 / self._rate)

    @cached_property
    def residual_service(self) -> TimeDistribution:
        """What is left of the service in progress, for an arrival that finds the server busy."""
        return self.service.residual_life()

    def workload_at(self, time: float, *, initial: float = 0.0) -> TimeDistribution:
        """The work in the system at `time`, given work `initial` at time 0."""
        time, initial = checks.non_negative("time", time), checks.non_negative("initial", initial)
        return workload_at(self._work, time, initial) or self.workload

    def wait_bounds(self, *, step: float) -> tuple[skinner.WaitBound, skinner.WaitBound]:
        """Waits in whole steps with lower.cdf <= wait.cdf <= upper.cdf, as (lower, upper).

        If `step` does not suit the queue another is used, and each bound's `step` says which.
        """
        self._require_single("wait_bounds")
        return skinner.mg1_wait_bounds(arrival_rate=self._rate, service=self.service, step=step)

    def _require_single(self, name: str) -> None:
        if not self._job.single:
            raise ValueError(f"{name} is for single arrivals, not for a batch")
