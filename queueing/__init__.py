"""Whole distributions for queueing models, accurate in the far tail.

A name is loaded when it is first used, so that a program pays only for the models it needs.
"""

import importlib
from typing import TYPE_CHECKING

from queueing.errors import ConvergenceError, UnstableQueueError

if TYPE_CHECKING:
    from queueing.bulk import BulkService, QueueLengths, bulk_queue_lengths, bulk_transient
    from queueing.classic import (
        BirthDeath,
        BulkArrivals,
        ClosedNetwork,
        DiscouragedArrivals,
        ErM1,
        MEr1,
        MMInf,
        MMm,
        OpenNetwork,
        TransientMM1,
        erlang_b,
        erlang_c,
    )
    from queueing.constant import NDD1, MDc
    from queueing.continuous import GG1, GM1, MG1, GMm, MGInf, PriorityMG1
    from queueing.counts import CountDistribution, Tabulated
    from queueing.disciplines import MG1Vacations, ProcessorSharing
    from queueing.finite import MG1K, MG1KBytes
    from queueing.inversion import invert_laplace
    from queueing.markov import ContinuousMarkovChain, MarkovChain
    from queueing.modulated import MMPPG1
    from queueing.sequences import BilinearSequence, PoissonSequence, approximate_inverse
    from queueing.series import in_series
    from queueing.series_quantiles import quantiles_in_series
    from queueing.sizing import least_buffer, least_rate, least_servers
    from queueing.slotted import (
        DelayCorrelations,
        GeometricCascade,
        MarkovModulatedQueue,
        MovingAverageQueue,
        OnOffQueue,
        RandomDelay,
        RandomDelayClasses,
        SlottedMessageQueue,
        SlottedMM1,
        SlottedProcessorSharing,
        SlottedQueue,
        StarNetwork,
        cascade_stages,
        observed_averages,
        time_average,
    )
    from queueing.times import (
        Coxian,
        Deterministic,
        Empirical,
        Erlang,
        Exponential,
        HyperExponential,
        SeriesParallel,
        TimeDistribution,
    )
else:
    # This is hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        for package_name in _PACKAGES if name in __all__ else ():
            package = importlib.import_module(f"{__name__}.{package_name}")
            if name in package.__all__:
                return globals().setdefault(name, getattr(package, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


# The packages that are searched for a name. Those that load the least come first.
_PACKAGES = (
    "series_quantiles",
    "counts",
    "times",
    "bulk",
    "sequences",
    "inversion",
    "markov",
    "continuous",
    "slotted",
    "classic",
    "disciplines",
    "constant",
    "series",
    "finite",
    "modulated",
    "sizing",
)

__all__ = [
    "GG1",
    "GM1",
    "MG1",
    "MG1K",
    "MMPPG1",
    "NDD1",
    "BilinearSequence",
    "BirthDeath",
    "BulkArrivals",
    "BulkService",
    "ClosedNetwork",
    "ContinuousMarkovChain",
    "ConvergenceError",
    "CountDistribution",
    "Coxian",
    "DelayCorrelations",
    "Deterministic",
    "DiscouragedArrivals",
    "Empirical",
    "ErM1",
    "Erlang",
    "Exponential",
    "GMm",
    "GeometricCascade",
    "HyperExponential",
    "MDc",
    "MEr1",
    "MG1KBytes",
    "MG1Vacations",
    "MGInf",
    "MMInf",
    "MMm",
    "MarkovChain",
    "MarkovModulatedQueue",
    "MovingAverageQueue",
    "OnOffQueue",
    "OpenNetwork",
    "PoissonSequence",
    "PriorityMG1",
    "ProcessorSharing",
    "QueueLengths",
    "RandomDelay",
    "RandomDelayClasses",
    "SeriesParallel",
    "SlottedMM1",
    "SlottedMessageQueue",
    "SlottedProcessorSharing",
    "SlottedQueue",
    "StarNetwork",
    "Tabulated",
    "TimeDistribution",
    "TransientMM1",
    "UnstableQueueError",
    "approximate_inverse",
    "bulk_queue_lengths",
    "bulk_transient",
    "cascade_stages",
    "erlang_b",
    "erlang_c",
    "in_series",
    "invert_laplace",
    "least_buffer",
    "least_rate",
    "least_servers",
    "observed_averages",
    "quantiles_in_series",
    "time_average",
]
