"""Checks of parameters, shared by all models.

Each check returns the value in its plain Python type, or raises an error that names the
parameter.
"""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from queueing.errors import UnstableQueueError

# Probabilities such as 0.35, 0.3 and 0.35 make a load of 1 that is rounded to just below it.
FULL_LOAD = 1 - 1e-14


def is_number(value: object) -> bool:
    """Whether the value is one number and not a sequence. An array without dimensions counts."""
    return isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and not value.ndim)


def index_of(values: object) -> Any:
    """The index of a pandas Series or DataFrame, or None. pandas need not be installed."""
    return getattr(values, "index", None) if hasattr(values, "iloc") else None


def unmasked(name: str, values: object) -> None:
    """Refuses masked entries, also in a list of arrays. `np.asarray` would drop the mask."""
    rows = values if isinstance(values, list | tuple) else [values]
    if any(isinstance(row, np.ndarray) and np.ma.is_masked(row) for row in rows):
        raise ValueError(f"{name} must not be masked: fill in or remove what is masked")


def finite(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and not value.ndim:
        unmasked(name, value)
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return number


def non_negative(name: str, value: object) -> float:
    number = finite(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {value}")
    return number


def probability(name: str, value: object) -> float:
    number = finite(name, value)
    if not 0 <= number <= 1:
        raise ValueError(f"{name} must be a probability between 0 and 1, got {value}")
    return number


def shares(name: str, values: Iterable[object]) -> list[float]:
    """Probabilities that sum to 1 but for rounding, scaled to sum to 1 exactly."""
    parts = [probability(f"each of {name}", value) for value in values]
    if abs((total := math.fsum(parts)) - 1) > 1e-9:
        raise ValueError(f"{name} must sum to 1, got {total:.12g}")
    return [part / total for part in parts]


def whole(name: str, value: object, minimum: int = 0) -> int:
    number = finite(name, value)
    if not number.is_integer() or number < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value}")
    return int(number)


def stable(load: float) -> float:
    """Returns the load of one server, or raises if the queue would grow without limit."""
    if not load < FULL_LOAD:
        raise UnstableQueueError(f"the load is {load:.6g}: a steady state needs a load below 1")
    return load
