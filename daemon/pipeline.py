"""The one task that uses the engine: it feeds it, ticks it and publishes the snapshots."""

import asyncio
import time
from collections.abc import Sequence

from daemon.common.ports import Feeder, Snapshots
from daemon.sources.intake.inbox import Intake
from estimator import Engine, Settings, Snapshot

# Work is cut into slices, between which the event loop reads the broker and answers queries.
_SLICE_SECONDS = 0.002
# A query needs several turns of the loop, and a step of a tick can be far longer than a slice.
_BREATH_TURNS = 4
_LINKS_FREED_PER_STEP = 500
# Taking reports in batches is much cheaper than waking for each.
_GATHER_SECONDS = 0.05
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
        now = rested = time.monotonic()
        # Freeing a large snapshot in one go would hold up queries, so its links outlive it.
        retired = list(self.snapshots.latest.views.values())
        for snapshot in self._engine.tick_in_steps(now, time.time()):
            if snapshot is not None:
                if snapshot.links and not self.snapshots.latest.links:
                    # scipy loads its path search on first use, which a query should not wait for.
                    snapshot.network.costs(snapshot.links[0].node)
                self.snapshots.publish(snapshot)
            elif time.monotonic() - rested > _SLICE_SECONDS:
                await _breathe()
                rested = time.monotonic()
        self.ticks += 1
        self.tick_seconds, self.tick_lag_seconds = time.monotonic() - now, now - due
        nodes = self.snapshots.latest.network.nodes
        self.report_lag_seconds = self._intake.end_interval(nodes, now)
        await _breathe()
        while retired:
            del retired[-_LINKS_FREED_PER_STEP:]
            await asyncio.sleep(0)


async def _breathe() -> None:
    for _ in range(_BREATH_TURNS):
        await asyncio.sleep(0)
