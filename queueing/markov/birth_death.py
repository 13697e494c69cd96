"""The stationary distribution of a birth-death chain, from the ratios of its rates."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.counts import Tabulated
from queueing.counts.base import Floats
from queueing.errors import ConvergenceError, UnstableQueueError
from queueing.markov import matrices
from queueing.markov.tails import MOST_TERMS, NEGLIGIBLE, normalized
from queueing.markov.weights import from_log_ratios

ByStateLike: TypeAlias = float | ArrayLike | Callable[[int], float]

_FIRST_LOOK = 1024


class ByState:
    """A rate that depends on the population n.

    It is given as a number, a function of n, or a sequence from n = 0 whose last entry holds for
    all larger n. A function is not asked about n below `first`, where the rate is 0.
    """

    def __init__(
        self, name: str, value: ByStateLike, *, first: int = 0, probability: bool = False
    ) -> None:
        self._name, self._first = name, first
        self._check = checks.probability if probability else checks.non_negative
        self._function = value if callable(value) else None
        self._known = np.zeros(first)
        if checks.is_number(value):
            self._known = np.full(first + 1, self._check(name, value))
        elif self._function is None:
            read = matrices.probabilities if probability else matrices.numbers
            self._known = read(name, value)
            if self._known[:first].any():
                raise ValueError(f"{name} must start with 0, its value when nobody is present")
        self.constant_from = None if self._function else len(self._known) - 1

    def table(self, size: int, *, end_at_zero: bool = False) -> Floats:
        """The rates for n below `size`, or up to the first 0: past it they need not be defined."""
        if self._function is None:
            rates = self._known[np.minimum(np.arange(size), len(self._known) - 1)]
            rates[: self._first] = 0
            return rates[: np.argmin(rates) + 1] if end_at_zero and not rates.all() else rates
        values = [0.0] * self._first
        for n in range(self._first, size):
            values.append(self._check(f"{self._name}({n})", self._function(n)))
            if end_at_zero and not values[-1]:
                break
        return np.array(values)

    def average(self, counts: Tabulated) -> float:
        """The mean rate, for a population whose table runs to where the rate is settled."""
        size = len(counts.probabilities)
        rates = self.table(size)
        return float(counts.probabilities @ rates + counts.sf(size - 1) * rates[-1])


def population(
    births: ByState,
    deaths: ByState,
    limit: int | None,
    flows: Callable[[Floats, Floats], tuple[Floats, Floats]] = lambda up, down: (up, down),
) -> Tabulated:
    """The long-run population, starting from 0. Births stop at `limit`.

    `flows` turns the two tables into the rates of a rise and of a fall.
    """
    settled = None
    if births.constant_from is not None and deaths.constant_from is not None:
        settled = max(births.constant_from, deaths.constant_from) + 2
    size = limit + 1 if limit is not None else settled or _FIRST_LOOK
    while True:
        rates = births.table(size, end_at_zero=True)
        up, down = flows(rates, deaths.table(len(rates)))
        if limit is not None:
            up[limit:] = 0
        if not up.all():
            end = int(np.argmin(up)) + 1
            return normalized(_weights(up[:end], down[:end]))
        weights = _weights(up, down)
        falling = up[-2] < checks.FULL_LOAD * down[-1]
        if falling and (settled or weights[size // 2 :].max() < NEGLIGIBLE**2):
            return normalized(weights, up[-2] / down[-1])
        if settled or (not falling and 16 * size > MOST_TERMS):
            raise UnstableQueueError(
                f"with {size - 1} present the population still rises at least as fast as it "
                f"falls ({up[-2]:.6g} against {down[-1]:.6g}): there is no steady state"
            )
        size *= 2
        if size > MOST_TERMS:
            raise ConvergenceError(f"the tail has not died out within {MOST_TERMS} states")


def size_limit(name: str, value: object, minimum: int = 1) -> int:
    """A whole number that sets the length of a table."""
    size = checks.whole(name, value, minimum)
    if size > MOST_TERMS:
        raise ValueError(f"{name} must be at most {MOST_TERMS}, got {size}")
    return size


def _weights(up: Floats, down: Floats) -> Floats:
    # Below the last state that cannot fall, the population never comes back.
    floor = int(np.flatnonzero(down == 0)[-1])
    logs = np.log(up[floor:-1] / down[floor + 1 :])
    return np.append(np.zeros(floor), from_log_ratios(logs))
