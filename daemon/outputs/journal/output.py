"""Runs the journal in the daemon: it stores and logs each change, and answers queries.

It has a worker of its own, so that neither a large network nor a slow disk holds up the event loop.
"""

import asyncio
import hashlib
import logging
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from daemon.common.ports import Change, Snapshots
from daemon.common.state import state_directory
from daemon.common.workers import Worker
from daemon.config import Config
from daemon.config.sections import JournalSettings
from daemon.outputs.journal.history import Budget, History
from daemon.outputs.journal.reasons import counted, named, summary
from daemon.outputs.journal.store import Found, Selection, Store
from estimator import Snapshot

# At each level, the log takes this many changes at once, and then this many a second.
_LOG_BURST, _LOG_PER_SECOND = 20, 0.2
_FINISH_SECONDS = 3.0
_HOUR_SECONDS, _DAY_SECONDS = 3600.0, 86_400.0

log = logging.getLogger(__name__)


def journal_file(config: Config) -> Path | None:
    """The daemons of several nodes may share a host, so an agent's node is a part of the name."""
    if not config.journal.keep:
        return None
    if config.journal.database_file:
        return Path(config.journal.database_file)
    if config.agent is None:
        return state_directory() / "journal.sqlite"
    digest = hashlib.sha256(config.agent.node.encode(errors="replace")).hexdigest()
    return state_directory() / f"journal-{digest[:12]}.sqlite"


class ChangeLog:
    """A link's fault is logged as a warning at most once an hour, and all else as information."""

    def __init__(self) -> None:
        levels = logging.WARNING, logging.INFO
        self._budgets = {level: Budget(_LOG_BURST, _LOG_PER_SECOND) for level in levels}
        self._warned_at: dict[object, float] = {}

    def write(self, changes: list[Change], now: float) -> None:
        self._warned_at = {k: at for k, at in self._warned_at.items() if now - at < _HOUR_SECONDS}
        levels = [self._level(each, now) for each in changes]
        for level, budget in self._budgets.items():
            own = [each for each, its in zip(changes, levels, strict=True) if its == level]
            for change in budget.admit(own, now):
                subject = f"node {named(change.node)}: " if change.node else ""
                log.log(level, "%s%s", subject, change.reason)
            if left_out := budget.take_left_out(now):
                log.log(level, "not logged: %s; see `linkdelay changes`", counted(left_out))

    def _level(self, change: Change, now: float) -> int:
        is_fault = change.after == "down" or (change.kind == "warning" and change.after)
        fault = change.node, change.link, change.after
        if not is_fault or fault in self._warned_at:
            return logging.INFO
        self._warned_at[fault] = now
        return logging.WARNING


class Journal:
    """It keeps changes in memory only, until `reconfigure` gives it a file."""

    def __init__(self) -> None:
        self._store, self._history = Store(None, JournalSettings()), History()
        self._worker = Worker("journal")
        self._log = ChangeLog()
        self._snapshots: Snapshots | None = None
        # When a dry run was last summed up, and the counts of its changes at that time.
        self._summed_up: tuple[float, Counter[str]] = time.monotonic(), Counter()

    def reconfigure(self, config: Config) -> None:
        self._store.file, self._store.settings = journal_file(config), config.journal
        self._history.dry_run = config.dry_run

    async def run(self, snapshots: Snapshots) -> None:
        self._snapshots = snapshots
        # This opens the file, so that a fault in it is told at the start and not in the night.
        self._worker.start(self._store.add, [], time.time())
        try:
            async for snapshot in snapshots:
                await self._worker.run(self._follow, snapshot)
        finally:
            self._sum_up_dry_run()

    def record(self, change: Change) -> None:
        """The `Recorder` for outputs, which log their own changes."""
        self._worker.start(self._keep, change, self._snapshots.latest if self._snapshots else None)

    async def finish(self) -> None:
        """Wait for the writing of what was recorded, such as the costs that a stop put back."""
        try:
            async with asyncio.timeout(_FINISH_SECONDS):
                await self._worker.run(lambda: None)
        except TimeoutError:
            log.warning("the journal's file is too slow, so its last changes may be lost")

    async def find(self, selection: Selection, limit: int) -> Found:
        return await self._worker.run(self._store.find, selection, limit)

    def metrics(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "linkdelay_journal_up",
            "0 while the journal's file cannot be used.",
            value=self._store.problem is None,
        )
        routes = CounterMetricFamily(
            "linkdelay_route_changes", "Changes of the routes from this node.", labels=["node"]
        )
        for node, count in self._history.route_changes.items():
            routes.add_metric([node], count)
        yield routes

    def _keep(self, change: Change, latest: Snapshot | None) -> None:
        self._store.add(self._history.admit([change], latest) if latest else [change], time.time())

    def _follow(self, snapshot: Snapshot) -> None:
        try:
            changes = self._history.follow(snapshot)
            if changes or self._store.problem:
                self._store.add(changes, snapshot.ts)
            self._log.write(changes, snapshot.now)
        except Exception:
            # The journal only describes what the daemon does, and must not end it.
            log.exception("the journal could not describe a tick")
        if time.monotonic() - self._summed_up[0] >= _DAY_SECONDS:
            self._sum_up_dry_run()

    def _sum_up_dry_run(self) -> None:
        (since, before), counts = self._summed_up, self._history.counts.copy()
        self._summed_up = time.monotonic(), counts
        if self._history.dry_run:
            log.info("dry run: %s", summary(time.monotonic() - since, counts - before))
