"""This host's queues as a stream of reports."""

import asyncio
import logging
import random
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from daemon.config.agent import AgentSettings
from daemon.sources.qdisc.findings import description, remarks, shortfall
from daemon.sources.qdisc.sampler import Choice, Sampler
from estimator import Report, quoted

if TYPE_CHECKING:
    # It would load the engine, which the agent does not need.
    from daemon.common.ports import Inbox

# How often a sample is compared with what the log last said.
_LOG_CHECK_SECONDS = 1.0

log = logging.getLogger(__name__)


class QdiscSource:
    name = "qdisc"

    def __init__(self, settings: AgentSettings) -> None:
        self.problem: str | None = "not sampled yet"
        # They may be replaced at any time, and hold from the next sample on.
        self.settings = settings
        # What the last sample looked for.
        self.choice: Choice | None = None
        self._sampler: Sampler | None = None
        self._logged: dict[str, object] | None = None
        self._log_at = 0.0
        self._logged_slow: set[str] = set()

    @property
    def up(self) -> bool:
        return self.problem is None

    async def run(self, inbox: "Inbox") -> None:
        async for report in self.reports():
            inbox.put_report(report)

    async def reports(self) -> AsyncIterator[Report]:
        loop = asyncio.get_running_loop()
        # A thread samples, because a read blocks while anything reconfigures the network.
        thread, stopped = ThreadPoolExecutor(1, "qdisc"), threading.Event()

        # The thread also sleeps, so that a busy event loop cannot shift the instant of a sample.
        def sample_after(seconds: float) -> Report | None:
            return None if stopped.wait(seconds) else self.sample()

        try:
            for wait in jittered_waits(lambda: 1 / self.settings.sample_hz, random.Random()):
                if report := await loop.run_in_executor(thread, sample_after, wait):
                    yield report
        finally:
            stopped.set()
            thread.submit(self.close)
            thread.shutdown(wait=False)

    def sample(self) -> Report | None:
        try:
            self._sampler = self._sampler or Sampler(self.settings)
            self._sampler.settings = self.settings
            report = self._sampler.sample()
        except OSError as error:
            problem = f"cannot read the qdiscs: {error}"
            if problem != self.problem:
                log.error("%s", problem)
            self.problem = problem
            self.close()
            return None
        self.problem, self.choice = None, self._sampler.choice
        if time.monotonic() >= self._log_at:
            self._log_at = time.monotonic() + _LOG_CHECK_SECONDS
            self._log_changes(self._sampler)
        return report

    def close(self) -> None:
        if self._sampler:
            self._sampler.close()
        self._sampler = None

    def _log_changes(self, sampler: Sampler) -> None:
        setups: dict[str, object] = {}
        for found in sampler.found:
            link = found.settings.link_name
            # The rate itself is left out, since some tools adjust it many times a second.
            setups[link] = [
                (state.line, plan and (plan.kind, plan.rate_from, len(plan.leaves)))
                for state, plan in found.lines
            ]
            subject = f"node {quoted(self.settings.node)}, link {quoted(link)}"
            if setups[link] != (self._logged or {}).get(link):
                self._logged_slow.discard(link)
                level = logging.INFO if found.interface else logging.WARNING
                log.log(level, "%s: %s", subject, description(found))
                for remark in remarks(found):
                    log.warning("%s: %s", subject, remark)
            # This is logged only once, because a slight shortfall comes and goes.
            if link not in self._logged_slow and (slow := shortfall(found)):
                self._logged_slow.add(link)
                log.warning("%s: %s", subject, slow)
        self._logged_slow.intersection_update(setups)
        if not setups and self._logged is None:
            if self.settings.interfaces:
                log.warning("no interface matches the patterns yet")
            else:
                log.warning("no interface is up, other than loopback")
        self._logged = setups


def jittered_waits(period_seconds: Callable[[], float], rng: random.Random) -> Iterator[float]:
    """The waits until one random instant in each period, which periodic traffic cannot bias."""
    start = time.monotonic()
    while True:
        period = period_seconds()
        yield max(start + period * rng.random() - time.monotonic(), 0)
        # Periods that were missed are not made up for.
        start = max(start + period, time.monotonic() - period)
