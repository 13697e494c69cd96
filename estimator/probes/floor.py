"""The floor of a link's round trip: what a probe takes when it meets no queue.

The floor falls as soon as probes are quicker. Slower probes mean either a longer path or a queue
that never empties, and their spread tells which. A path gives nearly the same time to every probe.
A queue that this link's traffic keeps up gains and loses a packet between any two of the link's
packets, so probes at random times spread over at least that gap.
"""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.probes.series import Series

# The floor is judged from the probes of this time, and from at least this many for a rise.
_RECENT_SECONDS, _ENOUGH_PROBES = 10.0, 16
# A longer path's spread is below this share of the gap between packets, and of the rise itself.
_PATH_SPREAD = 0.1
# An idle path's spread is taken as at most this share of the floor.
_MOST_NOISE = 0.1
# A rise that is not known to be in both directions is more likely a queue, perhaps of other traffic
# whose gap is not known. These stricter bounds then hold for that share and for the gap.
_MOST_ONE_WAY_NOISE, _MOST_ONE_WAY_GAP_SECONDS = 0.025, 0.005
# At the floor, the least spread seen grows e-fold in this time, so that a lull is forgotten.
_FORGETTING_SECONDS = 120.0
# A floor that no probe has come near for this long is given up, whatever the spread, unless the
# rise is known to be in this direction alone.
_LIFETIME_SECONDS = 3600.0
# The propagation delay is restated only when it changes by more than both of these.
_RESTATE_SHARE, _RESTATE_SECONDS = 0.02, 20e-6


class Floor:
    def __init__(self) -> None:
        self.round_trip = math.inf
        # Half the floor. It ignores small changes, which would move routes between equal paths.
        self.propagation_seconds: float | None = None
        self._recent = Series(2)
        # The two least round trips since the path last grew longer.
        self._quickest: Floats = np.empty(0)
        self._least_spread = math.inf
        self._reached_at = -math.inf

    def lower(self, time: Floats, round_trip: Floats) -> None:
        """Take new probes, of which there is at least one."""
        self._recent.extend(time, round_trip)
        self._recent.columns = self._recent.since(time[-1] - _RECENT_SECONDS, _ENOUGH_PROBES)
        self._quickest = np.sort(np.concatenate([self._quickest, round_trip]))[:2]
        if len(self._recent) < 3:
            return
        low, spread = self._low_and_spread()
        floor = float(self._quickest[1])
        if floor < self.round_trip or not self._is_above(floor, low, spread):
            elapsed = min(max(time[-1] - self._reached_at, 0), _RECENT_SECONDS)
            self._least_spread *= 1 + elapsed / _FORGETTING_SECONDS
            self._set(floor)
        if len(self._recent) >= _ENOUGH_PROBES:
            self._least_spread = min(self._least_spread, spread)

    def rise(
        self, forward: float, back: float | None, packet_gap_seconds: float, *, losing: bool
    ) -> bool:
        """Follow a longer path, if the probes show one. The result is whether they did.

        `forward` and `back` are what the newest probes took above the floor in each direction. If
        they cannot tell, `forward` has it all and `back` is None. `losing` is whether probes are
        being lost, as they are in a queue that overflows.
        """
        if len(self._recent) < _ENOUGH_PROBES:
            return False
        low, spread = self._low_and_spread()
        rise = low - self.round_trip
        # A rise on the way back alone may be a queue of the far end's traffic, whose gap is not
        # known. Either way it is no part of this direction's delay.
        if not self._is_above(self.round_trip, low, spread) or forward < rise / 4:
            return False
        # A new path usually lengthens both directions, and a queue only one.
        both_ways = back is not None and back >= rise / 4
        share, gap = _MOST_NOISE, packet_gap_seconds
        if not both_ways:
            share, gap = _MOST_ONE_WAY_NOISE, min(gap, _MOST_ONE_WAY_GAP_SECONDS)
        noise = min(self._least_spread, share * self.round_trip)
        steady = spread <= max(2 * noise, _PATH_SPREAD * min(gap, rise))
        expired = self._recent.columns[0, -1] - self._reached_at > _LIFETIME_SECONDS
        if (steady and not losing) or (expired and (both_ways or back is None)):
            self._set(low)
            self._quickest, self._least_spread = np.sort(self._recent.columns[1])[:2], spread
            return True
        return False

    def _is_above(self, floor: float, low: float, spread: float) -> bool:
        """Whether the recent low is above the floor by more than the path's jitter explains."""
        return low - floor > 2 * min(spread, self._least_spread) and _differs(low / 2, floor / 2)

    def _low_and_spread(self) -> tuple[float, float]:
        """The low is the second least, so that one wrong timestamp cannot set it."""
        ordered = np.sort(self._recent.columns[1])
        return float(ordered[1]), float(ordered[len(ordered) // 2] - ordered[1])

    def _set(self, round_trip: float) -> None:
        self.round_trip, self._reached_at = round_trip, self._recent.columns[0, -1]
        if self.propagation_seconds is None or _differs(round_trip / 2, self.propagation_seconds):
            self.propagation_seconds = round_trip / 2


def _differs(new: float, old: float) -> bool:
    return abs(new - old) > max(_RESTATE_SHARE * min(new, old), _RESTATE_SECONDS)
