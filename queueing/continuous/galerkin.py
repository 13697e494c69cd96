"""The convolution of a piecewise polynomial with a time, as a matrix on its coefficients.

This is the Galerkin projection with which `lindley` turns its integral equation into a linear
system.
"""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from queueing.continuous.measures import NODES, Measure
from queueing.times.base import Floats
from queueing.times.piecewise import quadrature, to_series

#: Coefficients on each panel.
TERMS = 8
# The overlap of two panels' polynomials is a polynomial in the shift, with this many terms.
_SHIFTS = 2 * TERMS
_BLOCK = 2**15

Indices = NDArray[np.intp]


class Shift:
    """Projects t -> E f(t - sign * time) on target panels, for f on source panels.

    Blocks are kept from one call to the next, so refining a mesh costs only its new panels.
    """

    def __init__(self, time: Measure, sign: int) -> None:
        self._time, self._sign = time, sign
        self._targets = self._sources = np.array([np.inf, np.inf])
        self._blocks = np.zeros((1, 1, TERMS, TERMS))

    def matrix(self, targets: Floats, sources: Floats) -> Floats:
        """Between the panels with these edges."""
        rows, old_rows = _find(targets, self._targets)
        columns, old_columns = _find(sources, self._sources)
        blocks = self._blocks[np.ix_(rows, columns)]
        i, j = np.nonzero(~np.outer(old_rows, old_columns))
        blocks[i, j] = self._pairs(targets[[i, i + 1]], sources[[j, j + 1]])
        self._targets, self._sources, self._blocks = targets, sources, blocks
        return blocks.transpose(0, 2, 1, 3).reshape(rows.size * TERMS, -1)

    def _pairs(self, target: Floats, source: Floats) -> Floats:
        # As the time grows, the panels begin to overlap, lie one within the other, and part.
        corners = np.sort(self._sign * (target[:, None] - source).reshape(4, -1), axis=0)
        low, high = corners[:-1].ravel(), corners[1:].ravel()
        time = self._time
        likely = time.sf(np.nextafter(low, -np.inf)) > 1e-35
        pieces = np.flatnonzero((high > low) & (high > time.edges[0]) & likely)
        first = np.searchsorted(time.edges, low[pieces])
        counts = np.searchsorted(time.edges, high[pieces]) - first + 1
        blocks = np.zeros((target.shape[1], TERMS, TERMS))
        load = np.cumsum(counts + TERMS) // _BLOCK
        for part in np.split(pieces, np.flatnonzero(np.diff(load)) + 1):
            moments = self._moments(low[part], high[part])
            part, moments = part[moments.any(axis=1)], moments[moments.any(axis=1)]
            pair = part % target.shape[1]
            shifts = self._sign * quadrature(low[part], high[part], _SHIFTS)[0]
            weights = moments @ to_series(_SHIFTS).T
            np.add.at(blocks, pair, _overlaps(target[:, pair], source[:, pair], shifts, weights))
        return blocks

    def _moments(self, low: Floats, high: Floats) -> Floats:
        """The integrals of the Legendre polynomials of each [low, high) against the time."""
        time, edges = self._time, self._time.edges
        middle, half = (low + high) / 2, (high - low) / 2
        moments = np.zeros((low.size, _SHIFTS))

        def accumulate(owners: Indices, x: Floats, weights: Floats) -> None:
            local = np.clip((x - middle[owners, None]) / half[owners, None], -1, 1)
            sums = np.einsum("ijk,ij->ik", legendre.legvander(local, _SHIFTS - 1), weights)
            starts = np.flatnonzero(np.diff(owners, prepend=-1))
            if starts.size:
                moments[owners[starts]] += np.add.reduceat(sums, starts)

        first, stop = np.searchsorted(edges, low), np.searchsorted(edges, high)
        owners, steps = _ranges(first, stop)
        accumulate(owners, edges[steps, None], time.steps[steps, None])
        if time.continuous:
            owners, panels = _ranges(np.maximum(first - 1, 0), np.minimum(stop, edges.size - 1))
            left = np.maximum(edges[panels], low[owners])
            right = np.minimum(edges[panels + 1], high[owners])
            x, weights = quadrature(left, right, NODES - 1)
            accumulate(owners, x, weights * time.density(x))
        return moments


def _overlaps(target: Floats, source: Floats, shifts: Floats, weights: Floats) -> Floats:
    """Weighted over the shifts: the target's coefficients of each shifted source polynomial."""
    width, source_width = np.diff(target, axis=0).T, np.diff(source, axis=0).T
    lead = (source[0] - target[0])[:, None] + shifts
    left = np.clip(lead, 0, width)
    right = np.clip((source[1] - target[0])[:, None] + shifts, 0, width)
    t, lengths = quadrature(left, right, TERMS)
    in_source = np.clip(2 * (t - lead[..., None]) / source_width[..., None] - 1, -1, 1)
    shape = len(shifts), _SHIFTS * TERMS, TERMS
    rows = legendre.legvander(2 * t / width[..., None] - 1, TERMS - 1)
    rows = rows * (lengths * (weights / width)[..., None])[..., None]
    columns = legendre.legvander(in_source, TERMS - 1)
    products = rows.reshape(shape).transpose(0, 2, 1) @ columns.reshape(shape)
    return np.asarray(products * (2 * np.arange(TERMS)[:, None] + 1))


def _find(edges: Floats, old: Floats) -> tuple[Indices, NDArray[np.bool_]]:
    """For each panel: where it was among the old ones, and whether it was there."""
    index = np.minimum(np.searchsorted(old, edges[:-1]), old.size - 2)
    return index, (old[index] == edges[:-1]) & (old[index + 1] == edges[1:])


def _ranges(first: Indices, stop: Indices) -> tuple[Indices, Indices]:
    """Every i, with every number in range(first[i], stop[i])."""
    counts = np.maximum(stop - first, 0)
    owners = np.repeat(np.arange(first.size), counts)
    return owners, np.arange(owners.size) - (np.cumsum(counts) - counts - first)[owners]
