"""Fast sums of complex exponentials over equally spaced frequencies.

Writing k = a * width + b splits exp(k x) into two factors with only sqrt(count) values each, so
the sum becomes a matrix product. Where there are many terms, neighbours are first merged into a
Taylor series about their middle, as in a non-uniform FFT.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from queueing.times.base import Complexes, Floats

#: Callers that join several lines in one array make each a multiple of this long.
BLOCK = 256
_MAX_ORDER = 40
# The Taylor series of exp(x) needs this many terms for |x| up to pi / 4.
_TAYLOR_TERMS = 17
# From this many terms on, merging them is faster.
_MERGE_FROM = 1024


def _powers(angles: Floats, count: int) -> Complexes:
    """exp(i k angles) in row k, with one exponential for each doubling of the rows."""
    if count * angles.size < 512:
        return np.exp(1j * np.multiply.outer(np.arange(count), angles))
    rows = np.empty((count, angles.size), dtype=complex)
    lengths = [2**k for k in range((count - 1).bit_length())]
    rows[0] = 1
    for done, turn in zip(lengths, np.exp(1j * np.multiply.outer(lengths, angles)), strict=True):
        np.multiply(rows[: min(done, count - done)], turn, out=rows[done : 2 * done])
    return rows


def _factors(angles: Floats, count: int) -> Iterator[tuple[slice, Complexes, Complexes]]:
    width = math.isqrt(count - 1) + 1
    size = 2**19 // width
    for start in range(0, angles.size, size):
        block = slice(start, start + size)
        if (some := angles[block]).size > BLOCK:
            yield block, _powers(width * some, width), _powers(some, width)
        else:  # For few angles, one call is faster than two.
            both = _powers(np.concatenate([width * some, some]), width)
            yield block, both[:, : some.size], both[:, some.size :]


def _merged(cells: Floats, offsets: Floats, weights: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """For n = 0, 1, ...: the sum of weights * offsets ** n / n! over each run of equal cells."""
    starts, terms = _starts(cells), weights.copy()
    for order in range(_TAYLOR_TERMS):
        yield np.add.reduceat(terms, starts) / math.factorial(order)
        terms *= offsets


def _starts(cells: Floats) -> NDArray[np.intp]:
    return np.append(0, np.flatnonzero(cells[1:] != cells[:-1]) + 1)


def _sum_over_angles(angles: Floats, weights: Complexes, count: int) -> Complexes:
    """Sum of weights[row, j] * exp(i k angles[j]) over j, for each row and k = 0 .. count - 1."""
    if angles.size >= 8 * _MERGE_FROM:
        return _sum_by_fft(angles, weights, count)
    total = sum(
        np.array([(coarse * row[block]) @ fine.T for row in weights])
        for block, coarse, fine in _factors(angles, count)
    )
    return np.reshape(total, (len(weights), -1))[:, :count]


def _sum_by_fft(angles: Floats, weights: Complexes, count: int) -> Complexes:
    """The same, with each angle written as one of an FFT's plus an offset."""
    size = scipy.fft.next_fast_len(2 * count)
    cells = np.round(angles * (size / (2 * np.pi)))
    offsets = angles - cells * (2 * np.pi / size)
    places = (cells[_starts(cells)] % size).astype(np.intp)
    centred, from_centre = np.exp(0.5j * count * offsets), 1j * (np.arange(count) - count / 2)
    totals = np.zeros((len(weights), count), dtype=complex)
    for total, row in zip(totals, weights, strict=True):
        power = np.ones(count, dtype=complex)
        for moments in _merged(cells, offsets, row * centred):
            grid = np.zeros(size, dtype=complex)
            np.add.at(grid, places, moments)
            total += power * scipy.fft.ifft(grid, norm="forward", overwrite_x=True)[:count]
            power *= from_centre
    return totals


