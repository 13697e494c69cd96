"""The distribution of a sum of independent times, by convolving piecewise polynomials.

Each survivor function is fitted on panels that adapt to its atoms, its corners and its time scale.
The convolution of two such fits is a sum of positive terms, so a tail keeps its relative accuracy.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property, reduce
from typing import Any, TypeVar

import numpy as np

from queueing import checks
from queueing.bulk.convolution import convolve
from queueing.continuous.measures import Measure
from queueing.counts import CountDistribution, as_counts
from queueing.errors import ConvergenceError
from queueing.markov.tails import NEGLIGIBLE, at_least, normalized
from queueing.series.convolution import Convolution
from queueing.series.copies import ROUGH_FLOOR, Copy, add_atoms, atomic_copy, polynomial_copy
from queueing.times import Deterministic, TimeDistribution, as_time
from queueing.times.atomic import Atomic
from queueing.times.base import Floats
from queueing.times.shifted import Shifted

MOST_PARTS = 256
_Part = TypeVar("_Part")


def in_series(parts: Iterable[object]) -> Any:
    """The distribution of the sum of independent times, such as the delays of a path's hops.

    Parameters
    ----------
    parts : list
        Up to 256 results of models, time distributions, or numbers for fixed times such as
        propagation, all in one unit. Results of slotted models can be added to each other and to
        whole numbers of slots.

    Returns
    -------
    TimeDistribution
        The sum. It is a CountDistribution for slotted results.

    Examples
    --------
    >>> from queueing import MMm, in_series
    >>> hop = MMm(arrival_rate=1, service_rate=2)
    >>> path = in_series([hop.response, hop.response, 10])
    >>> print(f"{path.mean():.4f} {path.ppf(0.99):.4f}")
    12.0000 16.6384
    """
    if isinstance(parts, str) or not isinstance(parts, Iterable):
        raise TypeError(f"parts must be a list of distributions, got {parts!r:.80}")
    named = {f"parts[{index}]": part for index, part in enumerate(parts)}
    if not 0 < len(named) <= MOST_PARTS:
        raise ValueError(f"parts must hold 1 to {MOST_PARTS} distributions, got {len(named)}")
    if any(isinstance(part, CountDistribution) for part in named.values()):
        counts = {id(part): as_counts(part, name) for name, part in named.items()}
        tables = {key: count.table(NEGLIGIBLE) for key, count in counts.items()}
        return normalized(_in_pairs(_added_counts, [tables[id(part)] for part in named.values()]))
    times = [_as_part(part, name) for name, part in named.items()]
    if len(times) == 1:
        return times[0]
    nothing: Atomic = Deterministic(0)
    atoms = reduce(add_atoms, [t for t in times if isinstance(t, Atomic)], nothing)
    others = [time for time in times if not isinstance(time, Atomic)]
    if not others:
        return atoms
    if len(others) == 1 and atoms.values.size == 1:
        return Shifted(others[0], float(atoms.values[0]))
    return _Series(others, atoms)


def _as_part(part: object, name: str) -> TimeDistribution:
    if checks.is_number(part):
        return Deterministic(checks.non_negative(name, part))
    time = part if isinstance(part, TimeDistribution) else as_time(part, name)
    low, high = time.support()
    return Deterministic(low) if low == high else time


class _Series(TimeDistribution):
    """The sum of `times` and `atoms`. Its moments are exact, and the rest is found on first use."""

    def __init__(self, times: list[TimeDistribution], atoms: Atomic) -> None:
        self._times, self._atoms, self._parts = times, atoms, [*times, atoms]
        lows, highs = zip(*(part.support() for part in self._parts), strict=True)
        self._support = math.fsum(lows), math.fsum(highs)

    def support(self) -> tuple[float, float]:
        return self._support

    def mean(self) -> float:
        return math.fsum(part.mean() for part in self._parts)

    def var(self) -> float:
        return math.fsum(part.var() for part in self._parts)

    def _typical(self) -> float:
        return math.fsum(_scale(part) for part in self._times)

    @cached_property
    def _solution(self) -> tuple[Convolution, float]:
        """The sum less its least value, and the probability at which its tail was cut."""
        copies, atoms = [], self._atoms
        known: dict[int, Copy] = {}
        for time in self._times:
            try:
                known[id(time)] = known.get(id(time)) or _copy(time)
                copies.append(known[id(time)])
            except ConvergenceError:
                atoms = add_atoms(atoms, atomic_copy(time))
        if atoms.values.size > 1 or len(copies) < 2:
            spread = Atomic(atoms.values - atoms.values[0], atoms.weights)
            last = Copy(Measure(spread.survival), 0.0)
        else:
            last = copies.pop()
        rest = _in_pairs(_added, copies or [Copy(Measure(Deterministic(0).survival), 0.0)])
        rounded = 1e-12 if atoms is not self._atoms else 0.0
        return Convolution(rest.measure, last.measure), max(rest.floor, last.floor, rounded)

    def _offsets(self, t: Floats) -> Floats:
        """Round up slightly, so that a time at an atom includes it."""
        return np.asarray(t - self._support[0] + 1e-15 * t)

    def _sf(self, t: Floats) -> Floats:
        return self._solution[0].sf(self._offsets(t))

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)

    def _pdf(self, t: Floats) -> Floats:
        return self._solution[0].pdf(self._offsets(t))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        self._resolution = 1e3 * self._solution[1]
        return super()._quantile(below, above)


def _scale(time: TimeDistribution) -> float:
    """A typical distance from the least value. The odd factor keeps edges off round times."""
    typical = time.mean() if math.isfinite(time.mean()) else float(time.ppf(0.999))
    return 1.0717 * (typical - time.support()[0]) or 1.0


def _copy(time: TimeDistribution) -> Copy:
    low, high = time.support()
    outline = time._outline()
    sf, floor = (time.sf, 0.0) if outline is None else (outline.sf, ROUGH_FLOOR)
    return polynomial_copy(lambda t: sf(low + t), _scale(time), high - low, floor)


def _in_pairs(add: Callable[[_Part, _Part], _Part], parts: list[_Part]) -> _Part:
    """Adds in pairs, so that many equal hops need only a few convolutions."""
    while len(parts) > 1:
        pairs = list(zip(parts[::2], parts[1::2], strict=False))
        different = {(id(a), id(b)): (a, b) for a, b in pairs}
        sums = {key: add(*pair) for key, pair in different.items()}
        parts = [sums[id(a), id(b)] for a, b in pairs] + parts[2 * len(pairs) :]
    return parts[0]


def _added_counts(first: Floats, second: Floats) -> Floats:
    total = convolve(first, second)
    return total[: np.count_nonzero(at_least(total) > NEGLIGIBLE)]


def _added(first: Copy, second: Copy) -> Copy:
    edges = first.measure.edges, second.measure.edges
    scale = float(first.measure.survival.tail_integral()(np.zeros(1))[0]) + float(edges[1][1])
    total = Convolution(first.measure, second.measure)
    end = float(edges[0][-1] + edges[1][-1])
    jumps = np.add.outer(first.atoms, second.atoms).ravel()
    return polynomial_copy(total.sf, scale, end, max(first.floor, second.floor), jumps)
