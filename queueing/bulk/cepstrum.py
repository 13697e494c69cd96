"""The steady state of w' = max(w + x, 0) for whole-number steps x, by the complex cepstrum.

With C the generating function of x, that of w is the reciprocal of the factor of 1 - C(z) whose
zeros lie outside the unit circle. The two real zeros, 1 and R > 1, close in on each other as the
load grows, so both are divided out and R comes back as a geometric tail. What is left is sampled
on |z| = sqrt(R). There its phase stays within (-pi, pi), which spares unwrapping, and rounding
errors shrink along the table, which keeps small probabilities accurate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from queueing.counts.base import Floats

Rows = NDArray[np.intp]

LARGEST_BLOCK = 2**23
TOLERANCE = 1e-14
CACHED_VALUES = 2**16
# Past this many e-foldings of the tail, the table would hold more rounding error than signal.
DEEPEST = 60


class Tables(NamedTuple):
    """Probabilities for some rows; each goes on past its table, falling by exp(-decay) a term."""

    rows: Rows
    probabilities: Floats
    decay: Floats


def logarithm(values: Floats) -> Floats:
    """The logarithm, with -1e300 for zero, so that zero stays negligible under any tilt."""
    return np.log(values, out=np.full(values.shape, -1e300), where=values > 0)


def tilted(logs: Floats, rate: Floats, powers: Floats) -> Floats:
    """Exponential tilting: each term times exp(rate * power), from the terms' logarithms."""
    exponents = np.multiply.outer(rate, powers)
    exponents += logs
    # The floor avoids subnormal numbers, which are many times slower.
    return np.exp(np.clip(exponents, -200, 200, out=exponents), out=exponents)


def lengths(present: NDArray[np.bool_]) -> Rows:
    """For each row, one more than the index of its last True."""
    return np.asarray(present.shape[1] - np.argmax(present[:, ::-1], axis=1))


def step_tails(steps: Floats, down: int) -> tuple[Floats, Floats]:
    """The rises and falls of the walks whose column j holds P(x = j - down)."""
    rises, falls = np.cumsum(steps[:, :down:-1], axis=1), np.cumsum(steps[:, :down], axis=1)
    return rises[:, ::-1], falls[:, ::-1]


