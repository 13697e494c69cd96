"""Copies of a time distribution in the two forms that can be added: polynomials and atoms."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from queueing.bulk.convolution import convolve
from queueing.continuous.lattice import common_unit, multiples_of
from queueing.continuous.measures import Measure
from queueing.errors import ConvergenceError
from queueing.times import TimeDistribution
from queueing.times.atomic import Atomic
from queueing.times.base import Floats
from queueing.times.piecewise import Piecewise

#: The tail of a rough time is followed down to this probability.
ROUGH_FLOOR = 1e-13
# Relative and absolute errors to aim for. The later pairs are for inputs that are noisy or rough.
_TOLERANCES = ((1e-7, 1e-18), (1e-5, ROUGH_FLOOR), (1e-5, 1e-8))
_MOST_POINTS_AT_ONCE = 3000
_MOST_ATOMS = 2**18
_GRID_STEPS = 2**16
_NONE = np.empty(0)


class Copy(NamedTuple):
    """A time less its least value, as a piecewise polynomial."""

    measure: Measure
    #: The tail is cut where it falls below this probability.
    floor: float

    @property
    def atoms(self) -> Floats:
        """The times with a step that is too large to be an error of the fit."""
        edges, steps = self.measure.edges, self.measure.steps
        return np.asarray(edges[steps > 1e-4 * self.measure.sf(edges) + 1e-12])


def polynomial_copy(
    sf: Callable[[Floats], Floats], scale: float, end: float, floor: float, jumps: Floats = _NONE
) -> Copy:
    """Fit a survivor function on [0, end], as closely as its noise allows.

    `scale` is a typical time, and `floor` is an error that the function is known to have.
    `jumps` are times at which it is known to jump, which spares the search for them.
    """

    def limited(t: Floats) -> Floats:
        if t.size > _MOST_POINTS_AT_ONCE:
            raise ConvergenceError("the distribution has too many jumps or too much noise")
        return sf(t)

    for rtol, atol in _TOLERANCES:
        if atol >= floor:
            with contextlib.suppress(ConvergenceError):
                edges = _edges_to_tail(sf, scale, end, atol)
                edges = _with(edges, jumps[jumps < edges[-1]])
                fitted = Piecewise.fit(limited, edges, rtol=rtol, atol=atol)
                # Halving only closes in on an atom. A second fit has an edge exactly there.
                if (np.diff(fitted.edges) < 1e-11 * fitted.edges[:-1]).any():
                    edges = _with(edges, _breaks(fitted.edges))
                    fitted = Piecewise.fit(limited, edges, rtol=rtol, atol=atol)
                return Copy(Measure(fitted), atol)
    raise ConvergenceError("a distribution is too rough or too noisy to be added to others")


def _edges_to_tail(
    sf: Callable[[Floats], Floats], scale: float, end: float, floor: float
) -> Floats:
    edges = [0.0, min(scale, end)]
    while edges[-1] < end and sf(np.array(edges[-1:]))[0] > floor:
        if edges[-1] > 1e100 * scale:
            raise ConvergenceError("the tail is too heavy")
        edges.append(min(3 * edges[-1], end))
    return np.array(edges)


def _breaks(edges: Floats) -> Floats:
    """Where the fit halved its panels many times: at jumps of the function or of its slope."""
    widths = np.diff(edges)
    padded = np.concatenate([[np.inf], widths, [np.inf]])
    narrowest = (widths < 1.5 * padded[:-2]) & (1.5 * widths < padded[2:])
    return np.asarray(edges[:-1][narrowest & (widths < 1e-6 * edges[:-1])])


def _with(edges: Floats, breaks: Floats) -> Floats:
    """The union, without the very narrow panels on which quadrature would be inexact."""
    both = np.union1d(edges, breaks)
    return np.asarray(both[np.append(np.diff(both) > 1e-11 * both[1:], True)])


def atomic_copy(time: TimeDistribution) -> Atomic:
    """A time with too many jumps to fit, rounded to a fine grid."""
    low, high = time.support()[0], float(time.isf(1e-10))
    step = (high - low) / _GRID_STEPS
    _require_fine(step, float(np.diff(time.ppf([0.01, 0.999]))[0]))
    values = low + step * np.arange(_GRID_STEPS + 1)
    weights = -np.diff(time.sf(values[:-1] + step / 2), prepend=1, append=0)
    return Atomic(values[weights > 0], weights[weights > 0])


def add_atoms(first: Atomic, second: Atomic) -> Atomic:
    """The exact sum if it has few enough values, and otherwise the sum on a fine grid."""
    if first.values.size * second.values.size <= _MOST_ATOMS:
        sums = np.add.outer(first.values, second.values).ravel()
        order = np.argsort(sums)
        sums, weights = sums[order], np.outer(first.weights, second.weights).ravel()[order]
        starts = np.flatnonzero(np.diff(sums, prepend=-np.inf) > 1e-14 * sums)
        return Atomic(sums[starts], np.add.reduceat(weights, starts))
    spreads = [Atomic(time.values - time.values[0], time.weights) for time in (first, second)]
    values = np.concatenate([spread.values for spread in spreads])
    if not (step := common_unit(values, _GRID_STEPS)):
        step = float(values.max()) / _GRID_STEPS
        _require_fine(step, math.fsum(np.diff(time.ppf([0.01, 0.999]))[0] for time in spreads))
    weights = convolve(*(multiples_of(spread, step) for spread in spreads))
    least = first.values[0] + second.values[0]
    return Atomic(least + step * np.flatnonzero(weights), weights[weights > 0])


def _require_fine(step: float, width: float) -> None:
    if step > 1e-3 * width:
        raise ConvergenceError(
            "a distribution has too many values to add exactly, and too long a tail for a grid"
        )
