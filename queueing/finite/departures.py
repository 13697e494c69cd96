"""The Markov chain of the number that a departure leaves behind in an M/G/1/K queue."""

import math

import numpy as np

from queueing.finite.renewal import renewal_decay, solve_renewal, tilt
from queueing.markov.tails import at_least
from queueing.times import InputTime
from queueing.times.base import Floats
from queueing.times.piecewise import quadrature

# Terms past the capacity. For most service times the rest is then negligible.
_EXTRA_TERMS = 100


class Departures:
    """The steady state at departures. A is the number of arrivals during one service."""

    def __init__(self, rate: float, service: InputTime, capacity: int) -> None:
        self.rate, self.service, self.capacity = rate, service, capacity
        above = service.poisson_tail(rate, capacity + _EXTRA_TERMS)
        #: P(A > k), for k up to a little past the capacity.
        self.above = above
        negligible = above[-1] <= 1e-20 * above[capacity - 1]
        beyond = 0.0 if negligible else _arrivals_beyond(rate, service, above.size)
        #: E[max(A - k, 0)].
        self.overflow: Floats = at_least(above) + beyond
        #: The probability that a departure leaves 0, 1, ..., capacity - 1 behind. Admitted
        #: arrivals find the same distribution.
        self.left = self._balance(float(service.laplace(rate).real))
        #: The probability that a service starts with 1, 2, ... in the system.
        self.starts = self.left[1:].copy() if capacity > 1 else np.zeros(1)
        self.starts[0] += self.left[0]
        #: The mean number of arrivals that are lost during one service.
        self.lost = float(self.starts @ self.overflow[capacity - 1 :: -1][: self.starts.size])

    def _balance(self, none: float) -> Floats:
        """Solve left[n] P(A = 0) = left[0] P(A >= n) + sum of left[i] P(A > n - i), 0 < i < n."""
        size = self.capacity - 1
        if none < 1e-3:
            # This keeps its relative accuracy where a numerical transform does not.
            none = float(self.service.poisson_sequence(self.rate, 1)[0])
        if not size or none < 1e-100:
            return np.append(np.zeros(size), 1.0)
        sources, kernel, decay = self.above[:size] / none, self.above[1 : size + 1] / none, 0.0
        # The terms grow by at most 1 / P(A = 0) each, so a short buffer needs no tilt.
        if kernel[0] and (size > 256 or none**size < 1e-150):
            decay = renewal_decay(kernel)
            sources, kernel = tilt(sources, decay), tilt(kernel, decay)
        terms = np.append(1.0, solve_renewal(sources, kernel, size))
        terms *= np.exp(-decay * (np.arange(size + 1) - (size if decay < 0 else 0)))
        return np.asarray(terms / terms.sum())


def _arrivals_beyond(rate: float, service: InputTime, count: int) -> float:
    """E[max(A - count, 0)]: the arrivals in the service that remains after arrival `count`.

    The time of that arrival has a gamma distribution, which is integrated over.
    """
    root = math.sqrt(count)
    grid = np.linspace(max(root - 7, 0.01), root + 7, 57) ** 2
    edges = np.union1d(grid, np.clip(rate * service.survival.edges, grid[0], grid[-1]))
    x, weights = (array.ravel() for array in quadrature(edges[:-1], edges[1:], 8))
    weights = weights * np.exp((count - 1) * np.log(x / count) - (x - count))
    return rate * float(weights @ service.excess(x / rate) / weights.sum())
