"""The rate at which a tbf line really drains, where that is less than it states.

Only the agent can tell, because the kernel gives counter and backlog of one instant. Counters that
lag behind the backlog, as those of switches do, would look like a slow line.

A step between two samples counts if it began with more backlog than the stated rate could clear, so
that the line was busy throughout. The shortfall is the steps' length less the time that their bytes
take at the stated rate. It is summed with inverse-variance weights and exponential forgetting, and
is reported once it is several standard errors from zero.
"""

import math
from dataclasses import dataclass

from estimator import LineState

# The evidence fades over this many steps, and with time.
_MEMORY_STEPS, _MEMORY_SECONDS = 200, 120.0
# A shortfall is reported from the first number of standard errors, until it falls to the second.
_REPORT_ERRORS, _WITHDRAW_ERRORS = 2.5, 1.5
# One backlog that has ended counts for at most this many, since it may have been a pause.
_ONE_BACKLOG_ERRORS = 1.25
# The sum is capped at this many, because more would only delay the response to a recovery.
_MOST_ERRORS = 6.0
# The variance of about six steps is added, so that a few slow steps are never significant.
_LEAST_VARIANCE = 150.0
# How much the rate varies between steps. It keeps one stall from outweighing the other steps.
_UNEVENNESS = 0.2
# A line that sends next to nothing is paused, and will most likely go on at its rate.
_LEAST_SHARE = 0.1


@dataclass(slots=True)
class _Evidence:
    """Weighted sums over steps: their length, and the part that the bytes sent account for.

    A step's weight is its length over its variance, so `busy` is also the shortfall's variance.
    """

    busy: float = 0.0
    sent: float = 0.0

    def __add__(self, other: "_Evidence") -> "_Evidence":
        return _Evidence(self.busy + other.busy, self.sent + other.sent)

    def __mul__(self, kept: float) -> "_Evidence":
        return _Evidence(self.busy * kept, self.sent * kept)

    def errors(self) -> float:
        """The shortfall, in standard errors."""
        return (self.busy - self.sent) / math.sqrt(self.busy + _LEAST_VARIANCE)

    def kept_within(self, errors: float) -> float:
        """The factor that brings the shortfall down to so many standard errors."""
        if self.errors() <= errors:
            return 1.0
        scale = ((self.busy - self.sent) / errors) ** 2
        root = math.sqrt(self.busy**2 + 4 * scale * _LEAST_VARIANCE)
        return (self.busy + root) / (2 * scale)


class AchievedRate:
    """Follows one line. It keeps the evidence of the present backlog apart from that of past ones.

    A backlog at both ends of a step does not prove that the line was busy throughout, because
    periodic bursts leave it idle in between.
    """

    def __init__(self) -> None:
        self._last: tuple[LineState, float] | None = None
        self._ended, self._present, self._short = _Evidence(), _Evidence(), False

    def update(self, line: LineState, now: float) -> float | None:
        """The achieved rate in bits per second, or None if there is no significant shortfall."""
        before, then = self._last or (line, now)
        self._last = line, now
        sent_bytes = (line.tx_bytes or 0) - (before.tx_bytes or 0)
        if not line.rate_bps or line.rate_bps != before.rate_bps or sent_bytes < 0:
            self._ended, self._present, self._short = _Evidence(), _Evidence(), False
            return None
        seconds, byte_seconds = now - then, 8 / line.rate_bps
        overhead = line.overhead_bytes or 0
        sent_bytes += overhead * (((line.tx_packets or 0) - (before.tx_packets or 0)) % 2**32)
        backlog_bytes = (before.queue_bytes or 0) + overhead * (before.queue_packets or 0)
        backlog_seconds = backlog_bytes * byte_seconds
        if before.queue_packets and 0 < seconds < backlog_seconds:
            packet_seconds = backlog_seconds / before.queue_packets
            self._add_step(seconds, sent_bytes * byte_seconds, packet_seconds)
        self._fade(math.exp(-seconds / _MEMORY_SECONDS))
        if not line.queue_packets:
            self._ended += self._present * self._present.kept_within(_ONE_BACKLOG_ERRORS)
            self._present = _Evidence()
        total = self._ended + self._present
        self._short = total.errors() > (_WITHDRAW_ERRORS if self._short else _REPORT_ERRORS)
        if not self._short:
            return None
        self._fade(total.kept_within(_MOST_ERRORS))
        return line.rate_bps * max(total.sent / total.busy, _LEAST_SHARE)

    def _add_step(self, seconds: float, sent_seconds: float, packet_seconds: float) -> None:
        # The weight must not depend on how the step ended, or it would favour slow or quick ones.
        weight = seconds / ((_UNEVENNESS * seconds) ** 2 + packet_seconds**2)
        self._fade(1 - 1 / _MEMORY_STEPS)
        self._present += _Evidence(weight * seconds, weight * sent_seconds)

    def _fade(self, kept: float) -> None:
        self._ended *= kept
        self._present *= kept
