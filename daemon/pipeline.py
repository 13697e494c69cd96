"""The one task that uses the engine: it feeds it, ticks it and publishes the snapshots.

A tick runs on a worker, while the event loop goes on reading the sources and answering queries from
the last snapshot. Reports wait in the intake queue meanwhile, so the engine needs no lock.
"""

import asyncio
import time
from collections.abc import Sequence

from daemon.common.failures import note_failure
from daemon.common.ports import Feeder, Snapshots
from daemon.common.process import without_collector
from daemon.common.workers import Worker
from daemon.sources.intake.inbox import Intake
from estimator import Engine, Settings, Snapshot

# Reports are stored on the event loop, where the sources queue them, for this long in each turn.
_SLICE_SECONDS = 0.0005
# Taking reports in batches is much cheaper than waking for each.
_GATHER_SECONDS = 0.1
_MOST_CATCH_UP_SECONDS = 0.25


class Pipeline:
    """New `settings` take effect at the next tick."""

    def __init__(self, settings: Settings, intake: Intake, others: Sequence[Feeder] = ()) -> None:
        self.settings = settings
        self.snapshots = Snapshots(
            Snapshot(now=time.monotonic(), ts=time.time(), settings=settings)
        )
        self.ticks = 0
        self.tick_seconds = self.tick_lag_seconds = self.report_lag_seconds = 0.0
        self._engine = Engine(settings)
        self._intake = intake
        self._feeders = (*others, intake)
        self._views: list[object] = []
        self._replaced_views: list[object] = []
        self._worker = Worker("tick")

    async def run(self) -> None:
        last_due = time.monotonic()
        while True:
            due = await self._feed(last_due)
            await self._tick(due)
            # Ticks that were missed are not made up for, and the next leaves time to catch up.
            earliest = time.monotonic() + self._catch_up_seconds()
            last_due = max(due, earliest - self.settings.interval_seconds)

    def _catch_up_seconds(self) -> float:
        return min(self.settings.interval_seconds / 2, _MOST_CATCH_UP_SECONDS)

    async def _feed(self, last_due: float) -> float:
        """Until the next tick is due. Gives the time at which it was."""
        while True:
            done = [each.feed(self._engine, _SLICE_SECONDS) for each in self._feeders]
            emptied = all(done)
            interval = min(self.settings.interval_seconds, self._engine.settings.interval_seconds)
            due = last_due + interval
            left = due - time.monotonic()
            # Under overload, reports get as much time as ticks do, or there would be none to tick.
            grace = max(self._catch_up_seconds(), min(self.tick_seconds, interval))
            if left <= (0 if emptied else -grace):
                return due
            await asyncio.sleep(min(left, _GATHER_SECONDS) if emptied else 0)

    async def _tick(self, due: float) -> None:
        if self.settings is not self._engine.settings:
            self._engine.configure(self.settings)
        now = time.monotonic()
        snapshot = await self._worker.run(self._work_out, now, time.time())
        self.snapshots.publish(snapshot)
        self.ticks += 1
        self.tick_seconds, self.tick_lag_seconds = time.monotonic() - now, now - due
        self.report_lag_seconds = self._intake.end_interval(snapshot.network.nodes, now)

    @without_collector()
    def _work_out(self, now: float, ts: float) -> Snapshot:
        # Freeing all views at once with their snapshot would hold up queries for 30 ms at 10,000
        # links. So they are kept for one more interval, and freed here one by one.
        while self._replaced_views:
            self._replaced_views.pop()
        snapshot = self._engine.tick(now, ts)
        for failure in snapshot.failures:
            note_failure("figures", *failure)
        self._replaced_views, self._views = self._views, list(snapshot.view_list)
        # The first search builds the graph and loads scipy's part, which no query should wait for.
        for node in snapshot.network.nodes[:1]:
            snapshot.network.costs(node)
        return snapshot
