"""What a route may read."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from aiohttp import web
from prometheus_client import CollectorRegistry

from daemon.common.ports import Snapshots, Source
from daemon.config.alto import AltoSettings
from daemon.config.http import HttpSettings
from estimator import Snapshot

_LEAST_PATIENCE_SECONDS = 5.0


@dataclass
class Context:
    settings: HttpSettings
    token: str | None
    snapshots: Snapshots
    sources: Sequence[Source]
    own_metrics: CollectorRegistry
    alto: AltoSettings = field(default_factory=AltoSettings)

    @property
    def ticking(self) -> bool:
        """False once the tick is so overdue that every number may be stale."""
        latest = self.snapshots.latest
        patience = max(latest.settings.stale_after_seconds, _LEAST_PATIENCE_SECONDS)
        return time.monotonic() - latest.now < latest.settings.interval_seconds + patience


CONTEXT = web.AppKey("context", Context)


async def current_snapshot(request: web.Request) -> Snapshot:
    """After a pause, a query waits for the next tick rather than get the numbers from before."""
    context = request.app[CONTEXT]
    # The first to come may be of a tick that the pause interrupted.
    for _ in range(2):
        if not context.ticking:
            await context.snapshots.next()
    return context.snapshots.latest
