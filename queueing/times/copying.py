"""Copies a continuous distribution to a piecewise polynomial, and checks the copy.

Up to the 99th percentile the survival function is fitted. The tail is the integral of the fitted
density, because many distributions compute `sf` as 1 - cdf, which has no digits left there. A
density alone can hide a narrow peak between the points that are sampled, so the probability in each
panel must also match `sf`. Where `sf` has no formula, the whole copy comes from the density, and
its total probability must be 1. Last, the mean must match the original's, if that has a formula.
"""

import math

import numpy as np

from queueing.errors import ConvergenceError
from queueing.times.base import Floats
from queueing.times.inputs import require_same
from queueing.times.piecewise import MAX_PANELS, Piecewise
from queueing.times.sources import LEVELS, Function, Source

# The copy ends where the tail, and also its share of the mean, are this small.
_NEGLIGIBLE, _NEGLIGIBLE_SHARE = 1e-70, 1e-20
# At the latest it ends after this many doublings of time, further than any inversion looks.
_DOUBLINGS = 345
# A tail that falls more slowly than this power of time is taken to go on beyond the copy.
_HEAVY_INDEX = 10
# The absolute errors to try in turn. Some of scipy's functions are noisy well above rounding.
_NOISES = 1e-15, 1e-12, 1e-9
# A search for peaks samples the density this often for each doubling, over so many doublings.
_SCAN_STEPS, _SCAN_DOUBLINGS = 256, 120


@np.errstate(all="ignore")
def copy_survival(source: Source) -> Piecewise:
    """The survival function from 0 to where the tail is negligible, or ConvergenceError."""
    quantiles, breakpoints = source.quantiles, source.breakpoints
    if source.sf is None:
        found, peaks = _scan(source)
        quantiles = quantiles if quantiles.size else found
        breakpoints = np.append(breakpoints, peaks)
    if not (quantiles.size and np.isfinite(quantiles).all()):
        raise ConvergenceError("the distribution's probability could not be located")
    # In a mixture, the tail begins after the slowest component.
    median, start = quantiles[:, -2:].max(axis=0)
    start = source.high if math.isfinite(source.high) else max([start, *breakpoints])
    inner = np.append(quantiles[quantiles > source.low + 1e-9 * quantiles[:, -2:-1]], breakpoints)
    edges = np.unique(np.clip([0.0, source.low, *inner, start], 0.0, start))
    for noise in _NOISES:
        try:
            copy = _copy_within(source, edges, max(start - median, 1e-15 * start), noise)
            break
        except ConvergenceError:
            if noise == _NOISES[-1]:
                raise
    mean = copy.moment(1) + moment_beyond(source, float(copy.edges[-1]), 1)
    if source.mean is not None and math.isfinite(mean):
        require_same("mean", mean, source.mean)
    return copy


