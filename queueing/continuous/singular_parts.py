"""The singular parts of a wait or response time: its atoms, jumps and corners.

They are read from the expansion of the transform at high frequency and have closed forms. With
them subtracted, the Fourier series of the remainder converges quickly.
"""

from collections.abc import Callable, Iterator

import numpy as np

from queueing.inversion.fourier import Accuracy
from queueing.inversion.inverted import EXACT, NUMERICAL, ROUGH
from queueing.inversion.parts import SAME_TIME, Part, residual_of, share_of, staged_atoms
from queueing.times import InputTime
from queueing.times.atomic import Atomic
from queueing.times.base import Complexes, Floats
from queueing.times.frozen import Frozen
from queueing.times.stages import Staged

# What is left after this many orders has a density with three continuous derivatives.
_ORDERS = 5
_CIRCLE = 32
_MAX_PAIRS = 2**21
_MAX_LATER_SUMS = 2**16


def sums_of(time: Atomic, budget: int, pairs: int = 0) -> Iterator[tuple[Floats, Floats]]:
    """Values and probabilities of the sum of 1, 2, ... copies, while they fit the budget.

    The sum of two may have up to `pairs` values instead.
    """
    values, weights = time.values, time.weights
    yield values, weights
    limit = max(pairs, budget)
    while values.size * time.values.size <= limit:
        sums = np.add.outer(values, time.values).ravel()
        order = np.argsort(sums)
        sums = sums[order]
        firsts = np.flatnonzero(np.diff(sums, prepend=-1) > SAME_TIME * sums)
        values = sums[firsts]
        weights = np.add.reduceat(np.outer(weights, time.weights).ravel()[order], firsts)
        yield values, weights
        limit = budget


def remainder_accuracy(service: InputTime) -> Accuracy:
    """What an inversion can reach once `singular_parts` are taken out."""
    if isinstance(service, Frozen):
        return NUMERICAL
    return ROUGH if isinstance(service, Atomic) and service.values.size**2 > _MAX_PAIRS else EXACT


def singular_reach(service: InputTime, degree: int = 1) -> float:
    """Past this time every corner is of so high an order that it does no harm."""
    return 8 * degree * service.support()[1]


def is_regular(service: InputTime) -> bool:
    """Whether sums of such services can cluster near multiples of the mean.

    Times of up to three stages vary too much for that.
    """
    return not isinstance(service, Staged) or service.stages > 3


def ripple_bandwidth(service: InputTime, degree: int = 1) -> Callable[[float], float]:
    """A function of t: the frequency that the inversion of a wait must reach there.

    With a regular service time, the density oscillates with that period for about fifteen
    services.
    """
    mean = service.mean()
    last = 15 * degree * min(service.moment(2) / mean, 30 * mean)
    regular = is_regular(service)
    return lambda t: 8 / mean if regular and t < last else 0.0


def singular_parts(
    service: InputTime,
    transform: Callable[[Complexes, Complexes], Complexes],
    *,
    rate: float,
    degree: int = 1,
) -> list[Part]:
    """The parts of a time whose transform is `transform(s, service.laplace(s))`.

    At high frequency that is a power series in the service's transform b and in
    u = rate / (rate + s), and each term u^m b^k is k services followed by m exponential stages.
    `rate` must exceed the arrival rates and the decay rate of the tail. Each power of u brings
    up to `degree` powers of b.
    """
    if not isinstance(service, Atomic | Frozen):
        return []
    zero = float(service.cdf(0))
    powers = degree * (_ORDERS + 1) + 2
    u = 0.05 * np.exp(2j * np.pi * np.arange(_CIRCLE) / _CIRCLE)[:, None]
    b = np.exp(2j * np.pi * np.arange(4 * powers) / (4 * powers))
    grid = transform(np.asarray(rate / u - rate), np.asarray(zero + (1 - zero) * b))
    series = np.fft.fft2(grid).real[:_ORDERS, :powers] / grid.size
    series[np.abs(series) < 1e-15 * np.abs(grid).max()] = 0.0
    series /= 0.05 ** np.arange(_ORDERS)[:, None]
    series[0, 0] = 0.0  # the atom at 0 is not inverted
    if isinstance(service, Frozen):
        if series[0, 1]:
            return [share_of(service, series[0, 1])]
        return [residual_of(service, -series[1, 1] * rate)]

    assert isinstance(service, Atomic)
    positive = Atomic(service.values[service.values > 0], service.weights[service.values > 0])
    parts = [staged_atoms(np.zeros(1), np.ones(1), np.ones_like, series[:, 0], rate)]
    last = int(np.max(np.flatnonzero(series.any(axis=0)), initial=0))
    sums = sums_of(positive, _MAX_LATER_SUMS, _MAX_PAIRS)
    for k, atoms in zip(range(1, last + 1), sums, strict=False):
        parts.append(staged_atoms(*atoms, _power_of(positive, k), series[:, k], rate))
    return parts


def _power_of(time: Atomic, power: int) -> Callable[[Complexes], Complexes]:
    return lambda s: np.asarray(time.laplace(s) ** power)
