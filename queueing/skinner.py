"""Skinner's two-sided bounds on the waiting time of a single-server queue.

A queue whose times are whole steps can be solved exactly, and the wait grows with each service
time and falls with each interarrival time. So rounding all times one way gives an upper bound,
and rounding them the other way a lower bound. Where a long tail is cut off, the bound is moved
outwards by the probability that the cut matters. The result is lower.cdf <= true cdf <=
upper.cdf everywhere, to a rounding error of 1e-15.
"""

import contextlib
import math

import numpy as np
import scipy

from queueing import checks
from queueing.bulk.cepstrum import Walks
from queueing.counts import Tabulated
from queueing.errors import ConvergenceError
from queueing.times import Exponential, InputTime, TimeDistribution, as_time
from queueing.times.base import Floats
from queueing.times.stages import Staged

_MOST_STEPS = 2**19
_LONG_TAIL_STEPS = 2**17
_FINE_POINTS = 2**18
# Each bound is moved outwards by this share, more than the error of the lattice solution.
_MARGIN = 1e-8
# Each rounded probability is moved by this much, more than the error of an FFT.
_NOISE = 4e-15
_NEGLIGIBLE = 1e-16
_SMALL_TRUNCATION_ERROR = 1e-4
_TOO_LONG = "the times span too many steps for bounds at this load"


class WaitBound(TimeDistribution):
    """A waiting time in whole steps, whose cdf lies on one side of the true one.

    `step` is the one that was used, which is the one asked for unless that could not work.

    Behind a heavy tail the lower bound has a little probability, `unplaced`, that the steps do not
    reach. Markov's inequality spreads it out as a power law, if `moment` gives an order k and a
    bound on E[wait ** k]. Otherwise it lies beyond every finite time, and the mean is inf.
    """

    def __init__(
        self,
        steps: Tabulated,
        step: float,
        unplaced: float = 0.0,
        moment: tuple[int, float] = (1, math.inf),
    ) -> None:
        self._steps, self.step = steps, step
        self.unplaced = unplaced if unplaced > _NEGLIGIBLE else 0.0
        self._power, size = moment
        self._onset = (size / self.unplaced) ** (1 / self._power) if self.unplaced else math.inf

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf if self.unplaced else self._steps.support()[1] * self.step

    def _unplaced_beyond(self, t: Floats) -> Floats:
        return np.asarray(self.unplaced * np.maximum(t / self._onset, 1) ** -self._power)

    def _pdf(self, t: Floats) -> Floats:
        spread = self._power * self._unplaced_beyond(t) / np.maximum(t, self._onset)
        return np.where(t >= self._onset, spread, 0.0)

    def _cdf(self, t: Floats) -> Floats:
        return 1 - self._sf(t)

    def _sf(self, t: Floats) -> Floats:
        nearest = np.round(np.minimum(t, 1e200) / self.step)
        whole = nearest - (nearest * self.step > t)
        return np.asarray(self._unplaced_beyond(t) + (1 - self.unplaced) * self._steps.sf(whole))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        level = (above - self.unplaced) / (1 - self.unplaced)
        steps = np.maximum(self._steps.isf(np.clip(level, 0, 1)), 0)
        times = np.where(level > 0, steps * self.step, np.inf)
        if (far := times > self._onset).any():
            times[far] = super()._quantile(below[far], above[far])
        return times

    def _draw(self, levels: Floats) -> Floats:
        return self._quantile(1 - levels, levels)

    def _unplaced_moment(self, order: int) -> float:
        if self.unplaced and order >= self._power:
            return math.inf
        return self.unplaced and self.unplaced * self._onset**order / (1 - order / self._power)

    def mean(self) -> float:
        return (1 - self.unplaced) * self._steps.mean() * self.step + self._unplaced_moment(1)

    def var(self) -> float:
        if math.isinf(far := self._unplaced_moment(2)):
            return math.inf
        near = (self._steps.var() + self._steps.mean() ** 2) * self.step**2
        return float((1 - self.unplaced) * near + far - self.mean() ** 2)


