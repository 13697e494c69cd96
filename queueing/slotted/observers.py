"""How what arrivals see relates to the time average (Georgiadis, 1986, equations 4 and 16)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.counts.base import Floats
from queueing.markov import MarkovChain, matrices


class ObservedAverages(NamedTuple):
    """Averages of one quantity, or of several at once, taken over three kinds of slot."""

    before_arrivals: Any
    """Over the slots just before arrivals, once for each arrival."""
    before_phases: Floats
    """For each phase, over the slots just before those in that phase; NaN if it does not last."""
    time_average: Any
    """Over all slots."""


def observed_averages(
    *, transitions: ArrayLike, arrival_means: ArrayLike, in_phases: ArrayLike
) -> ObservedAverages:
    """The average of a quantity as arrivals see it, when a Markov chain drives the arrivals.

    The quantity, such as a queue length, must not depend on future arrivals.

    Parameters
    ----------
    transitions : array_like
        Entry (i, j) is the probability that a slot in phase i is followed by one in phase j.
    arrival_means : array_like
        For each phase, the mean number of arrivals in the slot after one in that phase.
    in_phases : array_like
        For each phase, the quantity's average over the slots in that phase. Each entry may be a
        row, such as the probabilities of each queue length.

    Returns
    -------
    ObservedAverages
        A named tuple of `before_arrivals`, `before_phases` and `time_average`.

    Examples
    --------
    >>> from queueing import observed_averages
    >>> seen = observed_averages(
    ...     transitions=[[0.5, 0.5], [0.5, 0.5]], arrival_means=[1, 3], in_phases=[0, 4]
    ... )
    >>> print(seen.before_arrivals, seen.time_average)
    3.0 2.0
    """
    chain = MarkovChain(transitions=transitions)
    means = matrices.numbers("arrival_means", arrival_means)
    averages = _finite("in_phases", np.atleast_1d(in_phases))
    shares = chain.stationary
    matrices.same_length(transitions=shares, arrival_means=means, in_phases=averages)
    if not shares @ means:
        raise ValueError("there are no arrivals in the long run, so they see nothing")
    with np.errstate(invalid="ignore"):
        came_from = (chain.transition_matrix(1) * shares[:, None] / shares).T
    return ObservedAverages(
        before_arrivals=shares * means @ averages / (shares @ means),
        before_phases=came_from @ averages,
        time_average=shares @ averages,
    )


def time_average(*, before: ArrayLike, after: ArrayLike, p01: float, p11: float) -> Any:
    """The time average of a quantity, from its averages at the arrivals of an on-off source.

    Parameters
    ----------
    before, after : float or array_like
        The averages over the slots just before an arrival, and over the slots that have one.
    p01, p11 : float
        The probability of an arrival after a slot without one, and after a slot with one. A slot
        has at most one arrival.

    Returns
    -------
    float or ndarray
        The average over all slots.

    Examples
    --------
    >>> from queueing import time_average
    >>> print(time_average(before=2, after=3, p01=0.25, p11=0.75))
    1.0
    """
    p01, p11 = checks.probability("p01", p01), checks.probability("p11", p11)
    checks.positive("p01", p01)
    earlier, later = _finite("before", before), _finite("after", after)
    return (earlier - (p11 - p01) * later) / (1 - p11 + p01)


def _finite(name: str, values: ArrayLike) -> Floats:
    checks.unmasked(name, values)
    array = np.asarray(values, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must hold finite numbers")
    return array
