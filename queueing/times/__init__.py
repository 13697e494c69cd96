"""Distributions of times: those that models take, and the base class of those they return."""

from queueing.times.adapt import as_time
from queueing.times.atomic import Deterministic, Empirical
from queueing.times.base import TimeDistribution
from queueing.times.inputs import InputTime
from queueing.times.phases import Coxian, SeriesParallel
from queueing.times.stages import Erlang, Exponential, HyperExponential

__all__ = [
    "Coxian",
    "Deterministic",
    "Empirical",
    "Erlang",
    "Exponential",
    "HyperExponential",
    "InputTime",
    "SeriesParallel",
    "TimeDistribution",
    "as_time",
]
