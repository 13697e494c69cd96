"""The M/G/1 busy period, by iterating on the transform of its bilinear or Poisson sequence."""

from typing import Literal

import numpy as np
from numpy.polynomial import polynomial

from queueing import checks
from queueing.counts import CountLike, as_counts
from queueing.errors import ConvergenceError
from queueing.sequences import laguerre
from queueing.sequences.poisson import convert_transform
from queueing.sequences.result import LaguerreTime, tolerance_for, trial_rates
from queueing.times import Deterministic, InputTime, TimeDistribution, as_time
from queueing.times.base import Complexes, Floats

_POISSON_TOLERANCE = 1e-4


def busy_period_by_iteration(
    *,
    arrival_rate: float,
    service: object,
    batch: CountLike = 1,
    sequence: Literal["bilinear", "poisson"] = "bilinear",
) -> TimeDistribution:
    """The time from a batch's arrival at an empty system until it is empty again.

    Batches of `batch` customers arrive at `arrival_rate`. The Poisson sequence can be inverted
    only at light loads, and only to 1e-4.
    """
    if sequence not in ("bilinear", "poisson"):
        raise ValueError(f"sequence must be 'bilinear' or 'poisson', got {sequence!r}")
    time, rate = as_time(service, "service"), checks.positive("arrival_rate", arrival_rate)
    sizes = as_counts(batch, "batch")
    occupied = float(sizes.sf(0))
    if not occupied:
        raise ValueError("batch must sometimes hold a customer")
    # An empty batch starts no busy period.
    rate, count = rate * occupied, sizes.mean() / occupied
    work = count * time.mean()
    load = checks.stable(rate * work)
    if not work:
        return Deterministic(0)
    larger = np.cumsum(sizes.table()[:0:-1])[::-1] / occupied
    busy = _Takacs(rate, time, larger)
    if sequence == "bilinear":
        alphas = 2.0 ** np.arange(-10, 7) / work
        series = laguerre.fit(lambda p, _: busy.survivor(p), alphas, tolerance_for(time), size=1)
    else:
        found = convert_transform(busy.survivor, 1 / work, _POISSON_TOLERANCE)
        series = laguerre.Laguerre(found.laguerre_coefficients, found.alpha)
    pairs = 2 * np.arange(larger.size) @ larger
    work_squared = count * time.moment(2) + pairs * time.mean() ** 2
    mean = work / (1 - load)
    return LaguerreTime(series, busy.tilt, mean, work_squared / (1 - load) ** 3 - mean**2)


class _Takacs:
    """Solves G(s) = B(s + rate - rate G(s)), where B is the transform of a whole batch's work."""

    def __init__(self, rate: float, service: InputTime, larger: Floats) -> None:
        self._rate, self._service, self._larger = rate, service, larger
        # Along the real axis the solution is explicit, and turns back at G's branch point.
        u = -trial_rates(service)
        with np.errstate(all="ignore"):
            complements = self._complement(u.astype(complex)).real
            tilts = np.nan_to_num(rate * complements - u, nan=-np.inf)
        halfway = np.argmax(tilts >= tilts.max() / 2)
        self.tilt, self._radius = float(tilts[halfway]), 1 - complements[halfway]

    def _complement(self, u: Complexes) -> Complexes:
        """1 - B(u), without its cancellation."""
        one = u * self._service.sf_laplace(u)
        return np.asarray(one * polynomial.polyval(1 - one, self._larger))

    def survivor(self, p: Complexes) -> Complexes:
        """The transform of sf(t) exp(tilt t).

        The iteration contracts on the disc |G| <= radius, so it has one fixed point there.
        Aitken's extrapolation is taken wherever it stays inside.
        """
        s = p.ravel() - self.tilt
        complement, active = np.ones(s.shape, dtype=complex), np.arange(s.size)
        for turn in range(100):
            start = complement[active]
            once = self._complement(s[active] + self._rate * start)
            twice = self._complement(s[active] + self._rate * once)
            with np.errstate(all="ignore"):
                extrapolated = twice - (twice - once) ** 2 / (twice - 2 * once + start)
            complement[active] = np.where(
                np.abs(1 - extrapolated) <= self._radius, extrapolated, twice
            )
            # A transform that oscillates is noisy at high frequencies, so the tolerance grows.
            active = active[~(np.abs(twice - once) <= 1e-13 * 1.1**turn * np.abs(twice))]
            if not active.size:
                return (complement / s).reshape(p.shape)
        raise ConvergenceError("the iteration for the busy period's transform did not settle")
