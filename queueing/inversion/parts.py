"""Parts of a distribution that are known in closed form.

A Fourier series converges slowly near a jump or a corner, which is a jump in the slope.
Subtracting the parts that hold them leaves a smoother remainder to invert.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from queueing.inversion.fourier import Transform
from queueing.times.base import Floats
from queueing.times.inputs import InputTime

#: Sums of times that differ by this fraction are the same time: 0.1 + 0.2 is 0.3.
SAME_TIME = 1e-12
_TERMS_AT_ONCE = 2**13


@dataclass(frozen=True)
class Part:
    """A signed measure: its total, its tail, its density and its transform."""

    mass: float
    sf: Callable[[Floats], Floats]
    pdf: Callable[[Floats], Floats]
    laplace: Transform


def share_of(time: InputTime, weight: float) -> Part:
    """The distribution of `time`, multiplied by `weight`."""
    return Part(
        weight,
        lambda t: weight * time.sf(t),
        lambda t: weight * time.pdf(t),
        lambda s: weight * time.laplace(s),
    )


def residual_of(time: InputTime, weight: float) -> Part:
    """The density weight * time.sf(t)."""
    return Part(
        weight * time.mean(),
        lambda t: weight * time.excess(t),
        lambda t: weight * time.sf(t),
        lambda s: weight * time.sf_laplace(s),
    )


def staged_atoms(
    values: Floats, weights: Floats, laplace: Transform, shares: Floats, rate: float
) -> Part:
    """Ascending atoms, each followed by m exponential stages with weight shares[m].

    `laplace` is the transform of the atoms alone.
    """
    later = np.cumsum(shares[::-1])[::-1]
    factorials = np.array([math.factorial(m) for m in range(shares.size - 1)])
    above = np.append(np.cumsum(weights[::-1])[::-1], 0.0) * later[0]

    def passed(t: Floats) -> Floats:
        return np.asarray(np.searchsorted(values, t * (1 + SAME_TIME), side="right"))

    def in_stages(t: Floats, series: Floats) -> Floats:
        total = np.zeros(t.shape)
        if series.any():
            first, last = np.searchsorted(values, t - 100 / rate), passed(t)
            # A few atoms are summed for many times at once, and very many for one at a time.
            size = _TERMS_AT_ONCE // values.size + 1
            for rows in (slice(row, row + size) for row in range(0, t.size, size)):
                near = np.arange(first[rows].min(), last[rows].max())
                x = np.clip(rate * (t[rows, None] - values[near]), 0, 1000)
                terms = np.exp(-x) * polynomial.polyval(x, series)
                total[rows] = np.where(near < last[rows, None], terms, 0.0) @ weights[near]
        return total

    return Part(
        float(above[0]),
        lambda t: above[passed(t)] + in_stages(t, later[1:] / factorials),
        lambda t: rate * in_stages(t, shares[1:] / factorials),
        lambda s: laplace(s) * polynomial.polyval(rate / (rate + s), shares),
    )
