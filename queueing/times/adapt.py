"""Checks whatever a user gives as a time, and turns it into an `InputTime`."""

import math
from typing import Any

import numpy as np

from queueing.times.atomic import Atomic
from queueing.times.base import TimeDistribution
from queueing.times.frozen import Frozen
from queueing.times.inputs import InputTime, require_same
from queueing.times.sources import is_random_variable, mean_by_formula
from queueing.times.stages import Erlang

_MAX_ATOMS = 2**20


def as_time(time: object, name: str = "the time") -> InputTime:
    """Validate one of this package's input times or a frozen scipy.stats distribution.

    `name` is what error messages call it.
    """
    if isinstance(time, InputTime):
        return time
    frozen: Any = time
    newer = is_random_variable(time)
    # A family that is not frozen is callable; only the histogram and the table need no freezing.
    needs_shapes = callable(frozen) and getattr(frozen, "numargs", 0) > 0
    older = not needs_shapes and all(hasattr(time, method) for method in ("rvs", "sf", "support"))
    if isinstance(time, TimeDistribution) or not (newer or older):
        raise TypeError(
            f"{name} must be Exponential, Erlang, HyperExponential, Coxian, SeriesParallel, "
            f"Deterministic, Empirical or a frozen scipy.stats distribution, got {time!r:.80}"
        )
    low, high = frozen.support()
    if np.ndim(low) or math.isnan(low) or math.isnan(high):
        raise ValueError(f"{name} must be one distribution with valid, scalar parameters")
    if low < 0 and (negative := frozen.cdf(-1e-300)) > 1e-15:
        raise ValueError(f"{name} must not be negative, but is with probability {negative:.3g}")
    # A random variable of the newer kind has both a pmf and a pdf, whatever it is.
    kinds = {kind.__name__ for kind in type(time).__mro__}
    if "DiscreteDistribution" in kinds if newer else hasattr(time, "pmf"):
        return _atoms(frozen, name)
    family = getattr(getattr(frozen, "dist", None), "name", None)
    if family in ("expon", "erlang", "gamma") and low == 0:
        stages = frozen.mean() ** 2 / frozen.var()
        if stages < 100 and math.isclose(stages, round(stages), rel_tol=1e-14):
            return Erlang(round(stages), float(frozen.mean()))
    return Frozen(frozen)


def _atoms(frozen: Any, name: str) -> Atomic:
    """The values of a discrete distribution, up to where its tail is negligible."""
    low = frozen.support()[0]
    family = getattr(frozen, "dist", frozen)
    if hasattr(family, "xk"):
        values, weights = family.xk + (low - family.xk[0]), family.pk
    else:
        sf = frozen.ccdf if is_random_variable(frozen) else frozen.sf
        count = 64
        while sf(low + count - 0.5) > 1e-30:
            count *= 2
            if count > _MAX_ATOMS:
                raise ValueError(f"{name} is discrete with more than {_MAX_ATOMS} likely values")
        values = low + np.arange(count)
        # With a shift such as 0.1, rounding makes scipy's pmf miss some of the values.
        weights = -np.diff(sf(values + 0.5), prepend=1.0) if low % 1 else frozen.pmf(values)
    likely = weights > 1e-40
    require_same("total probability", float(weights[likely].sum()), 1.0, noise=1e-5)
    atoms = Atomic(values[likely].astype(float), weights[likely].astype(float))
    if not hasattr(family, "xk") and (mean := mean_by_formula(frozen)) is not None:
        require_same("mean", atoms.mean(), mean)
    return atoms
