"""N*D/D/1: periodic sources with random phases at one server, by the Benes formula.

Times are in service times here. With N sources of period P, the work exceeds x with probability

    sum over x < n <= N of C(N, n) p^n (1 - p)^(N - n - 1) (P - N + x) / P,  where p = (n - x) / P.
"""

from functools import cached_property

import numpy as np
import scipy

from queueing import checks
from queueing.constant.mdc import constant_time
from queueing.counts import Tabulated
from queueing.errors import UnstableQueueError
from queueing.lossless import Lossless
from queueing.markov.tails import NEGLIGIBLE, normalized
from queueing.times import Deterministic, TimeDistribution
from queueing.times.base import Floats
from queueing.times.shifted import Shifted

MOST_SOURCES = 100_000


class NDD1(Lossless):
    """N*D/D/1: sources that each send one packet a period, such as voice calls, on one link.

    The sources' phases are independent and uniform. Any one set of phases repeats the same waits
    for ever, so the results are averages over the phases. A load of exactly 1 is allowed.

    Parameters
    ----------
    sources : int
        The number of sources, at most 100,000.
    period : float
        The time between two packets of one source.
    service : float or Deterministic
        The time that one packet takes to send.

    Attributes
    ----------
    queue_length : CountDistribution
        The packets in the system at a random time.
    workload : TimeDistribution
        The time needed to send those packets.
    wait, response : TimeDistribution
        A packet's time before its service starts, and the wait plus the service.
    load, utilization, blocking : float
        The offered load, the busy share of the server, and the share of arrivals lost (0).

    Examples
    --------
    >>> from queueing import NDD1
    >>> calls = NDD1(sources=100, period=0.020, service=0.00016)
    >>> print(f"{calls.load:.1f} {calls.wait.ppf(0.999):.6f}")
    0.8 0.001688
    """

    def __init__(self, *, sources: int, period: float, service: object) -> None:
        self.sources = checks.whole("sources", sources, 1)
        if self.sources > MOST_SOURCES:
            raise ValueError(f"sources must be at most {MOST_SOURCES}, got {sources}")
        self.period = checks.positive("period", period)
        self.service = Deterministic(constant_time("service", service))
        load = self.sources * self.service.value / self.period
        if load > 1 + 1e-14:
            raise UnstableQueueError(f"the load is {load:.6g}: periodic sources need at most 1")
        self.load = min(load, 1.0)

    def _work_of(self, sources: int) -> TimeDistribution:
        if not sources:
            return Deterministic(0)
        return _PeriodicWork(sources, self.sources / self.load, self.service.value)

    @cached_property
    def workload(self) -> TimeDistribution:
        """The work in the system at a random time."""
        return self._work_of(self.sources)

    @cached_property
    def wait(self) -> TimeDistribution:
        """A packet's time in the queue, which is the workload of the other sources."""
        return self._work_of(self.sources - 1)

    @cached_property
    def response(self) -> TimeDistribution:
        """A packet's time in the system: wait plus service."""
        return Shifted(self.wait, self.service.value)

    @cached_property
    def queue_length(self) -> Tabulated:
        """The packets in the system at a random time: the workload, rounded up to packets."""
        above = [1.0]
        while above[-1] > NEGLIGIBLE:
            above.append(float(self.workload.sf((len(above) - 1) * self.service.value)))
        return normalized(np.maximum(-np.diff(above, append=0), 0))


class _PeriodicWork(TimeDistribution):
    """The work of `sources` sources, whose period is `period` times the service time."""

    def __init__(self, sources: int, period: float, service: float) -> None:
        self._sources, self._period, self._service = sources, period, service
        self._n = n = np.arange(1.0, sources)
        self._log_binomials = -scipy.special.betaln(n + 1, sources - n + 1) - np.log(sources + 1)
        # The moments are those of M/D/1, with each power of the load replaced by one of these.
        self._powers = np.cumprod(np.arange(sources, 0, -1) / period)

    def support(self) -> tuple[float, float]:
        return 0.0, self._sources * self._service

    def mean(self) -> float:
        return self._service * float(self._powers.sum()) / 2

    def var(self) -> float:
        square = self._powers @ (np.arange(self._sources) / 2 + 1 / 3)
        return self._service**2 * float(square) - self.mean() ** 2

    def _typical(self) -> float:
        return max(self.mean(), self._service)

    def _tail_and_density(self, t: float) -> tuple[float, float]:
        count, period = self._sources, self._period
        x = min(t / self._service, count)
        n = self._n[int(x) :]
        busy, free, spare = (n - x) / period, (period - n + x) / period, period - count + x
        logs = self._log_binomials[int(x) :] + n * np.log(busy) + (count - n - 1) * np.log(free)
        terms = np.exp(logs) / period
        slopes = spare / period * (n / busy - (count - n - 1) / free) - 1
        # The term in which all sources have sent is simpler, and has no 0 / 0 at a load of 1.
        last = (count - x) / period
        tail = spare * terms.sum() + last**count
        return tail, (terms @ slopes + count / period * last ** (count - 1)) / self._service

    def _sf(self, t: Floats) -> Floats:
        return np.array([self._tail_and_density(each)[0] for each in t])

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)

    def _pdf(self, t: Floats) -> Floats:
        return np.array([self._tail_and_density(each)[1] for each in t])
