"""Sums of independent counts, by convolutions that keep the digits of small probabilities."""

import numpy as np
import scipy

from queueing.counts.base import Floats


def convolve(a: Floats, b: Floats) -> Floats:
    """Convolve two tables. Short ones are convolved directly, which has no absolute error floor."""
    if a.size * b.size < 2**20:
        return np.convolve(a, b)
    result = np.zeros(a.size + b.size - 1)
    skipped = int(np.argmax(a > 0) + np.argmax(b > 0))
    a, b = np.trim_zeros(a), np.trim_zeros(b)
    core = result[skipped : skipped + a.size + b.size - 1]
    if a.size * b.size < 2**28:
        core += np.convolve(a, b)
        return result
    # An FFT's error follows its largest term, so each octave of a tail gets one of its own.
    start, end = 0, 256
    while start < max(a.size, b.size):
        for octave, earlier in (a[start:end], b[:end]), (b[start:end], a[:start]):
            if octave.size and earlier.size:
                part = _by_fft(octave, earlier)
                core[start : start + part.size] += part
        start, end = end, 2 * end
    return result


def _by_fft(a: Floats, b: Floats) -> Floats:
    fft, size = scipy.fft, a.size + b.size - 1
    block = fft.next_fast_len(size, real=True)
    result = fft.irfft(fft.rfft(a, block) * fft.rfft(b, block), block)[:size]
    return np.where(result > 4e-16 * result.max(), result, 0)


def add_count(table: Floats, decay: float, count: Floats) -> Floats:
    """Add to a table with a geometric tail. The sum's table ends where its own tail begins."""
    extended = np.append(table, table[-1] * np.exp(-decay * np.arange(1, count.size)))
    return convolve(extended, count)[: extended.size]
