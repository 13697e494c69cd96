"""Digital approximations of chains of first-order analogue filters."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from queueing.errors import ConvergenceError
from queueing.sequences.series import real_sequence
from queueing.times.base import Floats

Rule = Literal["rectangular", "trapezoidal"]
Design = Literal["impulse-invariant", "rectangular", "trapezoidal"]

# A rule replaces s by (1 - 1/z) / (step * (a + b/z)).
_RULES = {"rectangular": np.array([1.0, 0.0]), "trapezoidal": np.array([0.5, 0.5])}


def low_pass(signal: Floats, rate: float, step: float, rule: str) -> Floats:
    """The signal through rate / (rate + s)."""
    if rule not in _RULES:
        raise ValueError(f"unknown filter design {rule!r}")
    forward = rate * step * _RULES[rule]
    return np.asarray(scipy.signal.lfilter(forward, forward + np.array([1, -1]), signal))


def all_pass(signal: Floats, rate: float, step: float, rule: str) -> Floats:
    """The signal through (rate - s) / (rate + s)."""
    return 2 * low_pass(signal, rate, step, rule) - signal


def taps(
    samples: Floats,
    stage: Callable[[Floats, float, float, str], Floats],
    rate: float,
    step: float,
    rule: str,
) -> Iterator[float]:
    """Feed the samples, last first, to 1 / (rate + s) and a chain of stages. Read each at t = 0."""
    signal = low_pass(samples[::-1], rate, step, rule) / rate
    while True:
        yield float(signal[-1])
        signal = stage(signal, rate, step, rule)


def impulse_weights(samples: Floats, step: float) -> tuple[Floats, Floats]:
    """Times and weights that turn a stage's sampled impulse response into its output.

    The response jumps at 0, so that sample counts half.
    """
    return step * np.arange(float(samples.size)), step * np.append(samples[0] / 2, samples[1:])


def checked_samples(samples: ArrayLike, tolerance: float) -> Floats:
    values = real_sequence("samples", samples)
    if values.size < 8 or not values.any():
        raise ValueError("there must be at least 8 samples, not all zero")
    if abs(values[-1]) > tolerance * np.abs(values).max():
        raise ValueError("the samples must go on until the function has died out")
    return values


def sampling_error(fine: Floats, coarse: Floats, tolerance: float) -> float:
    """How far the terms move when every other sample is dropped, which overstates their error."""
    error = float(np.abs(fine - coarse).max())
    if not error < tolerance * np.abs(fine).max():
        raise ConvergenceError(
            f"the samples are too far apart for a tolerance of {tolerance:g}: "
            f"the terms are uncertain by {error:.1e}"
        )
    return error
