"""Chains of a level and a phase, whose level falls by a bounded amount in a slot.

They are given as `moves[n, d, i, j]`. With c = len(moves) - 1, the chain goes from level n and
phase i to level max(n - c, 0) + d and phase j with probability moves[min(n, c), d, i, j].
"""

from collections.abc import Callable

import numpy as np
import scipy

from queueing.counts import Tabulated
from queueing.counts.base import Floats
from queueing.errors import ConvergenceError
from queueing.markov.elimination import fundamental
from queueing.markov.structure import long_run
from queueing.markov.tails import tabulate

MOST_ENTRIES = 40_000_000
"""The largest array that a slotted model may build."""

MOST_OPERATIONS = 1e11


def check_size(entries: float, advice: str) -> None:
    if entries > MOST_ENTRIES:
        raise ConvergenceError(
            f"the exact chain needs {entries:.3g} numbers, more than {MOST_ENTRIES}: {advice}"
        )


def returns(moves: Floats, passage: Floats) -> Floats:
    """For c = 1: as `moves`, but counting a jump past the level as landing there, on its way down.

    `passage[i, j]` is the probability of first reaching the next level down in phase j.
    """
    result = moves.copy()
    for rise in range(moves.shape[1] - 2, -1, -1):
        result[:, rise] += result[:, rise + 1] @ passage
    return result


def times_at_level(moves: Floats, returned: Floats) -> Floats:
    """The mean slots spent in each phase of a level above 0, before first going below it."""
    return fundamental(returned[-1, 1], moves[1, 0].sum(axis=1))


def recursion_matrix(returned: Floats, times: Floats) -> Floats:
    """The matrix that takes the levels just below one, laid end to end, to that level."""
    return (returned[1, :1:-1] @ times).reshape(-1, len(times))


class UnboundedLevels:
    """The steady state of a stable chain with no top level, by Ramaswami's recursion."""

    def __init__(self, moves: Floats, phases: Floats) -> None:
        self._group, self._phases = len(moves) - 1, len(phases)
        moves = _grouped(moves)
        returned = returns(moves, _first_passage(moves))
        times = times_at_level(moves, returned)
        self._bottom = long_run(returned[0, 0], np.pad(phases, (0, len(times) - len(phases))))
        self._from_bottom = self._bottom @ returned[0, 1:] @ times
        self._recursion = recursion_matrix(returned, times)
        self._reach = moves.shape[1] - 2
        # The levels from 1 up, after enough zeros for the recursion to look back on.
        self._above = np.zeros((self._reach, len(times)))

    def marginal(self, project: Callable[[Floats], Floats]) -> Tabulated:
        """The distribution in proportion to `project(joint[level, phase])`."""
        return tabulate(
            lambda size: project(self._joint(size + self._group))[:size],
            (self._reach + 2) * self._group,
        )

    def _joint(self, size: int) -> Floats:
        reach, wanted = self._reach, size // self._group + 1
        done = len(self._above) - reach
        if wanted > done:
            if wanted * self._recursion.size > MOST_OPERATIONS:
                raise ConvergenceError(f"the tail has not settled within {done} levels")
            check_size(size * self._phases, "the queue is too long and has too many phases")
            above = self._above = np.pad(self._above, ((0, wanted - done), (0, 0)))
            direct = self._from_bottom[done:wanted]
            above[reach + done : reach + done + len(direct)] = direct
            for level in range(done, wanted):
                above[reach + level] += above[level : reach + level].ravel() @ self._recursion
        return np.append(self._bottom, self._above[reach:]).reshape(-1, self._phases)[:size]


def _grouped(moves: Floats) -> Floats:
    """The same chain with every c levels taken as one, which then falls by one at most."""
    group, rises, phases = len(moves) - 1, moves.shape[1], moves.shape[2]
    blocks = (rises + 2 * group - 2) // group + 1
    check_size(2 * blocks * (group * phases) ** 2, "use fewer servers, phases or smaller batches")
    wide = np.zeros((2, group, blocks * group, phases, phases))
    for level in range(group):
        wide[0, level, :rises] = moves[level]
        wide[1, level, level : level + rises] = moves[-1]
    split = wide.reshape(2, group, blocks, group, phases, phases).transpose(0, 2, 1, 4, 3, 5)
    return split.reshape(2, blocks, group * phases, group * phases)


def _first_passage(moves: Floats) -> Floats:
    """The least solution of G = sum of moves[1, d] G^d, which is the only stochastic one."""
    landings = moves[1, 0].any(axis=0)
    passage: Floats = np.tile(landings / landings.sum(), (len(landings), 1))
    if landings.sum() == 1:
        return passage
    # Newton's method needs few rounds whatever the chain, but with many phases they are costly.
    for _ in range(300 if len(landings) > 32 else 0):
        before, passage = passage, _improved(moves, passage)
        if (np.abs(passage - before) <= 1e-13 * passage + 1e-40).all():
            return passage
    passage = _by_newton(moves)
    for _ in range(8):
        passage = _improved(moves, np.maximum(passage, 0))
    return passage


def _improved(moves: Floats, passage: Floats) -> Floats:
    """One round without subtraction, which also restores the accuracy of small entries."""
    passage = passage / passage.sum(axis=1, keepdims=True)
    return np.asarray(times_at_level(moves, returns(moves[1:], passage)) @ moves[1, 0])


def _by_newton(moves: Floats) -> Floats:
    passage: Floats = np.zeros(moves.shape[2:])
    for _ in range(100):
        returned = returns(moves[1:], passage)[0]
        residual = returned[0] - passage
        # A small residual is not enough: where phases change rarely it is small all the way.
        if np.abs(residual).max() < 1e-14 and np.abs(passage.sum(axis=1) - 1).max() < 1e-6:
            return passage
        passage = passage + _newton_step(returned[1:], passage, residual)
    raise ConvergenceError("the first-passage probabilities did not converge")


def _newton_step(factors: Floats, passage: Floats, residual: Floats) -> Floats:
    """Solve X - sum of factors[d] X passage^d = residual."""
    powers = [np.eye(len(passage))]
    for _ in factors[1:]:
        powers.append(powers[-1] @ passage)
    stacked = np.array(powers)

    def apply(step: Floats) -> Floats:
        return np.asarray(step - (factors @ step.reshape(passage.shape) @ stacked).sum(0).ravel())

    operator = scipy.sparse.linalg.LinearOperator((passage.size,) * 2, apply, dtype=float)
    step, _ = scipy.sparse.linalg.gmres(
        operator, residual.ravel(), rtol=1e-10, restart=100, maxiter=2
    )
    return np.reshape(step, passage.shape)
