"""The simulated nodes, in real time: they report over MQTT and follow the daemon's routes."""

import asyncio
import random
import time

import msgspec

from daemon.common.broker.connection import Connection
from daemon.common.broker.topics import state_topic
from daemon.common.ports import Snapshots
from daemon.common.process import supervise
from daemon.demo.scenario import Scenario
from estimator import Snapshot

_SAMPLE_SECONDS = 0.1
# After a longer pause, such as a laptop's sleep, the simulation goes on from where it was.
_LONGEST_STEP_SECONDS = 1.0


class Nodes:
    def __init__(self, scenario: Scenario, connection: Connection) -> None:
        self._scenario, self._connection = scenario, connection
        self._followed: Snapshot | None = None

    async def run(self, snapshots: Snapshots) -> None:
        await supervise({"nodes": self._report(snapshots)}, {"mqtt": self._connection.run()})

    async def _report(self, snapshots: Snapshots) -> None:
        network, jitter = self._scenario.network, random.Random(0)
        await self._connection.wait_until_up()
        epoch, last = time.time(), time.monotonic()
        while True:
            await asyncio.sleep(_SAMPLE_SECONDS * jitter.uniform(0.5, 1.5))
            before, last = last, time.monotonic()
            network.run_until(network.now + min(last - before, _LONGEST_STEP_SECONDS))
            self._follow(snapshots.latest)
            for report in network.reports(epoch):
                await self._connection.publish(
                    state_topic(report.node), msgspec.json.encode(report)
                )

    def _follow(self, snapshot: Snapshot) -> None:
        if snapshot is not self._followed:
            self._followed = snapshot
            self._scenario.follow(snapshot)
