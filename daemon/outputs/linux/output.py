"""Joins the thread that steers the kernel's routes to the daemon."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from daemon.common.ports import Change, Recorder, Snapshots
from daemon.config import Config
from daemon.outputs.linux.reporting import Status
from daemon.outputs.linux.steering import Steering
from estimator import Engine


class LinuxOutput:
    """An output, and also a feeder: it tells the engine which links share multipath routes.

    It does that whenever a router is driven. Only `kind = "linux"` makes it weight the routes.
    """

    def __init__(self, config: Config, record: Recorder = lambda change: None) -> None:
        self.record = record
        self._config = config
        self._steering: Steering | None = None
        self._declared = Status()

    @property
    def status(self) -> Status:
        return self._steering.reporter.status if self._steering else Status()

    def reconfigure(self, config: Config) -> None:
        self._config = config
        if self._steering:
            self._steering.config = config
            self._steering.wake()

    async def run(self, snapshots: Snapshots) -> None:
        loop = asyncio.get_running_loop()

        def record(change: Change) -> None:
            loop.call_soon_threadsafe(self.record, change)

        steering = self._steering = Steering(self._config, snapshots.latest, record)
        working = loop.run_in_executor(ThreadPoolExecutor(1, "routes"), steering.run)
        try:
            async for steering.snapshot in snapshots:
                steering.wake()
        finally:
            steering.stop()
            await working

    def feed(self, engine: Engine, seconds: float) -> bool:
        if (status := self.status) is not self._declared:
            if self._declared.node not in ("", status.node):
                engine.declare_routing("kernel", self._declared.node)
            if status.node:
                groups, shared = status.multipath, status.under_shares
                engine.declare_routing("kernel", status.node, multipath=groups, under_shares=shared)
            self._declared = status
        return True

    def metrics(self) -> Iterator[Metric]:
        if not (settings := self._config.linux):
            return
        status = self.status
        for name, text, value in (
            ("up", "0 while routes cannot be weighted as they should be.", not status.problem),
            ("routes", "Routes that are weighted, or in a dry run would be.", status.routes),
            ("routes_over_limit", "Routes that max_routes leaves out.", status.over_limit),
        ):
            gauge = GaugeMetricFamily(f"linkdelay_kernel_{name}", text, labels=["node"])
            gauge.add_metric([settings.node], value)
            yield gauge
        shares = GaugeMetricFamily(
            "linkdelay_kernel_share_ratio",
            "The link's mean share of the weighted routes that it is in.",
            labels=["node", "link"],
        )
        for link, share in status.shares.items():
            shares.add_metric([settings.node, link], share)
        moves = CounterMetricFamily(
            "linkdelay_kernel_flow_moves",
            "Moves of busy flows off a full link.",
            labels=["node", "result"],
        )
        for result in ("kept", "taken_back"):
            moves.add_metric([settings.node, result], status.moves.get(result, 0))
        yield from (shares, moves)
