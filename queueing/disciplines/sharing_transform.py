"""The Laplace transform of the response time under processor sharing (Yashkov 1983, Ott 1984).

A customer of size x has E[exp(-s T)] = 1 / u(x). With L the arrival rate, B the service's transform
and psi(w) = w - L (1 - B(w)), the transform of u over x is

    1 / w + s psi(w) / ((1 - load) w^2 (psi(w) - s)).

Its only pole with Re w > 0 is the root of psi(w) = s. That pole's term is known in closed form, and
what remains is bounded and is inverted by a Fourier series. Then 1 / u is averaged over the sizes.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from queueing.continuous.sums import RandomSum
from queueing.continuous.work import FEW_ATOMS, Work
from queueing.errors import ConvergenceError
from queueing.inversion.fourier import Accuracy
from queueing.inversion.inverted import NONSMOOTH, InvertedTime, Transformed
from queueing.inversion.parts import Part, staged_atoms
from queueing.times import InputTime, TimeDistribution
from queueing.times.atomic import Atomic
from queueing.times.base import Complexes, Floats
from queueing.times.piecewise import quadrature
from queueing.times.shifted import Shifted

_ACCURACY = Accuracy(absolute=1e-5, relative=1e-3, worst=1e-4, max_terms=2**11)
_RESOLUTION = 1e-7
_POINTS_AT_ONCE = 256
# The series over sizes: its least and greatest length, and the error allowed in the transform.
_FEWEST_TERMS, _MOST_TERMS, _TOLERANCE = 192, 6144, 1e-6
# Sizes with Re(root) * x above this add less than exp(-_FADED) to the transform.
_FADED = 25


def constant_response(rate: float, service: InputTime, mean: float, var: float) -> TimeDistribution:
    """For a constant size, u is known in closed form. The time beyond that size is inverted."""
    size = service.mean()
    load = rate * size
    alone = (1 - load) * math.exp(-load)

    def denominator(s: Complexes) -> Complexes:
        a = (rate + s) * size
        within = -np.expm1(-a) - a * np.exp(-a)
        return np.asarray((1 - load + s * size) * np.exp(-a) + (s * size / a) ** 2 * within)

    def transforms(s: Complexes) -> tuple[Complexes, Complexes]:
        whole = alone / denominator(s)
        return (1 - whole) / s, whole - alone

    trials = (1 - load) / size * np.geomspace(0.1, 100, 2000)
    decay = float(trials[np.argmax(denominator(-trials.astype(complex)).real <= 0) - 1])
    extra = Transformed(
        transforms, 1 - alone, mean - size, var, decay, size, noise=1.0, fades=False
    )
    return Shifted(InvertedTime(extra, NONSMOOTH), size)


def general_response(rate: float, service: InputTime, mean: float, var: float) -> TimeDistribution:
    """For any service time. Probabilities are accurate to 1e-4, and usually to 1e-7."""
    least, parts = service.support()[0], list[Part]()
    if isinstance(service, Atomic):
        if not least:
            raise ValueError("service must not be 0 under processor sharing")
        # A customer who is alone throughout leaves after exactly its size.
        alone = service.weights * (1 - rate * service.mean()) * np.exp(-rate * service.values)
        atoms = Atomic(service.values, alone)
        parts = [staged_atoms(atoms.values, atoms.weights, atoms.laplace, alone.sum()[None], rate)]
    transforms = _Transform(rate, service)
    time = Transformed(transforms, 1.0, mean, var, 0.0, service.mean(), noise=1e4, fades=False)
    start = (least, float(alone[0]) if parts else 0.0) if least else None
    # Few sizes make the transform cheap, and give the density jumps that need many terms.
    few = isinstance(service, Atomic) and service.values.size <= FEW_ATOMS
    accuracy = replace(_ACCURACY, max_terms=2**15) if few else _ACCURACY
    response = InvertedTime(time, accuracy, parts=lambda: parts, start=start)
    response._resolution = _RESOLUTION
    return response


class _Transform:
    """The transforms of P(T > t) and of T."""

    def __init__(self, rate: float, service: InputTime) -> None:
        self._rate, self._service = rate, service
        self._work = Work([(rate, RandomSum(service))])
        self._idle = 1 - self._work.load
        self._largest = min(float(service.survival.edges[-1]), float(service.isf(1e-15)))
        self._lines: dict[tuple[float, int], tuple[Complexes, Complexes]] = {}
        self._known: dict[bytes, Complexes] = {}

    def __call__(self, s: Complexes) -> tuple[Complexes, Complexes]:
        complement = np.empty(s.shape, dtype=complex)
        for real in np.unique(s.real):
            line = np.flatnonzero(s.real == real)
            for rows in np.array_split(line, math.ceil(line.size / _POINTS_AT_ONCE)):
                if (key := s[rows].tobytes()) not in self._known:
                    self._known[key] = self._complement(s[rows])
                complement[rows] = self._known[key]
        return complement / s, 1 - complement

    def _complement(self, s: Complexes) -> Complexes:
        """1 - E[exp(-s T)], summed over octaves of the size."""
        service, root = self._service, self._work.root(s)
        turns = np.array([1, 1j, -1, -1j])
        radius = 1e-3 * root.real
        around = root[:, None] + radius[:, None] * turns
        slope = 1 - (
            around * self._work.sf_laplace(around.ravel()).reshape(-1, 4)
        ) @ turns.conj() / (4 * radius)
        residue = (s / root) ** 2 / (self._idle * slope)
        # For smaller sizes, the first-order term is enough: the mean response is size / idle.
        end = 2.0 ** math.floor(math.log2(1e-4 * self._idle / np.abs(s).max()))
        limit = min(self._largest, _FADED / root.real.min())
        small = service.mean() - service.excess(np.array([end]))[0] - end * service.sf(end)
        total = s * small / self._idle
        while end < limit:
            end *= 2
            sizes, weights = self._sizes(end / 2, end, float(np.abs(root).max()))
            if sizes.size:
                total += self._octave(s, root, residue, end, sizes, weights)
        return np.asarray(total + service.sf(end))

    def _sizes(self, start: float, end: float, frequency: float) -> tuple[Floats, Floats]:
        """Points and weights that integrate over the sizes in (start, end]."""
        service = self._service
        if isinstance(service, Atomic):
            inside = (service.values > start) & (service.values <= end)
            return service.values[inside], service.weights[inside]
        cuts = np.linspace(start, end, math.ceil(frequency * (end - start) / 12) + 1)
        edges = np.union1d(cuts, np.clip(service.survival.edges, start, end))
        sizes, weights = (array.ravel() for array in quadrature(edges[:-1], edges[1:], 16))
        weights = weights * service.pdf(sizes)
        return sizes[weights > 1e-20], weights[weights > 1e-20]

    def _octave(
        self,
        s: Complexes,
        root: Complexes,
        residue: Complexes,
        end: float,
        sizes: Floats,
        weights: Floats,
    ) -> Complexes:
        """The weighted sum of 1 - 1 / u. The series doubles until a shorter window agrees."""
        fading, period, terms = np.exp(-np.outer(root, sizes)), 4 * end, _FEWEST_TERMS
        while terms <= _MOST_TERMS:
            k = np.arange(-terms, terms + 1)
            if (end, terms) not in self._lines:
                w: Complexes = np.asarray((24 + 2j * np.pi * k) / period, dtype=complex)
                self._lines[end, terms] = w, w * (1 - self._work.sf_laplace(w))
            w, psi = self._lines[end, terms]
            rest = s[:, None] * (psi / (self._idle * w**2)) / (psi - s[:, None]) + 1 / w
            rest -= residue[:, None] / (w - root[:, None])
            waves, found = np.exp(np.outer(w, sizes)) / period, []
            for length in terms, 0.75 * terms:
                window = scipy.special.erfc(11 * (np.abs(k) / length - 0.5)) / 2
                bounded = rest @ (window[:, None] * waves)
                found.append((1 - fading / (residue[:, None] + bounded * fading)) @ weights)
            if np.abs(found[0] - found[1]).max() < _TOLERANCE:
                return np.asarray(found[0])
            terms *= 2
        raise ConvergenceError(
            "under processor sharing, the response's distribution needs a service time that is "
            "constant or has a density; mean_response and queue_length hold for any"
        )
