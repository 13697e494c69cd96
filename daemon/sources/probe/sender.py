"""Decides how one target is probed, and whether it has gone silent.

STAMP is used while a reflector answers, and ICMP echo otherwise. When the reflector falls silent,
echo requests go out as well. The far end's kernel answers those, and says that the port is closed,
even while its agent restarts. So only a link that carries nothing is reported as silent.
"""

import math
from typing import Literal, NamedTuple

from daemon.sources.probe.echo import EchoSession, RateLimitFilter
from daemon.sources.probe.session import StampSession
from daemon.sources.probe.sockets import Departure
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
# A shorter run of refusals is only loss.
UNSENT_SECONDS = 1.0


class Refusals(NamedTuple):
    """A run of packets that the host has refused to send."""

    since: float
    packets: int
    reason: str


class Sender:
    """`now` is on the monotonic clock. Without `measure_by_echo`, echo is only a sign of life."""

    def __init__(
        self, stamp: StampSession, echo: EchoSession | None, *, measure_by_echo: bool = True
    ) -> None:
        self.stamp, self.echo, self._measure_by_echo = stamp, echo, measure_by_echo
        # None until something has answered.
        self.method: Method | None = None
        # Hosts may stop answering echo at any time, so one alone cannot show that a link is down.
        self.echo_can_be_silent = False
        self._refusals: dict[Method, Refusals] = {}
        self._stamp_at = self._echo_at = self._reflected_at = self._alive_at = -math.inf
        self._started_at = math.inf
        self._rate_limit = RateLimitFilter()
        # The method's requests since its last reply, with their times, and their usual number.
        self._unanswered: list[tuple[float, Departure]] = []
        self._usually_unanswered = 0.0

    def send(self, now_ns: int, now: float) -> None:
        """Send what is due. The caller does this at random times, at the link's rate."""
        self._started_at = min(self._started_at, now)
        icmp_due = now - self._echo_at >= _ECHO_SECONDS
        if self.method == "STAMP":
            # An echo in the place of a request would make an outage count for too few losses.
            by_stamp, by_echo = True, icmp_due and self.needs_echo(now)
        else:
            by_stamp = icmp_due and (not self.echo or now - self._stamp_at >= _STAMP_RETRY_SECONDS)
            by_echo = icmp_due and not by_stamp
        if by_echo or (by_stamp and self.method != "STAMP"):
            self._echo_at = now
        if by_stamp:
            self._stamp_at = now
            self._note("STAMP", self.stamp.send(now_ns, now), now)
        if by_echo and self.echo:
            self._note("ICMP echo", self.echo.send(now), now)

    def needs_echo(self, now: float) -> bool:
        """Whether no reflector is answering just now."""
        return self.method != "STAMP" or self._unanswered_seconds(now) >= _ECHO_SECONDS

    def has_waited(self, now: float) -> bool:
        """Whether there has been time enough for a first answer."""
        return now - self._started_at > _TIMEOUT_SECONDS

    def take_request(self) -> None:
        """The far end has sent a probe, so its reflector is worth trying at once."""
        self._stamp_at = -math.inf

    def take_stamp_reply(self, data: bytes, received_ns: int, now: float) -> bool:
        """The result is whether this answers an open request."""
        if answers := self.stamp.take_reply(data, received_ns, now):
            self._end_silence()
            self.method, self._reflected_at = "STAMP", now
        return answers

    def take_echo_reply(self, data: bytes, received_ns: int, now: float) -> bool:
        if not (self.echo and self.echo.take_reply(data, received_ns, now)):
            return False
        # One echo alone may just be the first packet to get through after an outage.
        silent = self._silent_seconds(now)
        if self.method != "STAMP":
            self._end_silence()
        elif silent >= _GONE_SECONDS and now - self._alive_at < silent:
            self.take_port_closed()
        self.method, self._alive_at = self.method or "ICMP echo", now
        return True

    def take_port_closed(self) -> None:
        """The far end is there, and its reflector is not."""
        if self.method == "STAMP":
            self.method = None
            self.stamp.reflector_gone()
        else:
            self._rate_limit.take_other_answer(self._stamp_at)
        self._unanswered.clear()

    def forget_requests(self) -> None:
        """The open requests say nothing of the path, as after a step of this host's clock."""
        self.stamp.forget_requests()
        if self.echo:
            self.echo.forget_requests()

    def report(self, now: float, hz: float) -> Probes:
        """The results since the last call. `hz` is the rate at which `send` is called."""
        timeout = max(_TIMEOUT_SECONDS, _TIMEOUT_PROBES / hz)
        results: list[Probe] = list(self.stamp.results(now, timeout))
        echoes = list(self.echo.results(now, timeout)) if self.echo else []
        if self.method == "ICMP echo" and self._measure_by_echo:
            since = self._reflected_at + _RESTART_SECONDS
            for each in echoes:
                if now - each.age_seconds > since:
                    results += self._rate_limit.passed(each, now)
        probes = Probes(results=results[-MAX_PROBES_PER_REPORT:])
        silent = 0.0
        if self.method == "STAMP" or (self.echo_can_be_silent and self._measure_by_echo):
            silent = self._silent_seconds(now, since=self._alive_at)
        if refusals := self.refusals(now):
            probes.unsent = True
            silent = max(silent, now - max(refusals.since, self._alive_at))
        probes.silent_seconds = round(silent, 3) or probes.silent_seconds
        return probes

    def refusals(self, now: float) -> Refusals | None:
        """The lasting refusal of the packets that measure, or of all before any is answered."""
        method: Method = "ICMP echo" if self.echo and self._measure_by_echo else "STAMP"
        run = self._refusals.get("STAMP" if self.method == "STAMP" else method)
        if run is None or (self.method is None and "STAMP" not in self._refusals):
            return None
        lasts = now - run.since >= UNSENT_SECONDS and run.packets >= self.significant_count()
        return run if lasts else None

    def significant_count(self) -> float:
        """How many requests in a row must go unanswered before chance cannot explain it."""
        loss = self._usually_unanswered / (1 + self._usually_unanswered)
        return math.log(_CHANCE) / math.log(max(loss, _LEAST_LOSS))

    def _note(self, method: Method, departure: Departure | None, now: float) -> None:
        run = self._refusals.pop(method, None)
        if departure and departure.refusal:
            since, packets = (run.since, run.packets) if run else (now, 0)
            self._refusals[method] = Refusals(since, packets + 1, departure.refusal)
        if departure and method == self.method and len(self._unanswered) < _MOST_UNANSWERED:
            self._unanswered.append((now, departure))

    def _end_silence(self) -> None:
        missed = min(max(len(self._left_unanswered()) - 1, 0), self.significant_count())
        self._usually_unanswered += (missed - self._usually_unanswered) / _LOSS_MEMORY_REPLIES
        self._unanswered.clear()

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
        return max(now - times[0], 0) if len(times) >= self.significant_count() else 0.0
