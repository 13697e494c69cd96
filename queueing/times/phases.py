"""Times made of exponential stages with different means: Coxian and series-parallel.

These are the two general networks of stages in Kleinrock's section 4.7. Both are a row of stages,
each of which leads either to the next one or to the end. Transforms and moments follow from a
recursion from the last stage to the first. Probabilities come from the matrix exponential, by
uniformization and repeated squaring. All terms are positive, so the tails keep their digits, and
the means of the stages may be equal or far apart.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy

from queueing import checks
from queueing.model import Model
from queueing.times.base import Complexes, Floats
from queueing.times.inputs import InputTime
from queueing.times.piecewise import Piecewise

MAX_STAGES = 200
# The ratio of the longest mean of a stage to the shortest. The work grows with its logarithm.
_MAX_RATIO = 1e15


class Phases(InputTime):
    """Starts in stage i with probability entry[i], and goes on to stage i + 1 with onward[i]."""

    def __init__(self, entry: Floats, means: Floats, onward: Floats) -> None:
        if means.size > MAX_STAGES:
            raise ValueError(f"there may be up to {MAX_STAGES} stages, got {means.size}")
        if means.max() > _MAX_RATIO * means.min():
            raise ValueError(f"the means must be within a factor of {_MAX_RATIO:g} of each other")
        self._entry, self._means, self._onward = entry, means, onward
        self._fastest = 1 / float(means.min())
        self.decay = 1 / float(means.max())
        self._remaining = self._accumulated(np.ones(means.size))

    def _backwards(self) -> Iterator[tuple[float, float, float]]:
        """The entry probability, mean and onward probability of each stage, from the last."""
        return zip(self._entry[::-1], self._means[::-1], self._onward[::-1], strict=True)

    def _accumulated(self, rewards: Floats) -> Floats:
        """From each stage on, the mean total of a reward that is earned per unit of time."""
        totals = [0.0]
        for (_, mean, onward), reward in zip(self._backwards(), rewards[::-1], strict=True):
            totals.append(mean * reward + onward * totals[-1])
        return np.array(totals[:0:-1])

    def _moment(self, order: int) -> float:
        moments = np.ones(self._means.size)
        for k in range(1, order + 1):
            moments = k * self._accumulated(moments)
        return float(self._entry @ moments)

    def var(self) -> float:
        return self._moment(2) - self._moment(1) ** 2

    def _laplace(self, s: Complexes, order: int) -> Complexes:
        gains = (1 - self._onward, self._means, self._means * self._remaining)[order]
        total, later = np.zeros((2, s.size), dtype=complex)
        for (entry, mean, onward), gain in zip(self._backwards(), gains[::-1], strict=True):
            later = (gain + onward * later) / (1 + mean * s)
            total += entry * later
        return np.asarray(total)

    def _arrivals(self, rate: float, terms: int, gains: Floats) -> Floats:
        """The recursion of `_laplace` on power series: each stage adds a geometric count."""
        total, later = np.zeros((2, terms))
        for (entry, mean, onward), gain in zip(self._backwards(), gains[::-1], strict=True):
            later *= onward
            later[0] += gain
            later = scipy.signal.lfilter([1.0], [1 + rate * mean, -rate * mean], later)
            total += entry * later
        return np.asarray(total)

    def _poisson_sequence(self, rate: float, terms: int) -> Floats:
        return self._arrivals(rate, terms, 1 - self._onward)

    def _poisson_tail(self, rate: float, terms: int) -> Floats:
        return self._arrivals(rate, terms, rate * self._means)

    def _advanced(self, states: Floats, durations: Floats) -> Floats:
        """Each row of state probabilities, after up to one mean of the fastest stage.

        The last state is the end. Durations are in units of that mean.
        """
        leave = self._means.min() / self._means
        term = states * np.exp(-durations)[:, None]
        total = term.copy()
        for k in range(1, self._means.size + 20):
            moved = term[:, :-1] * leave
            term[:, :-1] -= moved
            term[:, 1:] += moved * self._onward
            term[:, -1] += moved @ (1 - self._onward)
            term *= (durations / k)[:, None]
            total += term
        return total

    @cached_property
    def _end(self) -> float:
        """A time beyond which the tail underflows: that of as many stages of the longest mean."""
        return float(scipy.special.gammainccinv(self._means.size, 1e-300) / self.decay)

    @cached_property
    def _transitions(self) -> list[Floats]:
        """The transition matrices over 1, 2, 4, ... means of the fastest stage."""
        size = self._means.size + 1
        rates = np.append(self._means.min() / self._means, 0.0)
        matrices = [self._advanced(np.eye(size), np.ones(size))]
        for k in range(int(self._end * self._fastest).bit_length()):
            # Squaring would double the rounding error of the diagonal each time.
            np.fill_diagonal(matrices[-1], np.exp(-rates * 2.0**k))
            matrices.append(matrices[-1] @ matrices[-1])
        return matrices[:-1]

    def _average(self, t: Floats, values: Floats) -> Floats:
        """The mean at each time of a value that depends on the state."""
        results = []
        for block in np.array_split(t.ravel(), t.size * values.size // 2**18 + 1):
            whole, part = np.divmod(np.minimum(block, self._end) * self._fastest, 1)
            states = self._advanced(np.append(self._entry, 0.0)[None], part)
            for matrix in self._transitions:
                whole, odd = np.divmod(whole, 2)
                states[odd > 0] = states[odd > 0] @ matrix
            results.append(states @ values)
        return np.where(t < self._end, np.concatenate(results).reshape(t.shape), values[-1])

    def _pdf(self, t: Floats) -> Floats:
        return self._average(t, np.append((1 - self._onward) / self._means, 0.0))

    def _cdf(self, t: Floats) -> Floats:
        return self._average(t, np.append(np.zeros(self._means.size), 1.0))

    def _sf(self, t: Floats) -> Floats:
        return self._average(t, np.append(np.ones(self._means.size), 0.0))

    def excess(self, t: Floats) -> Floats:
        return self._average(t, np.append(self._remaining, 0.0))

    def _copy_survival(self) -> Piecewise:
        doublings = np.arange(int(self._end * self._fastest).bit_length() + 1)
        edges = np.append(0.0, 2.0**doublings / self._fastest)
        edges = edges[: np.count_nonzero(self._sf(edges) > 1e-60) + 1]
        return Piecewise.fit(self._sf, edges, rtol=1e-12, atol=1e-60)


def _stage_means(name: str, means: Sequence[float] | Floats) -> Floats:
    if np.ndim(means) != 1 or not len(means):
        raise ValueError(f"{name} must be a sequence with the mean of each stage")
    return np.array([checks.positive("each of means", mean) for mean in means])


class Coxian(Model, Phases):
    """Exponential stages in a row, where the time may end after any stage.

    Parameters
    ----------
    means : sequence of float
        The mean time of each stage, in any unit. There may be up to 200 stages.
    continue_probabilities : sequence of float
        For each stage but the last, the probability that the next stage follows it.

    Examples
    --------
    A lookup takes 1 ms, and one in ten needs a second step of 20 ms:

    >>> from queueing.times import Coxian
    >>> round(Coxian(means=[1e-3, 20e-3], continue_probabilities=[0.1]).mean(), 6)
    0.003
    """

    def __init__(
        self, means: Sequence[float] | Floats, continue_probabilities: Sequence[float] | Floats
    ) -> None:
        stages = _stage_means("means", means)
        if np.shape(continue_probabilities) != (stages.size - 1,):
            raise ValueError(
                "continue_probabilities must have one item for each stage but the last"
            )
        name = "each of continue_probabilities"
        onward = [*(checks.probability(name, p) for p in continue_probabilities), 0.0]
        reached = onward.index(0.0) + 1
        super().__init__(np.eye(1, reached)[0], stages[:reached], np.array(onward[:reached]))


class SeriesParallel(Model, Phases):
    """A random choice among branches, each of which is a series of exponential stages.

    Parameters
    ----------
    weights : sequence of float
        The probability of each branch. They sum to 1.
    means : sequence of sequences of float
        For each branch, the mean time of each of its stages, in any unit. Equal means make the
        branch an Erlang time. There may be up to 200 stages in all.

    Examples
    --------
    >>> from queueing.times import SeriesParallel
    >>> SeriesParallel(weights=[0.75, 0.25], means=[[0.5, 0.5], [1, 2, 2]]).mean()
    2.0
    """

    def __init__(
        self, weights: Sequence[float] | Floats, means: Sequence[Sequence[float] | Floats]
    ) -> None:
        if np.ndim(weights) != 1 or not np.iterable(means) or len(weights) != len(means):
            raise ValueError("weights and means must each have one item for every branch")
        shares = np.array(checks.shares("weights", weights))
        branches = [_stage_means("each item of means", branch) for branch in means]
        branches = [branch for branch, share in zip(branches, shares, strict=True) if share]
        sizes = np.array([branch.size for branch in branches])
        ends = np.cumsum(sizes)
        entry, onward = np.zeros(ends[-1]), np.ones(ends[-1])
        entry[ends - sizes], onward[ends - 1] = shares[shares > 0], 0.0
        super().__init__(entry, np.concatenate(branches), onward)
