"""One view of scipy's two kinds of continuous distribution, for making a copy of either.

Where scipy has no formula for a function it integrates the density at every point. That is slow,
and it misses narrow peaks. So this module finds out which formulas exist, and offers only those.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from queueing.errors import ConvergenceError
from queueing.times.base import Floats

Function = Callable[[Floats], Floats]

#: The probabilities of the quantiles at which a copy starts its panels.
LEVELS = np.array([1e-6, 0.01, 0.5, 0.99])
#: Each evaluation of a mixture costs a call for every component.
MAX_COMPONENTS = 100
# These families have a long integration or recursion behind each value of their density.
_SLOW_FAMILIES = ("kstwo", "levy_stable", "studentized_range")


@dataclass(frozen=True)
class Source:
    """A continuous distribution on [low, high]. `sf` and `mean` are None if they have no formula.

    `quantiles` has a row for each component of a mixture, at `LEVELS`, and may have no rows.
    `breakpoints` are times at which the density is known to jump.
    """

    low: float
    high: float
    pdf: Function
    sf: Function | None
    mean: float | None
    quantiles: Floats
    breakpoints: Floats


def is_random_variable(distribution: object) -> bool:
    """Whether it is of scipy's newer kind, such as `stats.Normal(mu=1, sigma=0.1)`."""
    return hasattr(distribution, "ccdf") and not callable(distribution)


@np.errstate(all="ignore")
def source_of(distribution: Any) -> Source:
    """The formulas of a frozen distribution or of a random variable."""
    if is_random_variable(distribution):
        return _of_random_variable(distribution)
    low, high = map(float, distribution.support())
    family = getattr(distribution, "dist", distribution)
    if (name := getattr(family, "name", "")) in _SLOW_FAMILIES:
        raise _too_slow(name)
    # The generalized inverse Gaussian has a cdf of its own, but that integrates too.
    has_sf = _defines(family, "_cdf", "_sf") and name != "geninvgauss"
    bins = np.asarray(getattr(family, "_hbins", []), dtype=float)
    if bins.size:
        bins = low + (bins[1:-1] - bins[0]) * ((high - low) / (bins[-1] - bins[0]))
    return Source(
        max(low, 0.0),
        high,
        distribution.pdf,
        distribution.sf if has_sf else None,
        mean_by_formula(distribution),
        np.reshape(distribution.ppf(LEVELS) if has_sf else [], (-1, LEVELS.size)),
        bins,
    )


def _too_slow(name: str) -> ConvergenceError:
    return ConvergenceError(
        f"{name} is too slow to copy, because scipy has no formula for its density: "
        "give a histogram or Empirical(samples) instead"
    )


def _require_density_formula(variable: Any) -> None:
    """The density of an order statistic needs the cdf of the variable that it is taken from."""
    while (inner := getattr(variable, "_dist", None)) is not None:
        ordered = type(variable).__name__ == "OrderStatisticDistribution"
        if ordered and not _sf_formula(inner, inner.icdf(LEVELS)):
            raise _too_slow("this order statistic")
        variable = inner


def _defines(family: Any, *methods: str) -> bool:
    """Whether a family replaces one of these generic methods of `rv_continuous`."""
    generic = scipy.stats.rv_continuous
    return any(getattr(type(family), name, None) is not getattr(generic, name) for name in methods)


def mean_by_formula(distribution: Any) -> float | None:
    """The mean of a discrete or continuous distribution, unless scipy would sum or integrate."""
    mean = math.nan
    if is_random_variable(distribution):
        components = getattr(distribution, "components", [distribution])
        weights = getattr(distribution, "weights", [1.0])
        with contextlib.suppress(NotImplementedError, TypeError):
            pairs = zip(weights, components, strict=True)
            mean = sum(weight * each.mean(method="formula") for weight, each in pairs if weight)
    elif hasattr(distribution, "mean"):
        family = getattr(distribution, "dist", distribution)
        mean = distribution.mean() if _defines(family, "_stats", "_munp") else math.nan
    # Some formulas give NaN or a negative number where the mean does not exist.
    return float(mean) if mean > 0 else None


def _of_random_variable(variable: Any) -> Source:
    components = getattr(variable, "components", [variable])
    if len(components) > MAX_COMPONENTS:
        raise ConvergenceError(
            f"a mixture may have up to {MAX_COMPONENTS} components, got {len(components)}: "
            "give a histogram or Empirical(samples, weights=) instead"
        )
    weights = np.asarray(getattr(variable, "weights", [1.0]))
    components = [each for each, weight in zip(components, weights, strict=True) if weight]
    weights = weights[weights > 0] / weights.sum()
    for each in components:
        _require_density_formula(each)
    quantiles = np.array([each.icdf(LEVELS) for each in components])
    formulas = [_sf_formula(each, row) for each, row in zip(components, quantiles, strict=True)]
    known = [formula for formula in formulas if formula]

    def sf(t: Floats) -> Floats:
        return np.asarray(sum(w * formula(t) for w, formula in zip(weights, known, strict=True)))

    ends = np.array([each.support() for each in components], dtype=float)
    return Source(
        max(float(ends.min()), 0.0),
        float(ends.max()),
        variable.pdf,
        sf if len(known) == len(formulas) else None,
        mean_by_formula(variable),
        quantiles,
        ends[np.isfinite(ends)],
    )


def _sf_formula(variable: Any, trial: Floats) -> Function | None:
    def direct(t: Floats) -> Floats:
        return np.asarray(variable.ccdf(t, method="formula"))

    def complement(t: Floats) -> Floats:
        return np.asarray(1 - variable.cdf(t, method="formula"))

    for formula in direct, complement:
        with contextlib.suppress(NotImplementedError):
            formula(trial)
            return formula
    return None