class Walks:
    """A walk per row, which drifts down but can step up.

    `rises` holds P(x >= k) for k = 1, 2, ... and `falls` P(x < k) for k = 0, -1, ..., or any one
    multiple of both: but for its sign, each is a term of (1 - C(z)) / (1 - 1/z).
    """

    def __init__(self, rises: Floats, falls: Floats) -> None:
        self._rises, self._falls = logarithm(rises), logarithm(falls)
        self._up = np.arange(1.0, rises.shape[1] + 1)
        self._down = -np.arange(float(falls.shape[1]))
        self.decay = self._dominant_root()
        """log R for each row; NaN where the search failed."""

    def _dominant_root(self) -> Floats:
        """Newton's method, kept in a bracket, on the log of the ratio of the two kinds of term."""
        count = len(self._rises)
        found = np.full(count, np.nan)
        rows, rate = np.arange(count), np.zeros(count)
        low, high = np.zeros(count), np.full(count, np.inf)
        for _ in range(100):
            rise, rise_slope = _log_sum(self._rises[rows], rate, self._up)
            fall, fall_slope = _log_sum(self._falls[rows], rate, self._down)
            gap = rise - fall
            low, high = np.where(gap < 0, rate, low), np.where(gap > 0, rate, high)
            rate = rate - gap / (rise_slope - fall_slope)
            done = np.abs(gap) < 1e-11
            found[rows[done]] = rate[done]
            rate = np.where((low < rate) & (rate < high), rate, (low + high) / 2)
            rows, rate, low, high = rows[~done], rate[~done], low[~done], high[~done]
            if not rows.size:
                break
        return np.where(found > 0, found, np.nan)

    def solve(
        self, added: Floats | None = None, *, max_block: int = LARGEST_BLOCK
    ) -> Iterator[Tables]:
        """The distributions of w, or of w plus a count whose terms times R^(k/2) are `added`.

        A row's block doubles until it converges. Rows that outgrow `max_block` are left out.
        """
        half = np.nan_to_num(self.decay / 2)
        rises = tilted(self._rises, half, self._up)
        falls = tilted(self._falls, half, self._down)
        added = np.ones((len(half), 1)) if added is None else added
        up, down, extra = (
            lengths(terms > 1e-3 * TOLERANCE * terms.max(axis=1, keepdims=True))
            for terms in (rises, falls, added)
        )
        reach = np.maximum(up, extra)
        needed = np.where(down == 1, 1.15 * reach + 2, np.maximum(2 * reach + 2, 4 * down))
        blocks = 2 ** np.ceil(np.log2(np.maximum(needed, 32))).astype(int)
        waiting = (half > 0) & (blocks <= max_block)
        while waiting.any():
            block = int(blocks[waiting].min())
            rows = np.flatnonzero(waiting & (blocks == block))[: max(1, CACHED_VALUES // block)]
            depth = int(down[rows].max())
            terms, converged = _factor(
                rises[rows, : up[rows].max()],
                falls[rows, :depth],
                added[rows, : extra[rows].max()],
                half[rows],
                block,
            )
            blocks[rows] *= 2
            waiting[rows] = ~converged & (2 * block <= max_block)
            if converged.any():
                decay = self.decay[rows[converged]]
                yield Tables(rows[converged], restore_root(terms[converged], decay), decay)


def _log_sum(logs: Floats, rate: Floats, powers: Floats) -> tuple[Floats, Floats]:
    """log(sum(exp(logs + rate * powers))) and its derivative in the rate."""
    terms = np.multiply.outer(rate, powers)
    terms += logs
    largest = terms.max(axis=1)
    terms -= largest[:, None]
    np.exp(np.maximum(terms, -200, out=terms), out=terms)
    total = terms.sum(axis=1)
    return largest + np.log(total), terms @ powers / total


def _factor(
    rises: Floats, falls: Floats, added: Floats, half: Floats, block: int
) -> tuple[Floats, NDArray[np.bool_]]:
    """The tilted terms of the answer without its pole at R, and whether they are complete."""
    fft, depth = scipy.fft, falls.shape[1]
    terms = np.zeros((len(half), block))
    terms[:, 1 : rises.shape[1] + 1] = -rises
    terms[:, -np.arange(depth)] = falls
    spectrum = fft.rfft(terms)
    cancellation = falls.sum(axis=1) / np.abs(spectrum[:, 0].real)
    noise = 2e-16 + 2e-15 * np.minimum(cancellation, 1e7) / block
    chord = -np.expm1(-2j * np.pi / block * np.arange(block // 2 + 1))
    root_factor = np.multiply.outer(np.exp(-half), chord) - np.expm1(-half)[:, None]
    if depth == 1:
        # A walk that falls by one at most has no other zero inside the circle to split off.
        spectrum = root_factor * falls / spectrum
        kept, aliased = block - block // 16, np.zeros(len(half))
    else:
        spectrum /= root_factor
        spectrum.real, spectrum.imag = np.log(np.abs(spectrum)), np.angle(spectrum)
        cepstrum = fft.irfft(spectrum)
        kept = block // 2
        aliased = np.abs(cepstrum[:, kept - 2 : kept + depth]).max(axis=1)
        cepstrum[:, 0] = cepstrum[:, kept:] = 0
        spectrum = np.exp(-fft.rfft(cepstrum))
    if added.shape[1] > 1:
        spectrum *= fft.rfft(added / added.sum(axis=1, keepdims=True), block)
    terms = fft.irfft(spectrum)
    # The terms of a widely spread walk are all small, and what is left out must be smaller still.
    scale = np.minimum(30 * np.abs(spectrum[:, 0]), 1)
    ended = np.abs(terms[:, kept:]).max(axis=1) <= TOLERANCE * scale + noise
    return terms[:, :kept], ended & (aliased <= TOLERANCE + noise)


def restore_root(terms: Floats, decay: Floats) -> Floats:
    """Undo the tilt, divide by 1 - z/R and normalise."""
    k = np.arange(min(terms.shape[1], DEEPEST / decay.min() + 2) // 1)
    depth = np.multiply.outer(decay, k)
    growth = np.exp(np.minimum(depth, 600) / 2)
    sums = np.cumsum(np.where(depth < DEEPEST, terms[:, : k.size] * growth, 0), axis=1)
    table: Floats = np.maximum(sums, 0) / growth**2
    beyond = table[:, -1] * np.exp(-decay) / -np.expm1(-decay)
    table /= (table.sum(axis=1) + beyond)[:, None]
    return table
