"""Decides how the far end of one link is probed, and whether it has gone silent.

STAMP is used while a reflector answers, and ICMP echo otherwise. When the reflector falls silent,
echo requests go out as well. The far end's kernel answers those, and says that the port is closed,
even while its agent restarts. So only a link that carries nothing is reported as silent.
"""

import math
from typing import Literal

from daemon.sources.probe.departure import Departure
from daemon.sources.probe.sessions import EchoSession, StampSession
from estimator import MAX_PROBES_PER_REPORT, Probe, Probes

Method = Literal["STAMP", "ICMP echo"]

# Hosts commonly limit ICMP to one packet a second, and faster requests would seem to be lost.
_ECHO_SECONDS = 1.0
_STAMP_RETRY_SECONDS = 2.0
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
        self._last_was_echo = False
        # The STAMP requests since the last reply with their times, and how many there usually are.
        self._unanswered: list[tuple[float, Departure]] = []
        self._usually_unanswered = 0.0

    def send(self, now_ns: int, now: float) -> None:
        """Send at most one packet. The caller does this at random times, at the link's rate."""
        reflecting = self.method == "STAMP"
        in_doubt = not reflecting or self._unanswered_seconds(now) >= _ECHO_SECONDS
        stamp_due = reflecting or now - self._stamp_at >= _STAMP_RETRY_SECONDS
        echo_due = in_doubt and now - self._echo_at >= _ECHO_SECONDS
        if self._echo and echo_due and not (stamp_due and self._last_was_echo):
            self._echo_at, self._last_was_echo = now, True
            self._echo.send(now)
        elif stamp_due:
            self._stamp_at, self._last_was_echo = now, False
            departure = self.stamp.send(now_ns, now)
            if departure and reflecting and len(self._unanswered) < _MOST_UNANSWERED:
                self._unanswered.append((now, departure))

    def take_stamp_reply(self, data: bytes, received_ns: int, now: float) -> None:
        if self.stamp.take_reply(data, received_ns, now):
            missed = min(max(len(self._left_unanswered()) - 1, 0), self._telling_count())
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
            results += [each for each in echoes if now - each.age_seconds > since]
        silent = round(self._silent_seconds(now, since=self._alive_at), 3)
        return Probes(results=results[-MAX_PROBES_PER_REPORT:], silent_seconds=silent)

    def _left_unanswered(self, since: float = -math.inf) -> list[float]:
        """When each unanswered request left. One that the local queue holds says nothing."""
        return [
            sent + (departure.wait_seconds or 0)
            for sent, departure in self._unanswered
            if sent > since and not departure.held_locally
        ]

    def _unanswered_seconds(self, now: float) -> float:
        return now - min(self._left_unanswered(), default=now)

    def _silent_seconds(self, now: float, since: float = -math.inf) -> float:
        """How long requests have gone unanswered, or 0 while chance can explain that."""
        times = self._left_unanswered(since)
        return max(now - times[0], 0) if len(times) >= self._telling_count() else 0.0

    def _telling_count(self) -> float:
        loss = self._usually_unanswered / (1 + self._usually_unanswered)
        return math.log(_CHANCE) / math.log(max(loss, _LEAST_LOSS))
