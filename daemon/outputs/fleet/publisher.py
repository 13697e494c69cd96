"""Publishes the costs of this daemon's links as retained messages, one for each node."""

import asyncio
import itertools

import msgspec

from daemon.common.broker.connection import Connection
from daemon.common.broker.topics import cost_topic
from daemon.common.ports import Snapshots
from daemon.common.turns import give_way
from estimator import Advertiser, CostMessage

# Queries wait while these are compared and sent. With fewer, a busy loop would have too few turns.
_NODES_PER_TURN = 8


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
            nodes = self._advertiser.node_by_node(snapshot, self._keep_alive_seconds)
            while batch := list(itertools.islice(nodes, _NODES_PER_TURN)):
                sending = itertools.starmap(self._publish, filter(None, batch))
                await asyncio.gather(*sending)
                await give_way()

    async def _publish(self, node: str, message: CostMessage | None) -> None:
        payload = b"" if message is None else msgspec.json.encode(message)
        if await self._connection.publish(cost_topic(node), payload, retain=True):
            self.messages += 1
            self.bytes += len(payload)
