"""Tells echo requests that a link has lost from those that a host's rate limit left unanswered.

A rate limit is a token bucket, which gains a token once in some period. A request that it refuses
finds it empty. So the period is longer than the time since the last answer, and the n answers that
follow need more than n - 1 periods. If no period satisfies both, the link is losing packets.
"""

import bisect
from collections import deque
from typing import Literal

from estimator import Probe

# Requests are slow enough for a limit of one a second, so only these periods are considered.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 1.6, 15.0
# A bucket sees the times of arrival, which queues make differ from those of sending.
_MARGIN = 1.1
_REMEMBERED, _MOST_HELD = 60, 16

_Fate = Literal["answered", "lost", "other"]


class RateLimitFilter:
    """It holds losses back for as long as a rate limit could explain them."""

    def __init__(self) -> None:
        # Both have the time at which each packet was sent.
        self._fates: list[tuple[float, _Fate]] = []
        self._held: deque[tuple[float, Probe]] = deque(maxlen=_MOST_HELD)

    def take_other_answer(self, sent_at: float) -> None:
        """The host has answered another packet by ICMP, which may have taken a token."""
        self._note(sent_at, "other")

    def passed(self, result: Probe, now: float) -> list[Probe]:
        """The results to report, now that this one is known."""
        sent_at, lost = now - result.age_seconds, result.round_trip_seconds is None
        self._note(sent_at, "lost" if lost else "answered")
        if lost:
            self._held.append((sent_at, result))
        passed = []
        if self._held and not self._fits_a_bucket():
            while self._held:
                sent_at, held = self._held.popleft()
                held.age_seconds = round(now - sent_at, 3)
                passed.append(held)
        return passed if lost else [*passed, result]

    def _note(self, sent_at: float, fate: _Fate) -> None:
        bisect.insort(self._fates, (sent_at, fate))
        del self._fates[:-_REMEMBERED]

    def _fits_a_bucket(self) -> bool:
        least, most = _SHORTEST_SECONDS, _LONGEST_SECONDS
        answered_at, lost_at, answers = self._fates[0][0], None, 0
        for time, fate in self._fates:
            if fate == "lost":
                least, lost_at, answers = max(least, time - answered_at), time, 0
                continue
            answered_at, answers = time, answers + (fate == "answered")
            if lost_at is not None and answers > 1:
                most = min(most, (time - lost_at) / (answers - 1))
        return least < _MARGIN * most
