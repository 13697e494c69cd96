"""How much of a round trip's excess over the floor lies in the forward direction.

A one-way time is the delay plus an unknown offset between two clocks, so only its changes count.
The baseline is the one-way time of a probe that meets no queue. No probe can be quicker than that,
and none can be slower by more than its round trip's excess. So each probe confines the baseline to
a range, and a probe that meets no queue at all fixes it.

While a queue never empties, the clocks drift apart unseen. A queue makes successive one-way times
differ, so if one direction is much steadier than the other, it is taken to have no queue, and the
baseline moves that way as far as drift allows.
"""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.probes.series import Series

# Two ordinary quartz clocks drift apart by less than this.
_DRIFT = 200e-6
_STEADIER = 4
_RECENT_SECONDS, _ENOUGH_PROBES = 5.0, 8


class Baseline:
    def __init__(self) -> None:
        self._seconds = -math.inf
        # How far the baseline may be from the truth.
        self._uncertainty = math.inf
        self._time = -math.inf
        # The times, and the one-way times forward and back.
        self._recent = Series(3)

    def forward_excess(
        self, time: Floats, forward: Floats, round_trip: Floats, excess: Floats
    ) -> Floats:
        """The part of each probe's `excess` that it met on the way there."""
        parts = np.array(list(map(self._confine, time.tolist(), forward.tolist(), excess.tolist())))
        self._recent.extend(time, forward, round_trip - forward)
        self._recent.columns = self._recent.since(time[-1] - _RECENT_SECONDS, _ENOUGH_PROBES)
        if len(self._recent) < _ENOUGH_PROBES:
            return parts
        # The lower quartile ignores the probes that met a burst, or the far end's own queue.
        changes = np.sort(abs(np.diff(self._recent.columns[1:])))
        there, back = changes[:, changes.shape[1] // 4]
        shift = 0.0
        if _STEADIER * there < back:
            shift = min(self._uncertainty, parts[-_ENOUGH_PROBES:].min())
        elif _STEADIER * back < there:
            shift = -min(self._uncertainty, (excess - parts)[-_ENOUGH_PROBES:].min())
        self._seconds += shift
        self._uncertainty -= abs(shift)
        return np.asarray(np.clip(parts - shift, 0, excess))

    def _confine(self, time: float, forward: float, excess: float) -> float:
        self._uncertainty += _DRIFT * max(time - self._time, 0)
        confined = min(max(self._seconds, forward - excess), forward)
        if abs(confined - self._seconds) > self._uncertainty + excess:
            # Drift cannot explain this, so a clock has stepped and the baseline is lost.
            self._uncertainty = math.inf
        self._seconds, self._time = confined, time
        self._uncertainty = min(self._uncertainty, excess)
        return forward - confined
