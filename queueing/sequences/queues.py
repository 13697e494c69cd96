"""The M/G/1 queue length by a digital filter, and the G/G/1 wait by the cepstrum."""

import numpy as np
import scipy
from numpy.polynomial import polynomial

from queueing import checks
from queueing.bulk.arrivals import arrival_table
from queueing.counts import Tabulated
from queueing.errors import ConvergenceError
from queueing.sequences import laguerre
from queueing.sequences.result import LaguerreTime, tolerance_for, trial_rates
from queueing.sequences.series import terms_of, values_of
from queueing.times import Deterministic, TimeDistribution, as_time
from queueing.times.base import Complexes, Floats

_MOST_PRODUCTS = 2**32


def queue_length_by_filter(*, arrival_rate: float, service: object) -> Tabulated:
    """The number in an M/G/1 system: the arrivals in a service time, through a recursive filter.

    The zero that the Pollaczek-Khinchin transform has above and below at z = 1 is cancelled first.
    The filter then only adds, so small probabilities keep their digits.
    """
    time, rate = as_time(service, "service"), checks.positive("arrival_rate", arrival_rate)
    load = checks.stable(rate * time.mean())
    arrivals = arrival_table(time, rate)
    feedback = np.append(arrivals[0], -np.cumsum(arrivals[:1:-1])[::-1])
    count = 2 * arrivals.size + 64
    while count * feedback.size <= _MOST_PRODUCTS:
        signal = np.pad(arrivals, (0, count - arrivals.size))
        terms = scipy.signal.lfilter([1 - load], feedback, signal)
        if terms[-1] < 1e-40:
            return Tabulated(terms)
        ratios = terms[count // 2 + 1 :] / terms[count // 2 : -1]
        if np.ptp(ratios) < 1e-14 + 1e-12 * (1 - ratios[-1]):
            return Tabulated(terms, float(ratios.mean()))
        count *= 2
    raise ConvergenceError("the service time's tail is too long for the digital filter")


def wait_by_cepstrum(*, interarrival: object, service: object) -> TimeDistribution:
    """The G/G/1 wait before service, from the bilinear transform of 1 - A(-s) B(s).

    Its cepstrum separates the zeros of the left half-plane, which are the poles of the wait.
    """
    gap, work = as_time(interarrival, "interarrival"), as_time(service, "service")
    checks.stable(work.mean() / checks.positive("the mean interarrival time", gap.mean()))
    if work.support()[1] <= gap.support()[0]:
        return Deterministic(0)

    def kernel(s: Complexes) -> Complexes:
        """(A(-s) B(s) - 1) / s, without its cancellation near 0."""
        return np.asarray(gap.sf_laplace(-s) - gap.laplace(-s) * work.sf_laplace(s))

    rates = trial_rates(work)
    with np.errstate(all="ignore"):
        before_root = np.logical_and.accumulate(kernel(-rates.astype(complex)).real > 0)
    tilt = float(rates[before_root].max(initial=0)) / 2

    def survivor(p: Complexes, alpha: Floats) -> Complexes:
        cepstrum = terms_of(np.log(kernel(p - tilt) * (alpha - p)))
        block = cepstrum.shape[1]
        cepstrum[:, block // 2 :] = 0
        origin = ((alpha - tilt) / (alpha + tilt)) ** np.arange(block)
        log_wait = (cepstrum * origin).sum(axis=1, keepdims=True) - values_of(cepstrum)
        return np.asarray(-np.expm1(log_wait) / (p - tilt))

    alphas = 2.0 ** np.arange(-8, 7) / work.mean()
    series = laguerre.fit(survivor, alphas, tolerance_for(gap, work), size=1)
    finite = np.isfinite([work.moment(2), work.moment(3)])
    moments, rough = _moments(series, tilt, 1), _moments(series, tilt, 2)
    # With a heavy tail, a moment converges more slowly than the distribution does.
    settled = np.abs(moments - rough) <= 1e-5 * moments
    settled |= tilt * series.coefficients.size > series.alpha
    return LaguerreTime(series, tilt, *np.where(finite, np.where(settled, moments, np.nan), np.inf))


def _moments(series: laguerre.Laguerre, tilt: float, part: int) -> Floats:
    """Mean and variance, from the first 1 / part of the survivor function's transform at s = 0."""
    terms, span = series.coefficients[: series.coefficients.size // part + 1], series.alpha + tilt
    origin = (series.alpha - tilt) / span
    mean = polynomial.polyval(origin, terms) / span
    slope = polynomial.polyval(origin, polynomial.polyder(terms)) * 2 * series.alpha / span**3
    return np.array([mean, 2 * (mean / span + slope) - mean**2])
