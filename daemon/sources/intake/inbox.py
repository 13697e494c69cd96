"""The inbox that all sources fill, and that feeds the engine in short slices of time.

Payloads wait undecoded, so that dropping one under overload costs almost nothing.
"""

import functools
import logging
import math
import time
from collections.abc import Iterable, Iterator

from daemon.common.ports import Decoder, ReportTap
from daemon.common.tally import Tally
from daemon.config.sections import IntakeSettings
from daemon.sources.intake.queue import FairQueue, Waiting
from estimator import Engine, Refusal, Report, decode_reports, quoted

# About what a line takes, in JSON or decoded.
_LINE_BYTES = 200
_FIRST_REPORT_SECONDS = 60.0

log = logging.getLogger(__name__)


class Intake:
    def __init__(self, settings: IntakeSettings) -> None:
        self.tally = Tally(time.monotonic())
        self.queue = FairQueue(settings, self._count_shed)
        self.taps: set[ReportTap] = set()
        self._longest_wait = 0.0
        self._expected_by = time.monotonic() + _FIRST_REPORT_SECONDS
        self._started: Iterator[Report | Refusal] = iter(())
        self._received = 0.0

    def put_payload(self, payload: bytes, *, sender: str, decode: Decoder = decode_reports) -> None:
        most = self.queue.settings.payload_bytes
        if len(payload) > most:
            cause = f"{quoted(sender)} sent {len(payload)} bytes; intake.payload_bytes is {most}"
            self.refuse(Refusal("too_large", cause))
        else:
            read = functools.partial(decode, payload)
            self.queue.put(sender, Waiting(time.monotonic(), len(payload) + len(sender), read))

    def put_report(self, report: Report) -> None:
        size = _LINE_BYTES * sum(len(link.lines) for link in report.links)
        self.queue.put(report.node, Waiting(time.monotonic(), size, lambda: (report,)))

    def refuse(self, refusal: Refusal) -> None:
        self.tally.count(refusal)

    def feed(self, engine: Engine, seconds: float) -> bool:
        """Work for about this long. True if nothing is left."""
        now = time.monotonic()
        deadline = now + seconds
        while now < deadline:
            for item in self._started:
                if isinstance(item, Report):
                    self.tally.count(engine.observe(item, self._received, checked=True))
                    for tap in self.taps:
                        tap(item, self._received)
                else:
                    self.tally.count(item)
                if (now := time.monotonic()) >= deadline:
                    return False
            if (waiting := self.queue.take(now)) is None:
                return True
            self._started, self._received = iter(waiting.read()), waiting.received
            if now - waiting.received > self._longest_wait:
                self._longest_wait = now - waiting.received
            now = time.monotonic()
        return False

    def end_interval(self, nodes: Iterable[str], now: float) -> float:
        """Gives the longest that a payload has waited since the last call."""
        self.queue.known_senders = frozenset(nodes)
        self.tally.sum_up(now)
        if now > self._expected_by and not any(self.tally.results.values()):
            self._expected_by = math.inf
            log.warning(
                "no report has come yet; unless polls are slow,"
                " a broker's access list may be withholding them"
            )
        longest, self._longest_wait = self._longest_wait, 0.0
        return longest

    def _count_shed(self, sender: str) -> None:
        self.refuse(Refusal("shed", f"overloaded: dropped the oldest input of {quoted(sender)}"))
