"""Publishes the costs of this daemon's links as retained messages, one for each node."""

import asyncio
import itertools

import msgspec

from daemon.common.broker.connection import Connection
from daemon.common.broker.topics import cost_topic
from daemon.common.ports import Snapshots
from estimator import Advertiser, CostMessage

# Each publication waits for a turn of the event loop, and on a busy loop those are few.
_MESSAGES_PER_TURN = 20


class CostPublisher:
    """Nothing is withdrawn at shutdown: the next run starts from the retained costs."""

    def __init__(self, connection: Connection, keep_alive_seconds: float | None) -> None:
        self.messages = self.bytes = 0
        self._connection, self._keep_alive_seconds = connection, keep_alive_seconds
        self._advertiser = Advertiser(connection.client_id)

    async def run(self, snapshots: Snapshots) -> None:
        connections = 0
        async for snapshot in snapshots:
            if not self._connection.up:
                continue
            if connections != self._connection.connections:
                connections = self._connection.connections
                self._advertiser.resend_all()
            # Comparing 10,000 links with what was last sent would hold up queries for 30 ms.
            messages = self._advertiser.due(snapshot, self._keep_alive_seconds)
            due = iter(await asyncio.to_thread(list, messages))
            while batch := list(itertools.islice(due, _MESSAGES_PER_TURN)):
                await asyncio.gather(*itertools.starmap(self._publish, batch))

    async def _publish(self, node: str, message: CostMessage | None) -> None:
        payload = b"" if message is None else msgspec.json.encode(message)
        if await self._connection.publish(cost_topic(node), payload, retain=True):
            self.messages += 1
            self.bytes += len(payload)
