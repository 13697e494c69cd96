"""Finite Markov chains in discrete and continuous time. States are numbered from 0."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from queueing import checks
from queueing.counts.base import Floats
from queueing.counts.tabulated import SUM_TOLERANCE, count_probabilities
from queueing.errors import ConvergenceError
from queueing.markov import matrices
from queueing.markov.elimination import before_exit
from queueing.markov.structure import closed_classes, jumps, long_run, reachable
from queueing.markov.weights import likely_range, poisson_weights
from queueing.model import Model

MOST_DENSE_STATES = 4000
_MOST_WORK = 3e10


class _Chain(Model):
    """What discrete and continuous chains share. Times are in steps for a discrete chain."""

    def __init__(self, rates: Any, step: Any) -> None:
        self._rates, self._step = rates, step
        self.states: int = rates.shape[0]

    @cached_property
    def recurrent_classes(self) -> list[list[int]]:
        """The sets of states that the chain never leaves. All other states are transient."""
        return [states.tolist() for states in closed_classes(self._rates)]

    @property
    def is_irreducible(self) -> bool:
        return len(self.recurrent_classes[0]) == self.states

    @cached_property
    def stationary(self) -> Floats:
        """The long-run share of time in each state, where the start does not matter."""
        if len(self.recurrent_classes) > 1:
            raise ValueError(
                f"the chain has {len(self.recurrent_classes)} recurrent classes, so where it "
                "settles depends on where it starts: use long_run(initial=...)"
            )
        return self.long_run(initial=0)

    def long_run(self, *, initial: ArrayLike) -> Floats:
        """The long-run share of time in each state, from a state or a distribution."""
        return long_run(self._rates, self._initial(initial))

    @property
    def mean_holding_times(self) -> Floats:
        """How long a stay in each state lasts."""
        with np.errstate(divide="ignore"):
            return np.asarray(1 / self._rates.sum(axis=1))

    def hitting_probabilities(self, targets: ArrayLike) -> Floats:
        """From each state, the probability of ever being in one of the target states."""
        hit = self._members(targets)
        leads = reachable(self._rates.T, hit) & ~hit
        result: Floats = hit.astype(float)
        result[leads] = self._until_leaving(leads, self._rates[leads] @ result)
        return np.minimum(result, 1)

    def mean_hitting_times(self, targets: ArrayLike) -> Floats:
        """From each state, the mean time to a target state; infinite if it may never come."""
        hit = self._members(targets)
        backwards = (scipy.sparse.diags_array(1.0 - hit) @ self._rates).T
        backwards.eliminate_zeros()
        sure = ~reachable(backwards, ~reachable(backwards, hit)) & ~hit
        result = np.where(hit, 0.0, np.inf)
        result[sure] = self._until_leaving(sure, np.ones(sure.sum()))
        return result

    def _until_leaving(self, inside: NDArray[np.bool_], rewards: Floats) -> Floats:
        rows = self._rates[inside]
        return before_exit(rows[:, inside], rows @ (1.0 - inside), rewards)

    def _state(self, name: str, value: object) -> int:
        state = checks.whole(name, value)
        if state >= self.states:
            raise ValueError(f"{name} must be a state from 0 to {self.states - 1}, got {state}")
        return state

    def _members(self, targets: ArrayLike) -> NDArray[np.bool_]:
        members = np.zeros(self.states, dtype=bool)
        listed = list(targets) if isinstance(targets, set) else np.ravel(targets).tolist()
        members[[self._state("a target", state) for state in listed]] = True
        if not members.any():
            raise ValueError("targets must name at least one state")
        return members

    def _initial(self, initial: ArrayLike) -> Floats:
        if checks.is_number(initial):
            return np.eye(1, self.states, self._state("initial", initial)).ravel()
        vector = matrices.shares("initial", count_probabilities("initial", initial))
        if hasattr(initial, "keys"):  # States that the index leaves out have probability 0.
            vector = np.pad(vector, (0, max(self.states - len(vector), 0)))
        if len(vector) != self.states:
            raise ValueError(f"initial must have {self.states} probabilities, got {len(vector)}")
        return vector

    def _dense_step(self) -> Floats:
        if self.states > MOST_DENSE_STATES:
            raise ConvergenceError(
                f"this needs the whole matrix, which is limited to {MOST_DENSE_STATES} states"
            )
        return np.asarray(self._step.toarray())

    def _stepping_is_cheaper(self, steps: float) -> bool:
        """Whether sparse steps cost less than squaring the dense matrix.

        A dense operation runs about 20 times as fast as a sparse one.
        """
        work = steps * (self._step.nnz + 5000)
        if self.states > MOST_DENSE_STATES:
            return bool(work < _MOST_WORK)
        return bool(work < (math.log2(steps + 1) + 8) * (self.states**3 / 20 + 5000))


def _squared(matrix: Floats) -> Floats:
    # Left alone, the error in the row sums would double at each squaring.
    product = matrix @ matrix
    return np.asarray(product / product.sum(axis=1, keepdims=True))


class MarkovChain(_Chain):
    """A finite Markov chain in discrete time. States are numbered from 0.

    Parameters
    ----------
    transitions : array_like or sparse matrix
        Entry (i, j) is the probability of a step from state i to state j.

    Attributes
    ----------
    stationary : ndarray
        The long-run share of steps in each state.
    recurrent_classes : list of list of int
        The sets of states that the chain never leaves.
    mean_holding_times, mean_return_times : ndarray
        For each state, the mean steps of one stay, and the mean steps between two visits.

    Examples
    --------
    >>> from queueing import MarkovChain
    >>> chain = MarkovChain(transitions=[[0.9, 0.1], [0.3, 0.7]])
    >>> chain.stationary, chain.transient(2, initial=0)
    (array([0.75, 0.25]), array([0.84, 0.16]))
    """

    def __init__(self, *, transitions: Any) -> None:
        matrix = matrices.square("transitions", transitions)
        if (matrix.data < 0).any():
            raise ValueError("transitions must not hold negative probabilities")
        totals = matrices.row_totals("transitions", matrix.sum(axis=1))
        matrix.data /= np.repeat(totals, np.diff(matrix.indptr))
        super().__init__(jumps(matrix), matrix)

    @cached_property
    def period(self) -> int:
        """The greatest common divisor of the times at which a return is possible."""
        if not self.is_irreducible:
            raise ValueError("only an irreducible chain has one period")
        depth = scipy.sparse.csgraph.dijkstra(self._rates, indices=0, unweighted=True).astype(int)
        sources, targets = self._step.nonzero()
        return int(np.gcd.reduce(depth[sources] + 1 - depth[targets]))

    @property
    def mean_return_times(self) -> Floats:
        """The mean number of steps between visits to each state; infinite if it is transient."""
        with np.errstate(divide="ignore"):
            return 1 / self.stationary

    def transition_matrix(self, steps: int) -> Floats:
        """Entry (i, j) is the probability of being in j that many steps after being in i."""
        return self._by_squaring(np.eye(len(self._dense_step())), checks.whole("steps", steps))

    def transient(self, steps: int, *, initial: ArrayLike) -> Floats:
        """The state probabilities after that many steps, from a state or a distribution."""
        steps, vector = checks.whole("steps", steps), self._initial(initial)
        if not self._stepping_is_cheaper(steps):
            return self._by_squaring(vector, steps)
        forward = self._step.T
        for _ in range(steps):
            vector = forward @ vector
        return vector

    def _by_squaring(self, start: Floats, steps: int) -> Floats:
        power = self._dense_step()
        while steps:
            steps, odd = divmod(steps, 2)
            start, power = start @ power if odd else start, _squared(power)
        return start


class ContinuousMarkovChain(_Chain):
    """A finite Markov chain in continuous time. States are numbered from 0.

    Parameters
    ----------
    rates : array_like or sparse matrix
        Entry (i, j) is the rate of jumps from state i to state j, per unit of time. The diagonal is
        either zero or, as in a generator, minus the rest of the row.

    Attributes
    ----------
    stationary : ndarray
        The long-run share of time in each state.
    mean_holding_times : ndarray
        The mean time of one stay in each state.
    jump_chain : MarkovChain
        The sequence of states that are visited.

    Examples
    --------
    >>> from queueing import ContinuousMarkovChain
    >>> ContinuousMarkovChain(rates=[[0, 1], [3, 0]]).stationary
    array([0.75, 0.25])
    """

    def __init__(self, *, rates: Any) -> None:
        matrix = matrices.square("rates", rates)
        between = jumps(matrix)
        if (between.data < 0).any():
            raise ValueError("rates between different states must not be negative")
        leaving, diagonal = between.sum(axis=1), matrix.diagonal()
        wrong = np.abs(leaving + diagonal) > SUM_TOLERANCE * leaving
        if diagonal.any() and wrong.any():
            raise ValueError(
                f"row {np.argmax(wrong)} of rates must sum to 0, unless the whole diagonal is 0"
            )
        # Uniformization: the chain takes a discrete step at each tick of one Poisson clock.
        self._clock = float(leaving.max()) or 1.0
        staying = scipy.sparse.diags_array(1 - leaving / self._clock)
        super().__init__(between, (between / self._clock + staying).tocsr())

    @cached_property
    def jump_chain(self) -> MarkovChain:
        """The sequence of states visited. A state that is never left repeats."""
        holding = self.mean_holding_times
        stuck = np.isinf(holding)
        moves = scipy.sparse.diags_array(np.where(stuck, 0, holding)) @ self._rates
        return MarkovChain(transitions=moves + scipy.sparse.diags_array(stuck.astype(float)))

    def transition_matrix(self, time: float) -> Floats:
        """Entry (i, j) is the probability of being in j that long after being in i."""
        ticks, step = self._ticks(time), self._dense_step()
        halvings = max(math.frexp(ticks)[1] + 2, 0)
        short = math.ldexp(ticks, -halvings)
        matrix = identity = np.eye(self.states)
        for order in range(20, 0, -1):
            matrix = identity + short / order * (step @ matrix)
        matrix = matrix * math.exp(-short)
        for _ in range(halvings):
            matrix = _squared(matrix)
        return matrix

    def transient(self, time: float, *, initial: ArrayLike) -> Floats:
        """The state probabilities at that time, from a state or a distribution."""
        ticks, vector = self._ticks(time), self._initial(initial)
        if not self._stepping_is_cheaper(likely_range(ticks)[1]):
            return vector @ self.transition_matrix(time)
        counts, weights = poisson_weights(ticks)
        forward, result = self._step.T, np.zeros(self.states)
        for weight in np.append(np.zeros(int(counts[0])), weights):
            result += weight * vector
            vector = forward @ vector
        return result

    def _ticks(self, time: float) -> float:
        ticks = checks.non_negative("time", time) * self._clock
        return checks.finite("time multiplied by the fastest rate", ticks)
