"""Chains of a level and a phase (see `levels`) with a highest level, as a finite buffer has.

Small chains are solved by banded LU factorization, and large ones by a recursion over the levels.
"""

from collections.abc import Callable

import numpy as np
import scipy

from queueing.counts import Tabulated
from queueing.counts.base import Floats
from queueing.markov.elimination import LEAK_TOLERANCE
from queueing.markov.structure import long_run
from queueing.markov.tails import at_least, normalized
from queueing.slotted.levels import MOST_OPERATIONS, check_size, recursion_matrix, times_at_level

_TOO_LARGE = "use a smaller buffer, smaller batches or fewer phases"
_SMALL_BAND = 300_000
_LARGE_BAND = 5_000_000


class BoundedLevels:
    """The long run of the chain from level 0, at any load. `phases` is stationary."""

    def __init__(self, moves: Floats, phases: Floats, top: int) -> None:
        drop, count = len(moves) - 1, len(phases)
        check_size((top + 1) * count, _TOO_LARGE)
        band = (top + 1) * count**2 * (min(moves.shape[1], top + 1) + 2 * drop + 2)
        one_landing = moves[-1, 0].any(axis=0).sum() == 1
        joint = None
        many_phases = count > 4 and band > _LARGE_BAND
        if drop == 1 and (many_phases or (one_landing and band > _SMALL_BAND)):
            with np.errstate(all="ignore"):
                joint = _by_recursion(moves, phases, top)
        if joint is None:
            joint = _by_elimination(moves, phases, top)
        self.joint: Floats = joint / joint.sum()
        beyond = at_least(at_least(moves.sum(axis=3).swapaxes(0, 1)))
        levels = np.arange(top + 1)
        first_lost = top + 1 - np.maximum(levels - drop, 0)
        near = first_lost < len(beyond)
        losses = beyond[first_lost[near], np.minimum(levels[near], drop)]
        self.overshoot = float((self.joint[near] * losses).sum())
        """The mean amount per slot by which the level would have passed the top."""

    def marginal(self, project: Callable[[Floats], Floats]) -> Tabulated:
        """The distribution in proportion to `project(joint[level, phase])`."""
        return normalized(project(self.joint))


def _censored(moves: Floats, top: int) -> tuple[list[Floats], Floats] | None:
    """From the top down, until they repeat: each level's `times_at_level`, then the `returns`."""
    returned = at_least(moves.swapaxes(0, 1)).swapaxes(0, 1)
    times: list[Floats] = []
    for _ in range(top):
        times.append(times_at_level(moves, returned))
        work = len(times) * moves.size * moves.shape[2]
        if not np.isfinite(times[-1]).all() or work > MOST_OPERATIONS:
            return None
        above, returned = returned, moves.copy()
        returned[:, :-1] += above[:, 1:] @ (times[-1] @ moves[1, 0])
        if (np.abs(returned - above)[:, 1:] <= 1e-13 * returned[:, 1:] + 1e-40).all():
            break
    return times, returned


def _by_recursion(moves: Floats, phases: Floats, top: int) -> Floats | None:
    """Find each level from those below it.

    Returns None if the first-passage matrices take too long to become the same for every level.
    """
    moves = np.pad(moves, ((0, 0), (0, 1), (0, 0), (0, 0)))
    if (censored := _censored(moves, top)) is None:
        return None
    (times, returned), reach = censored, moves.shape[1] - 2
    # Row `reach + n` is level n: until its turn, what flows into it directly from below.
    joint = np.zeros((top + 2 * reach + 3, len(phases)))
    bottom = long_run(returned[0, 0], phases)
    regular = top - len(times)
    if regular:
        from_below = recursion_matrix(returned, times[-1])
        joint[reach + 1 : 2 * reach + 2] = bottom @ returned[0, 1:] @ times[-1]
    for level in range(1, regular + 1):
        joint[reach + level] += joint[level : reach + level].ravel() @ from_below
        if (size := joint[reach + level].sum()) > 1e100:
            joint, bottom = joint / size, bottom / size
    levels = joint[reach:]
    levels[0], levels[regular + 1 :] = bottom, 0
    for level in range(max(regular - reach, 0), top + 1):
        if level > regular:
            arriving = levels[top:].sum(axis=0)
            for passed in range(top, level, -1):
                arriving = levels[passed - 1] + arriving @ times[top - passed] @ moves[1, 0]
            levels[level] = arriving @ times[top - level]
            levels /= max(levels[level].sum(), 1)
        base, first = max(level - 1, 0), max(level, regular) + 1
        levels[first : base + reach + 2] += levels[level] @ moves[min(level, 1), first - base :]
    return levels[: top + 1] if np.isfinite(levels).all() else None


