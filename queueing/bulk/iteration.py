"""The bulk-service queue by iteration: one service instant at a time, or to the fixed point."""

import math

import numpy as np
import scipy

from queueing import checks
from queueing.bulk.cepstrum import DEEPEST, logarithm, tilted
from queueing.bulk.convolution import convolve
from queueing.counts import CountLike, Tabulated, as_counts
from queueing.counts.base import Floats
from queueing.errors import ConvergenceError

_MOST_TERMS_IN_ALL = 10**8
_LONGEST = 2**15
_LEFT_OUT = 1e-30


def bulk_transient(
    *, arrivals: CountLike, capacity: CountLike, services: int, initial: CountLike = 0
) -> Tabulated:
    """The length of a bulk-service queue after a given number of services, at any load.

    Each service applies q' = max(q - s, 0) + v.

    Parameters
    ----------
    arrivals : count distribution
        The customers v that arrive between two service instants.
    capacity : count distribution
        The most customers s that one service takes.
    services : int
        How many services to follow.
    initial : count distribution, optional
        The queue at the start. It is empty by default.

    Returns
    -------
    CountDistribution
        The customers waiting just before the next service.

    Examples
    --------
    >>> from queueing import bulk_transient
    >>> bulk_transient(arrivals=[0.5, 0, 0.5], capacity=1, services=2).pmf([0, 1, 2, 3])
    array([0.25, 0.25, 0.25, 0.25])
    """
    services = checks.whole("services", services)
    arrived = as_counts(arrivals, "arrivals").table(_LEFT_OUT)
    served = as_counts(capacity, "capacity").table()[::-1]
    queue, work = as_counts(initial, "initial").table(_LEFT_OUT), 0
    for _ in range(services):
        before, left = queue, convolve(queue, served)
        queue = convolve(np.append(left[: served.size].sum(), left[served.size :]), arrived)
        queue = queue[: np.flatnonzero(queue > _LEFT_OUT)[-1] + 1] / queue.sum()
        if queue.size == before.size and (np.abs(queue - before) <= 1e-15 * queue + 1e-28).all():
            break
        work += (500 + queue.size) * (1 + (arrived.size + served.size) // 200)
        if work > _MOST_TERMS_IN_ALL:
            raise ConvergenceError(f"{services} services are too many to follow for this queue")
    return Tabulated(queue)


def left_by_iteration(steps: Floats, down: int, decay: float) -> Floats:
    """The fixed point of w' = max(w + x, 0), where steps[j] = P(x = j - down).

    The table that is iterated on has the steady state's geometric tail, and doubles until that
    makes no difference. So the number of rounds does not grow without bound with the load.
    """
    half = decay / 2
    moves = tilted(logarithm(steps), np.array(half), np.arange(float(steps.size)) - down)
    terms, deepest = np.ones(1), int(DEEPEST / decay) + 2
    while terms.size < _LONGEST:
        size = min(max(2 * terms.size, 16), deepest)
        guess = _extended(terms, size, half)
        terms = _fixed_point(moves, down, half, guess)
        if size == deepest or np.abs(terms - guess).max() <= 1e-9 * terms[1:].max() + 1e-15:
            table = np.maximum(terms, 0) * np.exp(-half * np.arange(size))
            return np.asarray(table / (table.sum() + table[-1] / math.expm1(min(decay, 700))))
    raise ConvergenceError("the iteration did not settle; the cepstrum method may")


def _extended(terms: Floats, size: int, half: float) -> Floats:
    return np.append(terms, terms[-1] * np.exp(-half * np.arange(1, size - terms.size + 1)))


def _fixed_point(moves: Floats, down: int, half: float, guess: Floats) -> Floats:
    """Rounds are products of spectra, and GMRES combines them. The term at 0 is held at 1."""
    fft, size = scipy.fft, guess.size
    block = fft.next_fast_len(2 * size + down, real=True)
    spectrum = fft.rfft(moves[: down + size], block)

    def advance(at_zero: float, rest: Floats) -> Floats:
        terms = _extended(np.append(at_zero, rest), size + down, half)
        moved = fft.irfft(fft.rfft(terms, block) * spectrum, block)
        return np.asarray(moved[down + 1 : down + size])

    linalg = scipy.sparse.linalg
    change = linalg.LinearOperator((size - 1,) * 2, lambda x: x - advance(0, x), dtype=float)
    inflow = advance(1, np.zeros(size - 1))
    found, _ = linalg.gmres(change, inflow, x0=guess[1:], rtol=1e-14, restart=300, maxiter=4)
    if np.abs(advance(1, found) - found).max() > 1e-13 * np.abs(found).max() + 2e-15:
        raise ConvergenceError("the iteration did not settle; the cepstrum method may")
    return np.append(1, found)
