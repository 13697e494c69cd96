"""Counts accepted and refused reports, and logs a few refusals of each reason a minute."""

import logging
from collections import Counter, defaultdict
from typing import get_args

from estimator import Reason, Refusal

PERIOD_SECONDS = 60.0
CAUSES_PER_REASON = 10
UNMATCHED_CAUSES = 1000

log = logging.getLogger(__name__)


class Tally:
    def __init__(self, now: float) -> None:
        self.results: dict[str, int] = dict.fromkeys(["accepted", *get_args(Reason)], 0)
        self._since = now
        self._logged: dict[str, set[str]] = defaultdict(set)
        self._unlogged: Counter[str] = Counter()
        self._unmatched: set[str] = set()

    def count(self, refusal: Refusal | None) -> None:
        if refusal is None:
            self.results["accepted"] += 1
            return
        self.results[refusal.reason] += 1
        logged = self._logged[refusal.reason]
        if refusal.reason == "unmatched":
            self._log_once(refusal, logged)
            return
        if len(logged) < CAUSES_PER_REASON and refusal.cause not in logged:
            logged.add(refusal.cause)
            log.warning("refused (%s): %s", refusal.reason, refusal.cause)
        else:
            self._unlogged[refusal.reason] += 1

    def sum_up(self, now: float) -> None:
        """Once a period, say how much was left out of the log, and start afresh."""
        if now - self._since < PERIOD_SECONDS:
            return
        for reason, count in self._unlogged.items():
            log.warning(
                "refused (%s): %d more in the last %.0f s", reason, count, now - self._since
            )
        self._since = now
        self._logged.clear()
        self._unlogged.clear()

    def _log_once(self, refusal: Refusal, logged_this_period: set[str]) -> None:
        """Unused telemetry keeps coming on a healthy daemon, so no cause is ever repeated."""
        if (
            refusal.cause not in self._unmatched
            and len(logged_this_period) < CAUSES_PER_REASON
            and len(self._unmatched) < UNMATCHED_CAUSES
        ):
            self._unmatched.add(refusal.cause)
            logged_this_period.add(refusal.cause)
            log.warning("ignored (%s): %s", refusal.reason, refusal.cause)
