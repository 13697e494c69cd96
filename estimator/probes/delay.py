"""The hidden delay: what probes met in this direction that neither end's own queue explains.

Probes leave at random times, so their mean over an interval is the delay of one more packet. The
window's distribution weights each probe by the traffic of its interval, because it describes the
packets that were carried.
"""

import math
from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.delay.distribution import Delays
from estimator.delay.quantiles import weighted_quantiles
from estimator.probes.results import Answers
from estimator.probes.series import Series

# An interval with fewer probes than this borrows from the ones before it.
_ENOUGH_PROBES = 4
_STANDARD_ERRORS = 2
# A sampled queue's mean wait may be this far below what the probes of one interval met in it.
_SAMPLING_MARGIN = 1.5


class HiddenDelay(NamedTuple):
    mean: float
    # What the mean is at least, if chance and the sampled queues are allowed for.
    least: float
    direction_unknown: bool


class DelayHistory:
    def __init__(self) -> None:
        # Each probe's time, hidden delay, whether the direction of that is unknown, and weight.
        self._probes = Series(4)
        # The time, the excess, and the mean and the worst that is explained, of the latest probes.
        self._mixed = Series(4)

    def add(
        self, answers: Answers, excess: Floats, direction_unknown: Bools, weight: float
    ) -> None:
        """`excess` is each probe's delay above the floor, with any wait that it did not measure."""
        time = answers.time
        self._mixed.extend(time, excess, answers.explained, answers.worst_explained)
        self._mixed.columns = self._mixed.since(time[0], _ENOUGH_PROBES)
        _, met, explained, worst = self._mixed.columns
        if worst.any():
            # No single probe's wait in the sampled queues is known, so the means are compared.
            unexplained = _least_mean(met - _SAMPLING_MARGIN * worst) > 0
            excess = excess * (1 - explained.sum() / met.sum() if unexplained else 0)
        self._probes.extend(time, excess, direction_unknown, np.full(len(time), weight))

    def keep(self, since: float, most: int) -> None:
        self._probes.keep(since, most)

    def latest(self, seconds: float, not_before: float) -> HiddenDelay | None:
        """The hidden delay over the last `seconds` of probes, unless even the newest is too old."""
        if not len(self._probes) or (newest := self._probes.columns[0, -1]) < not_before:
            return None
        _, hidden, unknown, _ = self._probes.since(newest - seconds, _ENOUGH_PROBES)
        return HiddenDelay(float(hidden.mean()), _least_mean(hidden), bool(unknown.any()))

    def distribution(self) -> Delays | None:
        if not len(self._probes):
            return None
        _, hidden, _, weight = self._probes.columns
        weight = weight / weight.max()
        quantiles = weighted_quantiles(hidden[None], weight[None])[0]
        return Delays(float(hidden @ weight / weight.sum()), quantiles, "measured")


def _least_mean(values: Floats) -> float:
    """A lower confidence bound of the mean. One slow probe among quick ones leaves it below 0."""
    if len(values) < _ENOUGH_PROBES:
        return 0.0
    error = float(values.std(ddof=1)) / math.sqrt(len(values))
    return float(values.mean()) - _STANDARD_ERRORS * error
