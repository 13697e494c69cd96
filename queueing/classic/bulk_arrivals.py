"""M/M/1 with arrivals in batches, by a level-crossing recursion that only adds."""

from functools import cached_property

import numpy as np

from queueing import checks
from queueing.classic.stage_time import response_behind, wait_behind
from queueing.counts import CountLike, Tabulated
from queueing.lossless import Lossless
from queueing.markov.batches import batch_table, with_mean
from queueing.markov.tails import at_least, normalized, renewal, tabulate
from queueing.times import TimeDistribution


class BulkArrivals(Lossless):
    """M^X/M/1: Poisson arrivals of batches at one exponential server.

    Parameters
    ----------
    arrival_rate : float
        Batches per unit of time.
    batch : count distribution
        The customers in a batch.
    service_rate : float
        Customers per unit of time that the busy server serves.

    Attributes
    ----------
    queue_length : CountDistribution
        The number in the system at a random time, which is also what a batch finds.
    wait, response : TimeDistribution
        The time before service starts, and the wait plus the service, first come first served.
    load, utilization, blocking : float
        The offered load, the busy share of a server, and the share of arrivals that is lost.

    Examples
    --------
    >>> from queueing import BulkArrivals
    >>> round(BulkArrivals(arrival_rate=0.25, batch=2, service_rate=1).response.mean(), 6)
    3.0
    """

    def __init__(self, *, arrival_rate: float, batch: CountLike, service_rate: float) -> None:
        self.arrival_rate = checks.non_negative("arrival_rate", arrival_rate)
        self.service_rate = checks.positive("service_rate", service_rate)
        self._batch, mean = with_mean("batch", batch)
        checks.positive("the mean of batch", mean)
        self.throughput = self.arrival_rate * mean
        self.load = checks.stable(self.throughput / self.service_rate)

    @cached_property
    def queue_length(self) -> Tabulated:
        # The queue passes n + 1 on the way down as often as a customer takes that place.
        ahead = self.seen_by_arrivals
        table = np.append(1 - self.load, self.load * ahead.probabilities)
        return normalized(table, ahead.tail_ratio)

    @cached_property
    def seen_by_arrivals(self) -> Tabulated:
        """The number ahead of a customer, those of its own batch included."""
        larger = at_least(batch_table(self._batch)[0])[1:]
        kernel = larger * self.arrival_rate / self.service_rate
        return tabulate(lambda size: renewal(larger, kernel, size), len(larger))

    @cached_property
    def wait(self) -> TimeDistribution:
        return wait_behind(self.seen_by_arrivals, 1, self.service_rate)

    @cached_property
    def response(self) -> TimeDistribution:
        return response_behind(self.seen_by_arrivals, 1, self.service_rate)
