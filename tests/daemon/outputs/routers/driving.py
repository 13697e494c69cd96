"""A router output, fed with snapshots that a test makes up."""

import asyncio
import time
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import msgspec

from daemon.common.ports import Snapshots
from daemon.config.routers import BirdSettings, FrrSettings
from daemon.outputs.routers.metrics import router_metrics
from daemon.outputs.routers.output import RouterOutput
from daemon.outputs.routers.router import Key, Port, RouterError, RouterState
from estimator import LinkEstimate, Settings
from tests.support.polling import eventually


def router_settings(*names, **keys):
    interfaces = [{"name": name, "cost": 10} for name in names]
    defaults = {"kind": "frr", "node": "a", "interfaces": interfaces}
    quick = {"min_interval_seconds": 0.05, "check_interval_seconds": 0.05}
    return msgspec.convert(defaults | quick | keys, BirdSettings | FrrSettings)


def recorded(settings, router=None):
    """An output that keeps what it tells the journal in `changes`."""
    output = RouterOutput(settings, router)
    output.changes = []
    output.record = output.changes.append
    return output


def costs(output, protocol=None):
    """The costs that the output last saw in force, by interface."""
    protocol = protocol or output.settings.driven_protocols[0]
    return metric(output, "cost", protocol=protocol)


def metric(output, name, **labels):
    """The values of a metric that are not 0, by interface or else by reason."""
    return {
        each.labels.get("interface") or each.labels.get("reason", ""): each.value
        for family in router_metrics([output])
        for each in family.samples
        if each.name == f"linkdelay_router_{name}" and labels.items() <= each.labels.items()
        if each.value
    }


def estimate(link, ratio, status="ok", node="a", peer="b", **fields):
    costs = {"cost_seconds": 0.002 * ratio, "idle_cost_seconds": 0.002}
    return LinkEstimate(ts=0, node=node, link=link, peer=peer, status=status, **costs, **fields)


def black_hole(link, **fields):
    return estimate(link, 1, "down", warnings=("hidden_loss",), **fields)


def snapshot_of(links, now, settings=None):
    views = {(each.node, each.link): SimpleNamespace(estimate=each) for each in links}
    return SimpleNamespace(
        now=now,
        ts=now,
        settings=settings or Settings(),
        views=views,
        views_of=lambda node: [view for key, view in views.items() if key[0] == node],
        price=lambda node, link: None,
    )


class Remembering:
    """A router that only remembers the cost of eth0."""

    spacing_seconds = None

    def __init__(self, cost=10):
        self.cost, self.writes, self.reads, self.fault = cost, [], 0, None

    async def read(self, settings, protocols):
        self.reads += 1
        return RouterState({Key("ospf", "eth0"): Port(self.cost, self.cost)})

    async def write(self, costs):
        self.writes.append(time.monotonic())
        if self.fault:
            raise RouterError(self.fault)
        self.cost = costs["ospf", "eth0"]

    async def hold(self):
        return None

    async def postpone_change(self, nearly_the_same):
        pass


class Feed:
    """Ticks with `links` until that is None."""

    def __init__(self, links, stale_after_seconds):
        self.links, self.ticks = links, 0
        self._settings = Settings(interval_seconds=0.02, stale_after_seconds=stale_after_seconds)
        self.snapshots = Snapshots(snapshot_of([], time.monotonic(), self._settings))

    async def run(self):
        while self.links is not None:
            self.snapshots.publish(snapshot_of(self.links, time.monotonic(), self._settings))
            self.ticks += 1
            await asyncio.sleep(0.02)

    async def wait(self, count=10):
        goal = self.ticks + count
        await eventually(lambda: self.ticks >= goal)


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