def sum_over_harmonics(angles: Floats, coefficients: Complexes, which: NDArray[np.intp]) -> Floats:
    """Sum of Re coefficients[which[j], row, k] * exp(i k angles[j]) over k, by row and j."""
    sets, rows, count = coefficients.shape
    width = math.isqrt(count - 1) + 1
    squares = np.zeros((sets, rows, width * width), dtype=complex)
    squares[..., :count] = coefficients
    total, order = np.empty((rows, angles.size)), which.argsort()
    for block, coarse, fine in _factors(angles[order], count):
        inner = np.empty((rows * width, fine.shape[1]), dtype=complex)
        ends = which[order[block]].searchsorted(np.arange(sets + 1)).tolist()
        for square, start, stop in zip(squares, ends, ends[1:], strict=False):
            inner[:, start:stop] = square.reshape(-1, width).dot(fine[:, start:stop])
        total[:, order[block]] = (inner.reshape(rows, width, -1) * coarse).sum(axis=1).real
    return total


def exponential_sum(values: Floats, weights: Floats, s: Complexes) -> Complexes:
    """Sum of weights * exp(-s * values) for each s. The values ascend.

    Fastest for small s, and for s up a vertical line.
    """
    if values.size >= _MERGE_FROM and s.size > 1:
        if (least := s.real.min()) > 0:
            needed = np.searchsorted(values, values[0] + 60 / least, side="right")
            values, weights = values[:needed], weights[:needed]
        if (result := _in_cells(values, weights, s)) is not None:
            return result
    if values.size > 16 and s.size >= BLOCK:
        if (result := _near_line(values, weights, s)) is not None:
            return result
        if s.size % BLOCK == 0 and s.size > BLOCK:
            halves = np.split(s, [s.size // BLOCK // 2 * BLOCK])
            return np.concatenate([exponential_sum(values, weights, half) for half in halves])
    return _term_by_term(values, weights, s)


def _term_by_term(values: Floats, weights: Floats, s: Complexes) -> Complexes:
    result = np.empty(s.shape + weights.shape[1:], dtype=complex)
    size = 2**18 // values.size + 1
    for start in range(0, s.size, size):
        result[start : start + size] = np.exp(-s[start : start + size, None] * values) @ weights
    return result


def _in_cells(values: Floats, weights: Floats, s: Complexes) -> Complexes | None:
    """By cells across which no exp(-s t) changes much, or None if they would be too many."""
    width = 1.5 / max(float(np.abs(s).max()), 1e-300)
    cells = np.round((values - values[0]) / width)
    starts = _starts(cells)
    if 4 * starts.size > values.size or (s.size >= BLOCK and starts.size * s.size > 2**17):
        return None
    offsets = (values - values[0]) / width - cells
    moments = np.transpose(list(_merged(cells, offsets, weights)))
    series = _term_by_term(values[0] + width * cells[starts], moments, s)
    return np.asarray(np.polynomial.polynomial.polyval(-s * width, series.T, tensor=False))


def _near_line(values: Floats, weights: Floats, s: Complexes) -> Complexes | None:
    """A Taylor series about equally spaced points, or None if `s` strays too far from them."""
    step = (s[-1] - s[0]).imag / (s.size - 1)
    origin = complex(s.real.max(), s[0].imag)
    offsets = origin + 1j * step * np.arange(s.size) - s
    reach = float(np.abs(offsets).max())
    if reach <= 1e-15 * abs(s[-1]):
        reach = 0.0
    rows = [weights * np.exp(-origin * values)]
    with np.errstate(over="ignore"):
        size = weights @ np.exp((reach - origin.real) * values)
    if not size < 30 * np.abs(rows[0]).sum():
        return None
    while np.abs(row := rows[-1] * (reach * values / len(rows))).sum() > 1e-17 * size:
        if len(rows) == _MAX_ORDER:
            return None
        rows.append(row)
    sums = _sum_over_angles(-step * values, np.array(rows), s.size)
    return np.asarray(np.polynomial.polynomial.polyval(offsets / (reach or 1), sums, tensor=False))
