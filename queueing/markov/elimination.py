"""Linear algebra for Markov chains that keeps the relative accuracy of tiny probabilities.

Chains are given by their `rates` between different states: probabilities per step or rates per
second alike, the diagonal unused. Gaussian elimination on them subtracts only when it forms a
pivot. State reduction (Grassmann, Taksar and Heyman) adds the pivot up instead, and so never
cancels. Compiled LU is far quicker, and is used wherever it can show that it lost nothing.
"""

from typing import Any

import numpy as np
import scipy

from queueing.counts.base import Floats
from queueing.errors import ConvergenceError

LEAK_TOLERANCE = 1e-10
"""How much probability the rounded pivots of an LU factorization may create or destroy."""

_FEW_STATES = 48
_MOST_ENTRIES = 50_000_000


def fundamental(rates: Floats, exits: Floats) -> Floats:
    """Entry (i, j) is the mean time spent in state j, starting from i, before taking an exit."""
    if len(exits) == 1:
        return np.reshape(1 / exits, (1, 1))
    half = len(exits) // 2
    across, back = rates[:half, half:], rates[half:, :half]
    first = fundamental(rates[:half, :half], exits[:half] + across.sum(axis=1))
    entered, returned = first @ across, back @ first
    result = np.empty(rates.shape)
    second = fundamental(
        rates[half:, half:] + back @ entered, exits[half:] + returned @ exits[:half]
    )
    result[half:, half:] = second
    result[half:, :half] = second @ returned
    result[:half, half:] = entered @ second
    result[:half, :half] = first + result[:half, half:] @ returned
    return result


def before_exit(rates: Any, exits: Floats, vector: Floats, *, from_left: bool = False) -> Floats:
    """The fundamental matrix of sparse `rates`, with an empty diagonal, times a vector."""
    if not len(exits):
        return vector
    factors = _factor(rates, exits)
    if factors is not None and _conserves(factors, exits):
        return np.asarray(factors.solve(vector, trans="T" if from_left else "N"))
    _check_size(len(exits), len(exits))
    with np.errstate(all="ignore"):
        times = fundamental(rates.toarray(), exits)
    if not np.isfinite(times).all():
        raise ConvergenceError("some states take longer to leave than floating point can hold")
    return vector @ times if from_left else times @ vector


def irreducible_stationary(rates: Any) -> Floats:
    """The stationary vector of sparse, irreducible `rates` with an empty diagonal."""
    size, reference = rates.shape[0], 0
    # LU is accurate if the chain soon reaches the reference state. If the first attempt fails,
    # the second uses the state that the first found most likely.
    for _ in range(2 if size > _FEW_STATES else 0):
        exits = np.zeros(size)
        exits[reference] = rates[[reference]].sum()
        factors = _factor(rates, exits)
        if factors is None:
            break
        weights: Floats = factors.solve(exits, trans="T")
        if _conserves(factors, exits):
            return np.asarray(weights / weights.sum())
        reference = int(np.argmax(np.abs(weights)))
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(rates.tocsr())
    weights = np.empty(size)
    weights[order] = _reduce_states(rates[order][:, order].tocoo())
    return weights


def _factor(rates: Any, exits: Floats) -> Any:
    matrix = scipy.sparse.diags_array(rates.sum(axis=1) + exits) - rates
    try:
        return scipy.sparse.linalg.splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None


def _conserves(factors: Any, exits: Floats) -> bool:
    """Whether the factors give probability 1 of reaching an exit, as the true chain does."""
    return bool(np.abs(factors.solve(exits) - 1).max() <= LEAK_TOLERANCE)


def _check_size(states: int, width: int) -> None:
    if states * width > _MOST_ENTRIES:
        raise ConvergenceError(f"a chain of {states} states that mixes this slowly is too large")


def _reduce_states(rates: Any) -> Floats:
    size = rates.shape[0]
    reach = int(np.abs(rates.row - rates.col).max(initial=0))
    stride = min(2 * reach + 1, size)
    _check_size(size, stride)
    # Rows overlap in memory, but never inside the band, which is all that is touched.
    store = np.zeros(size * (stride + 1))
    matrix = np.lib.stride_tricks.as_strided(store, (size, size), (8 * stride, 8))
    matrix[rates.row, rates.col] = rates.data
    weights: Floats = np.ones(size)
    exponents = np.zeros(size, dtype=np.int64)
    with np.errstate(all="ignore"):
        for state in range(size - 1, 0, -1):
            near = slice(max(state - reach, 0), state)
            leaving, entering = matrix[state, near], matrix[near, state]
            entering /= leaving.sum()
            matrix[near, near] += entering[:, None] * leaving
        # Exponents are kept apart, as the weights can span more than floating point does.
        for state in range(1, size):
            near = slice(max(state - reach, 0), state)
            scale = exponents[near].max()
            inflow = np.ldexp(weights[near], exponents[near] - scale) @ matrix[near, state]
            weights[state], exponent = np.frexp(inflow)
            exponents[state] = scale + exponent
        weights = np.ldexp(weights, exponents - exponents.max())
    if not np.isfinite(weights).all():
        raise ConvergenceError("the chain's rates span more than floating point can hold")
    return np.asarray(weights / weights.sum())
