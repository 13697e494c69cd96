"""Decides how the far end of one link is probed, and whether it has gone silent.

STAMP is used while a reflector answers, and ICMP echo otherwise. When the reflector falls silent,
echo requests go out as well. The far end's kernel answers those, and says that the port is closed,
even while its agent restarts. So only a link that carries nothing is reported as silent.
"""

import math
from typing import Literal

from daemon.sources.probe.departure import Departure
from daemon.sources.probe.rate_limit import RateLimitFilter
from daemon.sources.probe.sessions import EchoSession, StampSession
from estimator import MAX_PROBES_PER_REPORT, Probe, Probes

Method = Literal["STAMP", "ICMP echo"]

# Hosts commonly limit ICMP to one packet a second, and faster requests would seem to be lost. A
# STAMP request to a closed port also draws an ICMP answer, so it takes the place of an echo.
_ECHO_SECONDS = 1.05
_STAMP_RETRY_SECONDS = 10.0
# A reflector is gone if it has been silent for this long, while the host answers echo requests.
_GONE_SECONDS = 3.0
# Echo cannot leave out the far end's queue, so it does not measure while a reflector may return.
_RESTART_SECONDS = 30.0
# A request is given up after this time, or after this many more on a slow link.
_TIMEOUT_SECONDS, _TIMEOUT_PROBES = 10.0, 20
# A silence counts when the link's usual loss, taken as at least 5%, would cause it this rarely.
_CHANCE, _LEAST_LOSS = 1e-6, 0.05
_LOSS_MEMORY_REPLIES = 20
_MOST_UNANSWERED = 1000


class Sender:
    """`now` is on the monotonic clock. Without `measure_by_echo`, echo is only a sign of life."""

    def __init__(
        self, stamp: StampSession, echo: EchoSession | None, *, measure_by_echo: bool = True
    ) -> None:
        self.stamp, self._echo, self._measure_by_echo = stamp, echo, measure_by_echo
        # None until something has answered.
        self.method: Method | None = None
        self._stamp_at = self._echo_at = self._reflected_at = self._alive_at = -math.inf
        self._started_at = math.inf
        self._last_was_echo = False
        self._rate_limit = RateLimitFilter()
        # The STAMP requests since the last reply with their times, and how many there usually are.
        self._unanswered: list[tuple[float, Departure]] = []
        self._usually_unanswered = 0.0

    def send(self, now_ns: int, now: float) -> None:
        """Send at most one packet. The caller does this at random times, at the link's rate."""
        self._started_at = min(self._started_at, now)
        echo_due = now - self._echo_at >= _ECHO_SECONDS
        if self.method == "STAMP":
            by_echo = echo_due and self.needs_echo(now) and not self._last_was_echo
        elif echo_due:
            self._echo_at, by_echo = now, now - self._stamp_at < _STAMP_RETRY_SECONDS
        else:
            return
        self._last_was_echo = by_echo
        if self._echo and by_echo:
            self._echo_at = now
            self._echo.send(now)
            return
        self._stamp_at = now
        departure = self.stamp.send(now_ns, now)
        if departure and self.method == "STAMP" and len(self._unanswered) < _MOST_UNANSWERED:
            self._unanswered.append((now, departure))

    def needs_echo(self, now: float) -> bool:
        """Whether no reflector is answering just now."""
        return self.method != "STAMP" or self._unanswered_seconds(now) >= _ECHO_SECONDS

    def has_waited(self, now: float) -> bool:
        """Whether there has been time enough for a first answer."""
        return now - self._started_at > _TIMEOUT_SECONDS

    def take_request(self) -> None:
        """The far end has sent a probe, so its reflector is worth trying at once."""
        self._stamp_at = -math.inf

    def take_stamp_reply(self, data: bytes, received_ns: int, now: float) -> None:
        if self.stamp.take_reply(data, received_ns, now):
            missed = min(max(len(self._left_unanswered()) - 1, 0), self._significant_count())
            self._usually_unanswered += (missed - self._usually_unanswered) / _LOSS_MEMORY_REPLIES
            self.method, self._reflected_at = "STAMP", now
            self._unanswered.clear()

    def take_echo_reply(self, data: bytes, received_ns: int, now: float) -> None:
        if self._echo and self._echo.take_reply(data, received_ns, now):
            self._alive_at = now
            if self.method == "STAMP" and self._silent_seconds(now) >= _GONE_SECONDS:
                self.take_port_closed()
            self.method = self.method or "ICMP echo"

    def take_port_closed(self) -> None:
        """The far end is there, and its reflector is not."""
        if self.method == "STAMP":
            self.method = None
            self.stamp.reflector_gone()
            self._unanswered.clear()
        else:
            self._rate_limit.take_other_answer(self._stamp_at)

    def forget_requests(self) -> None:
        """This host's clock has stepped, so the times of the open requests are wrong."""
        self.stamp.forget_requests()
        if self._echo:
            self._echo.forget_requests()

    def report(self, now: float, hz: float) -> Probes:
        """The results since the last call. `hz` is the rate at which `send` is called."""
        timeout = max(_TIMEOUT_SECONDS, _TIMEOUT_PROBES / hz)
        results: list[Probe] = list(self.stamp.results(now, timeout))
        echoes = list(self._echo.results(now, timeout)) if self._echo else []
        if self.method == "ICMP echo" and self._measure_by_echo:
            since = self._reflected_at + _RESTART_SECONDS
            for each in echoes:
                if now - each.age_seconds > since:
                    results += self._rate_limit.passed(each, now)
        probes = Probes(results=results[-MAX_PROBES_PER_REPORT:])
        if silent := self._silent_seconds(now, since=self._alive_at):
            probes.silent_seconds = round(silent, 3)
        return probes

    def _left_unanswered(self, since: float = -math.inf) -> list[float]:
        """When each unanswered request left. One that the local queue holds says nothing."""
        return [
            sent + (departure.wait_seconds or 0)
            for sent, departure in self._unanswered
            if sent > since and not departure.held_locally
        ]

    def _unanswered_seconds(self, now: float) -> float:
        return now - min(self._left_unanswered(), default=now) if self._unanswered else 0.0

    def _silent_seconds(self, now: float, since: float = -math.inf) -> float:
        """How long requests have gone unanswered, or 0 while chance can explain that."""
        times = self._left_unanswered(since)
        return max(now - times[0], 0) if len(times) >= self._significant_count() else 0.0

    def _significant_count(self) -> float:
        loss = self._usually_unanswered / (1 + self._usually_unanswered)
        return math.log(_CHANCE) / math.log(max(loss, _LEAST_LOSS))