def mg1_wait_bounds(
    *, arrival_rate: float, service: object, step: float
) -> tuple[WaitBound, WaitBound]:
    """(lower, upper) for M/G/1, whose wait is a geometric number of residual service times.

    Closer than `gg1_wait_bounds` at the same step, and no step is too coarse for the load. One
    too fine to span the service time is doubled until it does.
    """
    time, step = as_time(service, "service"), checks.positive("step", step)
    rate = checks.positive("arrival_rate", arrival_rate)
    load = checks.stable(rate * time.mean())
    while time.sf(_LONG_TAIL_STEPS * step) > 1e-3:
        step *= 2
    longer = rate * time.excess(step * np.arange(_reach(time, step, _LONG_TAIL_STEPS) + 2.0))
    heights, cut = np.maximum(-np.diff(longer), 0), max(float(longer[-1]), 0.0)
    unplaced = cut / (1 - load + cut)
    moment = _wait_moment(Exponential(1 / rate), time)
    rounded_up = _maximum(heights, np.ones(1))
    rounded_down = _maximum(heights[1:], 1 - heights[:1])
    return (
        WaitBound(_scaled(rounded_up, 1 + _MARGIN), step, unplaced, moment),
        WaitBound(_scaled(rounded_down, 1 - _MARGIN), step),
    )


def gg1_wait_bounds(
    *, interarrival: object, service: object, step: float
) -> tuple[WaitBound, WaitBound]:
    """(lower, upper) for G/G/1, from rounding a service time minus an interarrival time.

    The gap shrinks in proportion to `step`. A step so coarse that rounding up could overload the
    queue is divided. One so fine that cutting the tails costs more than rounding is multiplied.
    """
    gap, work = as_time(interarrival, "interarrival"), as_time(service, "service")
    step = checks.positive("step", step)
    checks.stable(work.mean() / checks.positive("the mean interarrival time", gap.mean()))
    drift = gap.mean() - work.mean()
    step /= max(math.ceil(step / (0.8 * drift)), 1)
    while True:
        span = np.array([_LONG_TAIL_STEPS * step])
        if work.excess(span)[0] < step and gap.excess(span)[0] < drift:
            with contextlib.suppress(ConvergenceError):
                lower, upper, truncation_error = _bounds(gap, work, step, _LONG_TAIL_STEPS)
                if truncation_error < max(step / drift, _SMALL_TRUNCATION_ERROR):
                    return lower, upper
        if 4 * step > drift / 2:
            return _bounds(gap, work, step, _MOST_STEPS)[:2]
        step *= 4


def _bounds(
    gap: InputTime, work: InputTime, step: float, cut: int
) -> tuple[WaitBound, WaitBound, float]:
    """Both bounds, with tails cut after `cut` steps, and the distance that the cut adds."""
    up, down = _reach(work, step, cut), _reach(gap, step, cut)
    above_up, above_down = _rounded_differences(gap, work, step, up, down)

    # A cut matters only until the queue next empties, and Wald's identity bounds that time.
    too_long, excess = float(work.sf(up * step)), float(work.excess(np.array([up * step]))[0])
    beyond = max(excess, 0.0) / step + too_long
    drain = down - above_up.sum() - beyond
    if drain <= beyond:
        raise ConvergenceError(_TOO_LONG)
    longer = _maximum(above_up[down:], 1 - above_up[down - 1 :: -1])
    unplaced = (too_long * (longer.mean() + up + down) + beyond) / drain
    if unplaced >= 1:
        raise ConvergenceError(_TOO_LONG)
    longer = _scaled(longer, (1 + _MARGIN) / (1 - unplaced))
    lower = WaitBound(longer, step, unplaced, _wait_moment(gap, work))

    shorter = _maximum(above_down[down:], 1 - above_down[down - 1 :: -1])
    backlog = math.sqrt(shorter.sf(down) * (shorter.var() + (shorter.mean() + down) ** 2))
    overstated = float(gap.sf(down * step)) * backlog / drain
    upper = WaitBound(_scaled(_lowered(shorter, overstated), 1 - _MARGIN), step)
    return lower, upper, unplaced + overstated


