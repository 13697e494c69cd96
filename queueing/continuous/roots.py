"""The roots of Lindley's equation when one of the two times has a rational transform.

Aberth's iteration finds all roots at once, and Rouché's theorem says how many there must be.
"""

import numpy as np

from queueing.errors import ConvergenceError
from queueing.times import InputTime
from queueing.times.base import Complexes
from queueing.times.frozen import Frozen
from queueing.times.stages import Staged

_MAX_STEPS = 400
_MAX_PHASES = 16
_SIDES = np.array([[-1], [0], [1]])


class Roots:
    """The x with Re x > 0 and staged.laplace(-x) * other.laplace(x) = 1.

    There is one for each pole of `staged`, less one if `staged` has the larger mean (Rouché), so
    finding that many distinct ones proves that none is missing. At low loads a root all but
    meets its pole, so it is held as poles * (1 - offsets).
    """

    def __init__(self, staged: Staged, other: InputTime) -> None:
        self._staged, self._other = staged, other
        stages, skipped = staged.stages, int(staged.mean() > other.mean())
        self.poles = np.repeat(staged.rates, stages)[skipped:]
        # A copied transform is exact to an absolute error only, and so are its roots.
        self._floor = 1e-3 if isinstance(other, Frozen) else 1e-280
        self._ratios = self.poles[:, None] / staged.rates
        self._gaps, self._same = 1 - self._ratios, np.eye(staged.rates.size, dtype=bool)
        # Only this near 0 does the equation cancel enough to matter.
        self._close = min(0.02 / (staged.mean() + other.mean()), staged.decay / 2)
        with np.errstate(all="ignore"):
            start = self._eigenvalues()
            self.offsets = self._aberth(self._around_poles()[skipped:] if start is None else start)
        self.values: Complexes = self.poles * (1 - self.offsets)

    def _around_poles(self) -> Complexes:
        """Where the roots are at a low load."""
        staged, stages = self._staged, self._staged.stages
        turns = np.tile(np.exp(2j * np.pi * np.arange(stages) / stages), staged.rates.size)
        radii = np.abs(staged.weights * self._other.laplace(staged.rates)) ** (1 / stages)
        twist = np.exp(0.1j / stages) if stages > 1 else 1
        return np.asarray(np.repeat(radii, stages) * turns * twist)

    def _eigenvalues(self) -> Complexes | None:
        """With few phases on both sides, the roots but for rounding, unless it hides them."""
        staged, other = self._staged, self._other
        if not (isinstance(other, Staged) and 1 < staged.size <= _MAX_PHASES - other.size):
            return None
        (entry, leaving), (other_entry, other_leaving) = staged.phases(), other.phases()
        size = staged.size
        matrix = np.empty((size + other.size, size + other.size))
        matrix[:size, :size], matrix[size:, size:] = leaving, -other_leaving
        matrix[:size, size:] = -leaving.sum(axis=1)[:, None] * other_entry
        matrix[size:, :size] = other_leaving.sum(axis=1)[:, None] * entry
        roots = np.sort(np.linalg.eigvals(matrix).astype(complex))[-self.poles.size :]
        offsets = 1 - roots / self.poles
        clear = np.abs(offsets).min() > 1e-10 ** (1 / (staged.stages + 1))
        return offsets if clear and roots[0].real > 1e-5 * self.poles[-1] else None

    def differences(self, offsets: Complexes) -> Complexes:
        """Root i less root j, without cancellation."""
        moved = self.poles * offsets
        return np.subtract.outer(self.poles, self.poles) - np.subtract.outer(moved, moved)

    def _residual(self, offsets: Complexes) -> Complexes:
        """The equation cleared of its poles, and of its root at 0."""
        staged, x = self._staged, self.poles * (1 - offsets)
        factors = (self._gaps + offsets[..., None] * self._ratios) ** staged.stages
        others = np.where(self._same, 1, factors[..., None, :])
        numerator, denominator = others.prod(axis=-1) @ staged.weights, factors.prod(axis=-1)
        far = (denominator - numerator * self._other.laplace(x)) / x
        if (close := np.abs(x) < self._close).any():
            tails = self._other.sf_laplace(x[close]), staged.sf_laplace(-x[close])
            far[close] = numerator[close] * tails[0] - denominator[close] * tails[1]
        return np.asarray(far)

    def _aberth(self, offsets: Complexes) -> Complexes:
        """Newton's method on all the roots at once, each pushed away from the others."""
        for _ in range(_MAX_STEPS):
            size = np.abs(offsets) + self._floor
            width = 1e-5 * np.minimum(size, 1 - offsets.real)
            before, here, after = self._residual(offsets + width * _SIDES)
            newton = here / (after - before) * 2 * width
            apart = self.differences(offsets)
            np.fill_diagonal(apart, np.inf)
            step = newton / (1 + newton * self.poles * (1 / apart).sum(axis=1))
            if not np.isfinite(step).all():
                break
            allowed = 1e-8 * np.minimum(size, np.abs(1 - offsets)) + 1e-14 * size
            if (np.abs(newton) <= allowed).all():
                gaps = np.abs(apart).min(axis=1, initial=np.inf)
                if (gaps > 1e-5 * self.poles * np.abs(offsets)).all():
                    return np.asarray(offsets - step)
            # No step goes more than half way to the imaginary axis, or far from where it began.
            step /= np.maximum(1, np.maximum(-2 * step.real / (1 - offsets.real), np.abs(step)))
            offsets = offsets - step
        raise ConvergenceError("the roots of Lindley's equation could not be told apart")
