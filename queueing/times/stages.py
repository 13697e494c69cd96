"""Times made of equal exponential stages: exponential, Erlang and hyperexponential.

Their transforms are rational functions with known poles, and everything has a closed form.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from queueing import checks
from queueing.model import describe_call
from queueing.times.base import Complexes, Floats
from queueing.times.inputs import InputTime
from queueing.times.piecewise import Piecewise


class Staged(InputTime):
    """With probability weights[i], the sum of `stages` exponential stages of rate rates[i]."""

    def __init__(self, weights: Floats, rates: Floats, stages: int) -> None:
        self.weights, self.rates, self.stages = weights, rates, stages
        self._branches = list(zip(weights.tolist(), rates.tolist(), strict=True))
        self.decay = min(rate for _, rate in self._branches)
        #: The number of phases.
        self.size = stages * rates.size
        self._mean = self._moment(1)

    def mean(self) -> float:
        return self._mean

    def _moment(self, order: int) -> float:
        rising = math.prod(range(self.stages, self.stages + order))
        return rising * math.fsum(weight / rate**order for weight, rate in self._branches)

    def var(self) -> float:
        k, mean = self.stages, self._mean
        return math.fsum(w * (k / rate**2 + (k / rate - mean) ** 2) for w, rate in self._branches)

    def phases(self) -> tuple[Floats, Floats]:
        """The chance of starting in each phase, and minus the generator of the moves among them."""
        size = self.size
        entry, leaving = np.zeros(size), np.zeros((size, size))
        entry[: self.rates.size] = self.weights
        leaving.flat[:: size + 1] = self.rates
        if self.stages > 1:
            leaving.flat[1 :: size + 1] = -self.rates[0]
        return entry, leaving

    def _pdf(self, t: Floats) -> Floats:
        x = t[:, None] * self.rates
        logs = scipy.special.xlogy(self.stages - 1, x) - x - math.lgamma(self.stages)
        return np.asarray(np.exp(logs) @ (self.weights * self.rates))

    def _cdf(self, t: Floats) -> Floats:
        below = scipy.special.gammainc(self.stages, t[:, None] * self.rates)
        return np.asarray(below @ self.weights)

    def _sf(self, t: Floats) -> Floats:
        above = scipy.special.gammaincc(self.stages, t[:, None] * self.rates)
        return np.asarray(above @ self.weights)

    def _copy_survival(self) -> Piecewise:
        ends = scipy.special.gammainccinv(self.stages, [[0.5], [1e-60]]) / self.rates
        return Piecewise.fit(self._sf, np.union1d(0.0, ends), rtol=1e-13, atol=1e-60)

    def excess(self, t: Floats) -> Floats:
        x, k = t[..., None] * self.rates, self.stages
        scaled = k * scipy.special.gammaincc(k + 1, x) - x * scipy.special.gammaincc(k, x)
        return np.asarray(scaled @ (self.weights / self.rates))

    def _laplace(self, s: Complexes, order: int) -> Complexes:
        terms = []
        for weight, rate in self._branches:
            if self.stages == 1:
                terms.append(weight * rate ** (1 - order) / (rate + s))
                continue
            stage = rate / (rate + s)
            if order == 0:
                terms.append(weight * stage**self.stages)
                continue
            # Sums over the stages have no cancellation, unlike their closed forms.
            series = stage
            for remaining in range(2, self.stages + 1):
                series = (series + remaining ** (order - 1)) * stage
            terms.append(weight / rate**order * series)
        return np.asarray(sum(terms[1:], terms[0]))

    def _poisson_sequence(self, rate: float, terms: int) -> Floats:
        k = np.arange(terms)[:, None]
        logs = (
            -np.log(k + self.stages)
            - scipy.special.betaln(k + 1, self.stages)
            - k * np.log1p(self.rates / rate)
            - self.stages * np.log1p(rate / self.rates)
        )
        return np.asarray(np.exp(logs) @ self.weights)

    def _poisson_tail(self, rate: float, terms: int) -> Floats:
        k = np.arange(terms)[:, None]
        above = scipy.special.betainc(k + 1, self.stages, rate / (rate + self.rates))
        return np.asarray(above @ self.weights)


class Erlang(Staged):
    """The sum of equal exponential stages. More stages make the time more regular.

    Parameters
    ----------
    stages : int
        The number of stages, from 1 up.
    mean : float
        The mean of the whole time, in any unit.

    Examples
    --------
    >>> from queueing import Erlang
    >>> Erlang(stages=4, mean=2).std()
    1.0
    """

    def __init__(self, stages: int, mean: float) -> None:
        stages = checks.whole("stages", stages, 1)
        super().__init__(np.ones(1), np.array([stages / checks.positive("mean", mean)]), stages)

    def __repr__(self) -> str:
        return f"Erlang(stages={self.stages}, mean={self.mean():g})"


class Exponential(Erlang):
    """The exponential time, which has no memory.

    Parameters
    ----------
    mean : float
        The mean time, in any unit. It is 1 / rate.

    Examples
    --------
    >>> from queueing import Exponential
    >>> print(Exponential(mean=2).sf(2).round(4))
    0.3679
    """

    def __init__(self, mean: float) -> None:
        super().__init__(1, mean)

    def __repr__(self) -> str:
        return f"Exponential(mean={self.mean():g})"


class HyperExponential(Staged):
    """A random choice among exponential times. It varies more than one exponential time.

    Parameters
    ----------
    weights : sequence of float
        The probability of each choice. They sum to 1.
    means : sequence of float
        The mean time of each choice, in any unit.

    Examples
    --------
    >>> from queueing import HyperExponential
    >>> HyperExponential(weights=[0.75, 0.25], means=[1, 5]).mean()
    2.0
    """

    def __init__(self, weights: Sequence[float] | Floats, means: Sequence[float] | Floats) -> None:
        if np.ndim(weights) != 1 or np.shape(weights) != np.shape(means):
            raise ValueError("weights and means must be sequences of the same length")
        shares = checks.shares("weights", weights)
        rates = [1 / checks.positive("each of means", mean) for mean in means]
        # Solvers count poles, so each rate appears once and with some weight.
        merged: dict[float, float] = {}
        for rate, share in sorted(zip(rates, shares, strict=True)):
            if share:
                merged[rate] = merged.get(rate, 0.0) + share
        super().__init__(np.array(list(merged.values())), np.array(list(merged)), 1)

    def __repr__(self) -> str:
        return describe_call("HyperExponential", weights=self.weights, means=1 / self.rates)
