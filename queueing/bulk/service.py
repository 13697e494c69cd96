"""M/G^Y/1: Poisson arrivals, served in batches at instants a random time apart."""

import math
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.bulk.arrivals import arrival_table, table_size
from queueing.bulk.cepstrum import Walks, step_tails
from queueing.bulk.convolution import add_count, convolve
from queueing.bulk.heavy import HeavyTailedLength
from queueing.bulk.iteration import bulk_transient, left_by_iteration
from queueing.bulk.many import bulk_queue_lengths
from queueing.bulk.roots import left_by_roots
from queueing.counts import CountDistribution, CountLike, Tabulated, as_counts
from queueing.counts.base import LONGEST_TABLE, Floats
from queueing.errors import ConvergenceError
from queueing.lossless import Lossless
from queueing.times import as_time
from queueing.times.stages import Staged

_MOST_POLES = 6


class BulkService(Lossless):
    """M/G^Y/1: Poisson arrivals, of which up to `capacity` leave at each service instant.

    Parameters
    ----------
    arrival_rate : float or array_like
        Arrivals per unit of time. With an array, `queue_length` holds a queue for each rate, and
        `capacity` may also be a whole number or a row of probabilities for each queue.
    service : time distribution
        The time between service instants. They go on whether or not anyone waits.
    capacity : count distribution
        The most customers that one service takes. In other models this word is the size of the
        buffer; here the buffer is unlimited.
    method : {"cepstrum", "iteration", "roots"}, optional
        "cepstrum" suits every input. The others are independent checks on it, and raise
        ConvergenceError on the largest problems.

    Attributes
    ----------
    queue_length : CountDistribution
        The customers waiting just before a service instant. Unlike in other models, this is not an
        average over time, and nobody counts as in service.
    load, utilization, blocking : float
        The mean arrivals between two instants divided by the mean capacity, the share of the
        capacity that is used (the same number), and the share of arrivals that is lost (0).

    Examples
    --------
    >>> from queueing import BulkService, Exponential
    >>> queue = BulkService(arrival_rate=0.75, service=Exponential(mean=1), capacity=2)
    >>> queue.queue_length.sf([0, 1, 2]).round(6)
    array([0.5  , 0.25 , 0.125])
    """

    def __init__(
        self,
        *,
        arrival_rate: float | ArrayLike,
        service: object,
        capacity: CountLike,
        method: Literal["cepstrum", "iteration", "roots"] = "cepstrum",
    ) -> None:
        if method not in ("cepstrum", "iteration", "roots"):
            raise ValueError(f"method must be 'cepstrum', 'iteration' or 'roots', got {method!r}")
        self.method, self.service = method, as_time(service, "service")
        self.load: Any
        """Mean arrivals between service instants, over the mean capacity."""
        self._many = bool(np.ndim(arrival_rate))
        if self._many:
            checks.unmasked("arrival_rate", arrival_rate)
            self.queue_length = self._solve_many(np.asarray(arrival_rate), capacity)
            return
        self._rate = checks.positive("arrival_rate", arrival_rate)
        self._capacity = as_counts(capacity, "capacity")
        self._offered, mean_capacity = (
            self._rate * self.service.mean(),
            float(self._capacity.mean()),
        )
        self.load = checks.stable(self._offered / mean_capacity if mean_capacity else math.inf)

    @cached_property
    def queue_length(self) -> CountDistribution:
        """The number waiting just before a service instant, in the steady state."""
        if self._capacity.support()[1] <= LONGEST_TABLE or self._capacity.sf(2**16) < 1e-20:
            return self._length_with(self._capacity.table())
        # Capacities beyond any likely queue act alike, so their tail is gathered at a limit.
        limit, mean_capacity = 64, self._capacity.mean()
        while limit <= LONGEST_TABLE:
            rest = self._capacity.sf(limit - 1)
            table = np.append(self._capacity.pmf(np.arange(limit)), rest)
            if table @ np.arange(limit + 1) >= min(2 * self._offered, 0.999999 * mean_capacity):
                length = self._length_with(table)
                if rest < 1e-20 or rest * length.sf(limit) < 1e-20:
                    return length
            limit *= 2
        raise ConvergenceError(f"capacities above {LONGEST_TABLE} matter to this queue")

    def queue_length_after(self, services: int, *, initial: CountLike = 0) -> CountDistribution:
        """The number waiting `services` instants after one that found `initial` waiting."""
        if self._many:
            raise ValueError("the transient needs a single arrival_rate")
        return bulk_transient(
            arrivals=arrival_table(self.service, self._rate),
            capacity=self._capacity,
            services=services,
            initial=initial,
        )

    def _solve_many(self, rates: Floats, capacity: CountLike) -> CountDistribution:
        if self.method != "cepstrum" or rates.ndim != 1 or not rates.size:
            raise ValueError("many arrival rates must be a flat array, solved by the cepstrum")
        for extreme in rates.min(), rates.max():
            checks.positive("each arrival_rate", extreme)
        width = arrival_table(self.service, float(rates.max())).size
        arrivals = np.array([self.service.poisson_sequence(rate, width) for rate in rates])
        arrivals[arrivals < 1e-24] = 0
        lengths = bulk_queue_lengths(arrivals=arrivals, capacity=capacity)
        self.load = lengths.load
        return lengths

    def _length_with(self, capacity: Floats) -> CountDistribution:
        solve = partial(self._solve, capacity=np.trim_zeros(capacity, "b") / capacity.sum())
        if table_size(self.service, self._rate) is None:
            return HeavyTailedLength(self.service, self._rate, Tabulated(capacity), solve)
        return solve(arrival_table(self.service, self._rate))

    def _solve(self, arrivals: Floats, capacity: Floats) -> Tabulated:
        """The queue is what the last service left behind, plus the arrivals since."""
        steps, down = convolve(arrivals, capacity[::-1]), capacity.size - 1
        if not steps[down + 1 :].sum() > 1e-25:
            return Tabulated(arrivals)
        walks = Walks(*step_tails(steps[None], down))
        decay = float(walks.decay[0])
        if not decay > 1e-12:
            raise ConvergenceError(f"the load, {self.load:.15g}, is too close to 1")
        if self.method == "iteration":
            left = left_by_iteration(steps, down, decay)
        elif self.method == "roots":
            left = left_by_roots(steps, down, decay, self._poles())
        elif solved := next(walks.solve(), None):
            left = solved.probabilities[0]
        else:
            raise ConvergenceError("the queue is spread too widely for the largest FFT block")
        return Tabulated(add_count(left, decay, arrivals), math.exp(-decay))

    def _poles(self) -> Floats:
        """Of the arrivals' generating function, if they are few enough to multiply out safely."""
        time = self.service
        if isinstance(time, Staged) and time.stages * time.rates.size <= _MOST_POLES:
            return np.repeat(1 + time.rates / self._rate, time.stages)
        return np.zeros(0)
