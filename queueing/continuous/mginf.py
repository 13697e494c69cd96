"""M/G/infinity: Poisson arrivals, with a server for each.

The number in service is Poisson, and in the steady state it depends only on the mean service
time.
"""

import math
from functools import cached_property

import numpy as np

from queueing import checks
from queueing.continuous.mg1 import service_time
from queueing.counts import CountDistribution
from queueing.errors import UnstableQueueError
from queueing.markov.poisson import PoissonCount
from queueing.model import Model
from queueing.times import Deterministic, TimeDistribution


class MGInf(Model):
    """Poisson arrivals that are all served at once, with any service time. Nobody waits.

    Parameters
    ----------
    arrival_rate : float
        Arrivals per unit of time.
    service : time distribution
        The service time, in that unit. Its mean must be finite.

    Attributes
    ----------
    load : float
        The work offered per unit of time, which is the mean number of busy servers.
    utilization, blocking : float
        The busy share of each of the infinitely many servers, and the share of arrivals that are
        lost. Both are 0.
    queue_length : CountDistribution
        The number in service in the steady state.
    wait, response : TimeDistribution
        A customer's time before its service, which is 0, and its time in the system.

    Examples
    --------
    The packets in flight on a path of 20 ms, at 1,000 packets a second:

    >>> from queueing import Deterministic, MGInf
    >>> print(MGInf(arrival_rate=1000, service=Deterministic(0.02)).queue_length.ppf(0.99))
    31.0
    """

    blocking = utilization = 0.0

    def __init__(self, *, arrival_rate: float, service: object) -> None:
        self.arrival_rate = checks.positive("arrival_rate", arrival_rate)
        self.service = service_time(service)
        if math.isinf(self.service.mean()):
            raise UnstableQueueError("a steady state needs a finite mean service time")
        self.load = self.arrival_rate * self.service.mean()

    @cached_property
    def queue_length(self) -> CountDistribution:
        """The number in service at a random instant of the steady state."""
        return PoissonCount(self.load)

    @cached_property
    def wait(self) -> TimeDistribution:
        """A customer's time before its service starts, which is always 0."""
        return Deterministic(0)

    @property
    def response(self) -> TimeDistribution:
        """A customer's time in the system, which is its service time."""
        return self.service

    def queue_length_at(self, time: float) -> CountDistribution:
        """The number in service at `time`, if there was nobody at time 0."""
        times = np.array([checks.non_negative("time", time)])
        stayed = self.service.mean() * self.service.residual_life().cdf(times)[0]
        return PoissonCount(self.arrival_rate * stayed)
