"""Functions of matrices by their eigenvalues, and the one matrix equation of the MMPP/G/1 queue.

Q is the generator of the arrivals' chain, and L has the arrival rates on its diagonal. T is the
transform of the service's survivor function. Watched only while the server is idle, the chain has a
generator U, the least solution of U = Q + L T(-U) U (Lucantoni, 1991).
"""

import numpy as np

from queueing.errors import ConvergenceError
from queueing.times import InputTime
from queueing.times.base import Complexes, Floats

_WORST_CONDITION = 1e9
_MOST_STEPS = 100


class Spectrum:
    """The eigenvalues and eigenvectors of a matrix, or of a stack of matrices."""

    def __init__(self, matrix: Floats | Complexes) -> None:
        values, vectors = np.linalg.eig(matrix)
        self.values: Complexes = values.astype(complex)
        self.right: Complexes = vectors.astype(complex)
        self.left: Complexes = np.asarray(np.linalg.pinv(self.right, rcond=1e-300), dtype=complex)

    def checked(self) -> "Spectrum":
        """Raises if the eigenvectors are so nearly parallel that they lose the result's digits."""
        if not np.abs(self.left).max() < _WORST_CONDITION:
            raise ConvergenceError(
                "the chain of the arrivals has nearly parallel eigenvectors: use fewer states, or "
                "rates that differ slightly more"
            )
        return self

    def matrix(self, values: Complexes) -> Floats:
        """The real matrix with the same eigenvectors and these eigenvalues."""
        return np.asarray((self.right * values @ self.left).real)


def decays(generator: Spectrum) -> Complexes:
    """Minus the eigenvalues. Rounding must not take them left of where a transform exists."""
    return np.asarray(np.maximum(-generator.values.real, 0) - 1j * generator.values.imag)


def idle_generator(generator: Floats, rates: Floats, service: InputTime) -> Floats:
    """U, by Newton's method. In the basis of U's eigenvectors, a step solves column by column."""
    if not generator.any():
        return generator
    idle, sizes = generator - np.diag(rates), [np.inf]
    for _ in range(_MOST_STEPS):
        spectrum = Spectrum(idle)
        p = decays(spectrum)
        # The Jacobian needs the slopes of p T(p) between all pairs, equal ones included.
        beside = p + 1e-6 * np.abs(p) + 1e-30 / service.mean()
        here, there = (x * service.sf_laplace(x) for x in (p, beside))
        slopes = (there[:, None] - here) / (beside[:, None] - p)
        residual = generator - idle - rates[:, None] * spectrum.matrix(here)
        jacobians = np.eye(p.size) - rates[:, None] * (
            spectrum.right * slopes[:, None] @ spectrum.left
        )
        columns = np.linalg.solve(jacobians, (residual @ spectrum.right).T[..., None])[..., 0]
        step = (columns.T @ spectrum.left).real
        idle = idle + step
        sizes.append(np.abs(step).max() / np.abs(idle).max())
        # Once the steps are small and no longer shrink, only rounding error is left.
        if sizes[-1] < 1e-14 or sizes[-2] / 2 < sizes[-1] < 1e-9:
            return np.asarray(idle)
    raise ConvergenceError("the state of the arrivals at the end of a busy period was not found")