def _copy_within(source: Source, edges: Floats, spread: float, noise: float) -> Piecewise:
    # An evaluation of a mixture costs as much as one of each component.
    budget = min(MAX_PANELS // max(len(source.quantiles), 1) + 8 * edges.size, MAX_PANELS)
    tail = None if math.isfinite(source.high) else _tail(source, edges[-1], spread, noise, budget)
    if source.sf:
        head = Piecewise.fit(source.sf, edges, rtol=1e-13, atol=noise, budget=budget)
        if tail is None:
            return head
        joint = edges[-1:]
        require_same("tail probability", tail(joint)[0], source.sf(joint)[0], 100 * noise)
        return head.followed_by(tail)

    def finite_pdf(t: Floats) -> Floats:
        """The density may be infinite at single points, which carry no probability."""
        return np.nan_to_num(source.pdf(t), nan=np.nan, posinf=0.0)

    density = Piecewise.fit(
        finite_pdf, edges, rtol=1e3 * noise, atol=noise / edges[-1], budget=budget
    )
    copy = density.tail_integral(tail(edges[-1:])[0] if tail else 0.0)
    copy = copy.followed_by(tail) if tail else copy
    total = float(copy(np.zeros(1))[0])
    # Next to an infinite density, panels reach the spacing of floats before they converge.
    narrowest = density.halves < 1e-13 * density.edges[1:]
    unresolved = 2 * density.halves[narrowest] @ np.abs(density.series[narrowest, 0])
    if not abs(total - 1) <= 1e-10 + 10 * noise + min(float(unresolved), 1e-6):
        raise ConvergenceError(
            f"the density integrates to {total:.12g} and not to 1: it is not normalized, "
            "or it has a peak too narrow to find without a formula for the cdf"
        )
    return Piecewise(copy.edges, copy.series / total)


def _tail(source: Source, start: float, spread: float, noise: float, budget: int) -> Piecewise:
    """The survival function from `start` on, as the integral of the density."""
    far = start + spread * (2.0 ** np.arange(_DOUBLINGS) - 1)
    reach, sf = _reach(source.sf, far, 10 * noise) if source.sf else (0, None)

    def least(t: Floats) -> Floats:
        return np.asarray(np.minimum(_NEGLIGIBLE, _NEGLIGIBLE_SHARE * spread / t) / t)

    def matters(t: Floats, heights: Floats) -> Floats:
        """Whether the density is not negligible, or more probability is still to come."""
        return np.asarray((heights > least(t)) | (sf(t) > 10 * noise if sf else False))

    heights = source.pdf(far)
    kept = reach + int(np.append(heights > least(far), False)[reach:].argmin())
    if kept == far.size or _overflows(far[: kept + 1], heights[: kept + 1]):
        far = far[:kept]
    else:
        far = far[: max(kept, 1) + 1]
        last = np.linspace(far[-2], far[-1], 33)[1:]
        far[-1] = last[np.append(matters(last, source.pdf(last))[:-1], False).argmin()]
    density = Piecewise.fit(
        source.pdf,
        np.unique(far),
        rtol=1e3 * noise,
        atol=float(least(far)[-1]),
        budget=budget,
        integral=(sf, 20 * noise) if sf else None,
    )
    # However small it is, what a power tail has beyond the end counts in the higher moments.
    beyond, index = _power_tail(source.pdf, float(far[-1]))
    return density.tail_integral(beyond if index < _HEAVY_INDEX else 0.0)


def _reach(sf: Function, far: Floats, noise: float) -> tuple[int, Function]:
    """The index of the first time with only noise beyond it, and `sf` held constant from there.

    Further out, some formulas overflow or are slow, so they are not evaluated.
    """
    reach = far.size - 1
    for first in range(0, far.size, 8):
        if (ended := ~(sf(far[first : first + 8]) > noise)).any():
            reach = first + int(ended.argmax())
            break
    return reach, lambda t: sf(np.minimum(t, far[reach]))


def _scan(source: Source) -> tuple[Floats, Floats]:
    """Rough quantiles, and times around each peak, from the density on a geometric grid."""
    width = min(source.high - source.low, 2.0 ** (_SCAN_DOUBLINGS / 2))
    offsets = width * 2.0 ** (np.arange(-_SCAN_STEPS * _SCAN_DOUBLINGS, 0) / _SCAN_STEPS)
    t = source.low + offsets
    masses = np.nan_to_num(source.pdf(t) * offsets, posinf=0.0) * (math.log(2) / _SCAN_STEPS)
    below = np.cumsum(masses)
    if not below[-1] > 0:
        return np.empty((0, LEVELS.size)), np.empty(0)
    middle = masses[1:-1]
    peaks = np.flatnonzero((middle > masses[:-2]) & (middle >= masses[2:]) & (middle > 1e-200))
    # Rounding makes false peaks right next to the start of the support.
    peaks = peaks[offsets[peaks] > 1e-9 * source.low]
    around = np.concatenate([t[peaks], t[peaks + 1], t[peaks + 2]])
    return t[np.searchsorted(below, LEVELS * below[-1])][None], around


def moment_beyond(source: Source, end: float, order: int) -> float:
    """What the tail after `end` adds to a moment, if it goes on as a power of t."""
    if math.isfinite(source.high):
        return 0.0
    beyond, index = _power_tail(source.pdf, end)
    if index < order + 1e-6:
        return math.inf
    return beyond and beyond * order * end**order / (index - order)


@np.errstate(all="ignore")
def _power_tail(pdf: Function, end: float) -> tuple[float, float]:
    """P(T > end) and the power of t that it falls with, if the density goes on as it ends."""
    earlier, last = pdf(np.array([end / 2, end]))
    if not (earlier > last > 0):
        return 0.0, math.inf
    index = math.log2(earlier / last) - 1
    return float(last * end / index) if index > 0 else 0.0, index


def _overflows(t: Floats, density: Floats) -> bool:
    """Whether a power tail drops to 0 at the last time because its formula overflows."""
    if t.size < 4 or density[-1] > 0 or density[-2] * t[-2] > 1e-9:
        return False
    return math.isclose(density[-2] / density[-3], density[-3] / density[-4], rel_tol=1e-3)