def _wait_moment(gap: InputTime, work: InputTime) -> tuple[int, float]:
    """The highest order k, up to 3, with a finite bound on E[wait ** k], and that bound.

    Lindley's recursion leaves E[wait ** (k + 1)] as it is. Expand that to second order in the step.
    """
    drift = gap.mean() - work.mean()
    square = gap.var() + work.var() + drift**2
    first = square / (2 * drift)
    second = (square * first + work.moment(3)) / drift
    third = 1.5 * (square * second + 2 * first * work.moment(3) + work.moment(4)) / drift
    return (
        (3, third) if math.isfinite(third) else (2, second) if math.isfinite(second) else (1, first)
    )


def _reach(time: InputTime, step: float, cut: int) -> int:
    """How many steps cover all of the time that matters, or `cut` if that is too many."""
    counts = np.unique(np.geomspace(1, _MOST_STEPS, 200).round())
    return int(min(counts[time.sf(counts * step) <= 1e-23], default=cut))


def _rounded_differences(
    gap: InputTime, work: InputTime, step: float, up: int, down: int
) -> tuple[Floats, Floats]:
    """P(x > k) for -down <= k < up, where x is work - gap in steps, rounded up and rounded down."""
    times = step * np.arange(-down, up + 1.0)
    if isinstance(gap, Staged) and isinstance(work, Staged) and gap.stages + work.stages < 100:
        above = np.append(1 - _exceeds(gap, work, -times[:down]), _exceeds(work, gap, times[down:]))
        return above[:-1], above[1:]
    # Each time is first rounded to a finer grid, on the safe side, whatever its atoms and jumps.
    parts = 2 ** max(int(math.log2(_FINE_POINTS / (up + down))), 3)
    fine = step / parts * np.arange((up + down) * parts + 1)
    just_before = np.nextafter(fine, -np.inf)
    last = down * parts
    gap_down = -np.diff(gap.sf(just_before[: last + 1]), append=0)
    gap_up = -np.diff(gap.sf(fine[: last + 1]), prepend=1)
    high = _average(work.sf(fine), gap_down)[::parts] + _NOISE
    low = _average(work.sf(just_before), gap_up)[::parts] - _NOISE
    high = np.minimum(high, work.sf(times + gap.support()[0]))
    return np.minimum.accumulate(high[:-1]), np.maximum(np.minimum.accumulate(low[1:]), 0)


def _exceeds(first: Staged, second: Staged, lead: Floats) -> Floats:
    """P(first > second + lead), as the chance that too few stages of `first` end by then."""
    total = np.zeros(lead.shape)
    for weight, rate in zip(first.weights, first.rates, strict=True):
        for ended, chance in enumerate(second.poisson_sequence(rate, first.stages)):
            total += weight * chance * scipy.special.gammaincc(first.stages - ended, rate * lead)
    return total


def _average(tail: Floats, weights: Floats) -> Floats:
    """The sum of weights[i] * tail[k + i], from k = 1 - len(weights) on; tail is 1 before 0."""
    fft, lead = scipy.fft, weights.size - 1
    block = fft.next_fast_len(tail.size + lead, real=True)
    spectrum = fft.rfft(np.append(np.ones(lead), tail), block) * fft.rfft(weights, block).conj()
    return np.asarray(fft.irfft(spectrum, block)[: tail.size])


def _maximum(rises: Floats, falls: Floats) -> Tabulated:
    """The maximum of a random walk in whole steps, from the tails of its steps up and down."""
    if not rises.any():
        return Tabulated([1.0])
    for _, table, decay in Walks(rises[None], falls[None]).solve():
        return Tabulated(table[0], math.exp(-decay[0]))
    raise ConvergenceError(f"{_TOO_LONG}: a coarser step may work")


def _scaled(steps: Tabulated, factor: float) -> Tabulated:
    """The distribution whose tail probabilities are `factor` times as large, up to 1."""
    first = int(steps.isf(1 / factor)) if factor > 1 else 0
    table = factor * steps.pmf(np.arange(max(steps.probabilities.size, first + 1) + 1))
    table[:first], table[first] = 0, max(1 - factor * steps.sf(first), 0)
    return Tabulated(table, steps.tail_ratio)


def _lowered(steps: Tabulated, amount: float) -> Tabulated:
    """The distribution whose tail probabilities are smaller by `amount`."""
    if amount < _NEGLIGIBLE:
        return steps
    tail = steps.sf(np.arange(steps.isf(min(amount, 1)))) - amount
    return Tabulated(-np.diff(tail, prepend=1, append=0))