def _by_elimination(moves: Floats, phases: Floats, top: int) -> Floats:
    drop, count = len(moves) - 1, len(phases)
    band, lower = _band(moves, top)
    # The reference state must be likely: at the bottom under a light load, else at the top.
    flows = phases @ moves[-1]
    if flows.sum(axis=1) @ np.arange(len(flows)) <= drop:
        likely = phases @ moves[0]
        reference = min(int(np.argmax(likely)), top * count + int(np.argmax(likely)) % count)
    else:
        reference = top * count + int(np.argmax(flows[drop:].sum(axis=0)))
    weights = _banded_stationary(band, lower, reference)
    if weights is None:
        offsets = lower - np.arange(band.shape[1])
        matrix = scipy.sparse.dia_array((band.T, offsets), shape=(len(band),) * 2).T
        weights = long_run(matrix, np.pad(phases, (0, top * count)))
    return weights.reshape(-1, count)


def _band(moves: Floats, top: int) -> tuple[Floats, int]:
    """Entry (s, lower + k) is the probability of going from state s to state s + k, for k != 0."""
    drop, count = min(len(moves) - 1, top), moves.shape[2]
    rises = min(moves.shape[1], top + 1)
    span, lower = rises + drop, (drop + 1) * count - 1
    check_size((top + 1) * count * ((span + 1) * count + lower), _TOO_LARGE)
    levels = np.arange(top + 1)
    kinds = np.minimum(levels, len(moves) - 1)
    headroom = top - (levels - kinds)
    clipped = levels[headroom < rises]
    beyond = at_least(moves.swapaxes(0, 1))
    band = np.zeros((top + 1, count, (span + 1) * count - 1))
    for phase in range(count):
        rows = band[:, phase, count - 1 - phase :][:, : span * count].reshape(-1, span, count)
        rows[drop:, :rises] = moves[drop, :rises, phase]
        for level in range(drop):
            rows[level, drop - level :][:rises] = moves[level, :rises, phase]
        last = top - clipped + drop
        rows[clipped] *= (np.arange(span) < last[:, None])[:, :, None]
        rows[clipped, last] = beyond[headroom[clipped], kinds[clipped], phase]
    band[:, :, lower] = 0
    return band.reshape((top + 1) * count, -1), lower


def _banded_stationary(band: Floats, lower: int, reference: int) -> Floats | None:
    """Solve by LAPACK. Returns None if it lost accuracy, or if a state cannot reach `reference`."""
    size, width = band.shape
    upper = width - 1 - lower
    # This similarity transform makes the diagonal win ties for the pivot, so no rows are exchanged.
    tilt = 2.0**-24
    # Reversed and transposed, the matrix has its narrow side below, where LAPACK needs room.
    store = np.zeros((size, lower + width))
    matrix = store[::-1, : lower - 1 if lower else None : -1]
    np.multiply(band, -np.exp(tilt * (np.arange(width) - lower)), out=matrix)
    unit = np.eye(1, size, reference)[0]
    matrix[:, lower] = band.sum(axis=1) + unit
    lapack = scipy.linalg.lapack
    factors, pivots, failed = lapack.dgbtrf(store.T, lower, upper, overwrite_ab=True)
    if failed:
        return None
    weights, reached = (
        lapack.dgbtrs(factors, lower, upper, unit[::-1], pivots, trans=trans)[0][::-1]
        for trans in (0, 1)
    )
    scale = np.exp(tilt * (np.arange(size) - reference))
    if not (np.abs(reached * scale - 1).max() <= LEAK_TOLERANCE and weights.min() >= 0):
        return None
    return np.asarray(weights / scale)
