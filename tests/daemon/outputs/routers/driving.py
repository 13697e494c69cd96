"""A router output, fed with snapshots that a test makes up."""

import asyncio
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import msgspec

from daemon.common.ports import Snapshots
from daemon.config.routers import BirdSettings, FrrSettings
from estimator import LinkEstimate, Settings


def router_settings(*names, **keys):
    interfaces = [{"name": name, "cost": 10} for name in names]
    defaults = {"kind": "frr", "node": "a", "interfaces": interfaces}
    quick = {"min_interval_seconds": 0.05, "check_interval_seconds": 0.05}
    return msgspec.convert(defaults | quick | keys, BirdSettings | FrrSettings)


def estimate(link, ratio, status="ok", node="a", **fields):
    costs = {"cost_seconds": 0.002 * ratio, "idle_cost_seconds": 0.002}
    return LinkEstimate(ts=0, node=node, link=link, peer="b", status=status, **costs, **fields)


class Feed:
    """Ticks with `links` until that is None."""

    def __init__(self, links, stale_after_seconds):
        self.links, self.ticks = links, 0
        self._settings = Settings(interval_seconds=0.02, stale_after_seconds=stale_after_seconds)
        self.snapshots = Snapshots(self._snapshot([]))

    async def run(self):
        while self.links is not None:
            self.snapshots.publish(self._snapshot(self.links))
            self.ticks += 1
            await asyncio.sleep(0.02)

    def _snapshot(self, links):
        known = {(each.node, each.link): SimpleNamespace(estimate=each) for each in links}
        return SimpleNamespace(settings=self._settings, views=known)


@asynccontextmanager
async def driven(output, *links, stale_after_seconds=60):
    feed = Feed(links, stale_after_seconds)
    tasks = [asyncio.create_task(output.run(feed.snapshots)), asyncio.create_task(feed.run())]
    try:
        yield feed
    finally:
        for task in tasks:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
