"""The parts of the daemon that a request handler may read."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from aiohttp import web
from prometheus_client import CollectorRegistry

from daemon.common.ports import ReportTap, Snapshots, Source
from daemon.common.workers import Worker
from daemon.config.sections import AltoSettings, HttpSettings
from daemon.outputs.http.ospf import DrivenRouter
from daemon.outputs.journal.output import Journal
from estimator import Snapshot

T = TypeVar("T")

MOST_SOLVED_QUERIES = 64

_MIN_GRACE_SECONDS = 5.0


@dataclass
class Context:
    settings: HttpSettings
    token: str | None
    snapshots: Snapshots
    sources: Sequence[Source]
    own_metrics: CollectorRegistry
    alto: AltoSettings = field(default_factory=AltoSettings)
    routers: Sequence[DrivenRouter] = ()
    journal: Journal = field(default_factory=Journal)
    report_taps: set[ReportTap] = field(default_factory=set)
    # For queries that solve queues or compare paths, of which one can take a second.
    solving: Worker = field(default_factory=lambda: Worker("solving"))
    # For tables and lists. A long one is made in many short jobs, so that several take turns.
    listing: Worker = field(default_factory=lambda: Worker("listing"))
    # For /metrics, which must be answered whatever else is asked.
    scraping: Worker = field(default_factory=lambda: Worker("scraping"))

    @property
    def ticking(self) -> bool:
        """False once the tick is so overdue that every number may be stale."""
        latest = self.snapshots.latest
        grace = max(latest.settings.stale_after_seconds, _MIN_GRACE_SECONDS)
        return time.monotonic() - latest.now < latest.settings.interval_seconds + grace


CONTEXT = web.AppKey("context", Context)


async def current_snapshot(request: web.Request) -> Snapshot:
    """The latest snapshot. If the process was paused, this waits for one with fresh figures."""
    context = request.app[CONTEXT]
    # The first new snapshot may come from a tick that began before the pause.
    for _ in range(2):
        if not context.ticking:
            await context.snapshots.next()
    return context.snapshots.latest


async def solve(request: web.Request, query: Callable[[], T]) -> T:
    """Run a slow query in its turn, or refuse it if too many are waiting."""
    worker = request.app[CONTEXT].solving
    if worker.jobs >= MOST_SOLVED_QUERIES:
        raise web.HTTPServiceUnavailable(
            reason=f"{MOST_SOLVED_QUERIES} queries already wait to be solved: ask again in a moment"
        )
    return await worker.run(query)
