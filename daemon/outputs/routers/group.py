"""Runs one output for each BIRD or FRR of the config, while a reload adds and removes them."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable
from typing import TYPE_CHECKING

from prometheus_client import Metric

from daemon.common.changes import Recorder
from daemon.common.process import CLEAN_UP_SECONDS
from daemon.config.routers import RouterSettings
from daemon.outputs.routers.early import require_restored
from daemon.outputs.routers.metrics import router_metrics
from daemon.outputs.routers.output import RouterOutput

if TYPE_CHECKING:
    from daemon.common.ports import Snapshots
    from estimator import Engine


class RouterGroup:
    """An output and a feeder. A router whose section stays the same is not touched by a reload."""

    def __init__(self, outputs: Iterable[RouterOutput], record: Recorder) -> None:
        # This list is changed in place, so that others can keep it.
        self.outputs = list(outputs)
        self._record = record
        self._sections = [each.settings for each in self.outputs]
        self._removed: list[RouterSettings] = []
        self._tasks: dict[RouterOutput, asyncio.Task[None]] = {}
        self._changed = asyncio.Event()

    def reconfigure(self, sections: Iterable[RouterSettings]) -> None:
        self._sections = list(sections)
        self._changed.set()

    async def run(self, snapshots: Snapshots) -> None:
        try:
            while True:
                self._changed.clear()
                await self._follow_sections(snapshots)
                await self._changed.wait()
        finally:
            await _stop(self._tasks.values(), CLEAN_UP_SECONDS - 1)

    async def finish(self) -> None:
        """After `run`, wait until the costs are back. FRR takes over a second for each."""
        await _stop(self._tasks.values())
        require_restored(self.outputs)

    def feed(self, engine: Engine, seconds: float) -> bool:
        while self._removed:
            section = self._removed.pop()
            engine.declare_routing(section.name, section.node)
        for output in self.outputs:
            output.feed(engine, seconds)
        return True

    def metrics(self) -> Iterable[Metric]:
        return router_metrics(self.outputs) if self.outputs else ()

    async def _follow_sections(self, snapshots: Snapshots) -> None:
        new, leaving = {each.name: each for each in self._sections}, []
        for output in self.outputs:
            settings = new.get(output.settings.name)
            if settings and output in self._tasks and self._tasks[output].done():
                # It has ended by a fault, and a new one starts from its state file.
                leaving.append(output)
            elif settings and (settings == output.settings or output.reconfigure(settings)):
                del new[settings.name]
            else:
                output.retire()
                leaving.append(output)
        # An output that is replaced must first give the router back.
        await _stop(self._tasks[each] for each in leaving if each in self._tasks)
        for output in leaving:
            self._tasks.pop(output, None)
            self.outputs.remove(output)
            self._removed.append(output.settings)
        self.outputs += map(RouterOutput, new.values())
        for output in self.outputs:
            if output not in self._tasks:
                output.record = self._record
                self._tasks[output] = asyncio.create_task(output.run(snapshots))


async def _stop(tasks: Iterable[asyncio.Task[None]], seconds: float | None = None) -> None:
    running = [each for each in tasks if not each.done()]
    for task in running:
        # A second cancellation would cut the clean-up short.
        if not task.cancelling():
            task.cancel()
    if running:
        await asyncio.wait(running, timeout=seconds)
