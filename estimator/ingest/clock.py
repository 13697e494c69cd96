"""Maps a node's timestamps to the engine's clock.

The offset between the two clocks is estimated from the quickest delivery so far (a minimum filter,
as in NTP). It is assumed that some reports arrive promptly, and that a clock steps only rarely.
"""

import math
from typing import NamedTuple

# Delivery jitter and reordering stay below this; anything more is lateness or a step.
_TOLERANCE_SECONDS = 2.0
# The offset may grow by this share of the time, to follow a slow clock. Real ones drift far less.
_DRIFT = 1e-3
# Lateness below this is too little to turn a link stale.
_PUNCTUAL_SECONDS = 0.1
# Late reports that keep coming for this long without catching up are not late: their clock lags.
_CONFIRM_SECONDS = 0.5
# Old reports that are sent again catch up within this time. Otherwise the clock was set back.
_RESEND_SECONDS = 60.0
_LONGEST_GAP_SECONDS = 900.0


class _Late(NamedTuple):
    """The first of a run of late reports."""

    received: float
    time: float
    lateness: float
    went_back: bool

    def is_catching_up(self, lateness: float, now: float) -> bool:
        gain, elapsed = self.lateness - lateness, now - self.received
        in_time = not self.went_back or gain * _RESEND_SECONDS >= lateness * elapsed
        return in_time and gain > max(elapsed, _CONFIRM_SECONDS) / 2


class NodeClock:
    """Turns a node's timestamps into a time line without steps, and tells how old each is.

    The quickest delivery so far fixes the offset between the two clocks, so a clock that is
    hours off does no harm, and reports that sat in a queue do not pass for fresh.
    """

    __slots__ = ("_correction", "_gained", "_late", "_newest", "_offset", "_period", "_seen")

    def __init__(self) -> None:
        self._correction = 0.0
        self._offset = math.nan
        self._newest = -math.inf
        self._seen = math.nan
        self._period = math.inf
        # How far the latest reports, one after another, have run ahead of our clock.
        self._gained = 0.0
        self._late: _Late | None = None

    def place(self, ts: float | None, now: float) -> tuple[float, float]:
        """The report's time on the node's own continuous time line, and on our clock."""
        if math.isnan(self._offset):
            self._offset, self._seen = now - (now if ts is None else ts), now
        if ts is None:
            return now - self._offset, now
        time = ts + self._correction
        lateness = now - time - self._offset
        if lateness > _PUNCTUAL_SECONDS:
            self._follow_if_lagging(time, lateness, now)
            time = ts + self._correction
            lateness = now - time - self._offset
        else:
            self._late = None
            if lateness <= -_TOLERANCE_SECONDS and self._stepped_forward(time):
                self._correction += lateness
                time, lateness = ts + self._correction, 0.0
        drift = _DRIFT * (now - self._seen) if now > self._seen else 0.0
        shift = lateness if lateness < drift else drift
        self._offset += shift
        self._seen = now
        if time > self._newest:
            self._period, self._newest = time - self._newest, time
            self._gained = self._gained - shift if shift < 0 else 0.0
        return time, now - (lateness - shift)

    def _stepped_forward(self, time: float) -> bool:
        # A batch of old reports also gains on our clock, but at the node's usual period.
        # Among reports that come faster than they were made, a longer step is only a gap.
        known = math.isfinite(self._period) and self._gained <= _TOLERANCE_SECONDS
        return time - self._newest > (3 * self._period if known else _LONGEST_GAP_SECONDS)

    def _follow_if_lagging(self, time: float, lateness: float, now: float) -> None:
        first = self._late
        if first is None or time <= first.time or first.is_catching_up(lateness, now):
            self._late = _Late(now, time, lateness, went_back=time < self._newest)
            return
        elapsed = now - first.received
        if elapsed < _CONFIRM_SECONDS:
            return
        # The rest may be time spent in a batch, or in a stall that has only just ended.
        lag = min(lateness, first.lateness)
        keeps_pace = lateness <= first.lateness + elapsed / 2
        if first.went_back and keeps_pace and lag > _TOLERANCE_SECONDS and time != self._newest:
            self._correction += first.lateness
            self._late = None
        elif time > self._newest:
            # The node's clock has not stepped, so only the offset moves, and rates stay right.
            lag = lateness if now - self._seen < _CONFIRM_SECONDS else lag
            self._offset += lag
            self._late = _Late(now, time, lateness - lag, went_back=False)
