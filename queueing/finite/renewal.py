"""The renewal equations that level crossing gives, solved without subtraction.

Their solutions rise or fall geometrically, and would overflow in a long buffer. So the equations
are tilted: term n is multiplied by exp(n * decay), with the decay at which the solution levels off.
"""

import numpy as np

from queueing.bulk.cepstrum import logarithm
from queueing.errors import ConvergenceError
from queueing.times.base import Floats

_MOST_PRODUCTS = 2e10


def renewal_decay(kernel: Floats) -> float:
    """The d for which the sum of kernel[k - 1] * exp(k * d) is 1, by Newton's method."""
    logs, powers = logarithm(kernel), np.arange(1.0, kernel.size + 1)
    # No term exceeds 1 at the root. From that bound the convex function converges monotonically.
    decay = float((-logs / powers).min())
    for _ in range(200):
        terms = np.exp(logs + decay * powers)
        gap = np.log(terms.sum())
        decay -= float(gap * terms.sum() / (terms @ powers))
        if gap < 1e-12:
            return decay
    raise ConvergenceError("the rate at which the queue's tail falls was not found")


def tilt(terms: Floats, decay: float) -> Floats:
    """Term k times exp((k + 1) * decay), without the negligible terms at the end."""
    tilted = np.exp(logarithm(terms) + decay * np.arange(1, terms.size + 1))
    return np.asarray(tilted[: np.flatnonzero(tilted >= 1e-22 * tilted.max())[-1] + 1])


def solve_renewal(sources: Floats, kernel: Floats, size: int) -> Floats:
    """The first terms of x[n] = sources[n] + kernel[0] x[n - 1] + kernel[1] x[n - 2] + ...

    The response to one impulse doubles in length at each step, by two convolutions. Once the
    solution is constant over the length of the kernel, it stays so.
    """
    if size * min(size, kernel.size) > _MOST_PRODUCTS and size < 64 * kernel.size:
        raise ConvergenceError("the buffer is too long for a service time with this long a tail")
    impulse = np.ones(1)
    while (done := impulse.size) < size:
        if done > 2 * kernel.size and np.ptp(impulse[-2 * kernel.size :]) < 1e-12 * impulse[-1]:
            break
        wanted = min(done, size - done)
        recent = impulse[-kernel.size :]
        inflow = np.convolve(recent, kernel[: done + wanted])[recent.size - 1 :][:wanted]
        impulse = np.append(impulse, np.convolve(inflow, impulse[:wanted])[:wanted])
    terms = np.convolve(sources[:size], impulse)[: impulse.size]
    return np.append(terms, np.full(size - terms.size, terms[-1]))
