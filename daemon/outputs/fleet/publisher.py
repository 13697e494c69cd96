"""Publishes the costs of this daemon's links as retained messages, one for each node."""

import asyncio
import traceback

import msgspec

from daemon.common.broker.connection import Connection
from daemon.common.broker.topics import cost_topic
from daemon.common.failures import note_failure
from daemon.common.ports import Snapshots
from daemon.common.workers import Worker
from estimator import Advertiser, Snapshot

# Sending takes a few turns of the event loop, however many messages are sent together.
_MESSAGES_AT_ONCE = 8


class CostPublisher:
    """Nothing is withdrawn at shutdown: the next run starts from the retained costs."""

    def __init__(self, connection: Connection, name: str, keep_alive_seconds: float | None) -> None:
        self.messages = self.bytes = 0
        self._connection, self._keep_alive_seconds = connection, keep_alive_seconds
        self._advertiser = Advertiser(name, on_failure=_note_failure)
        self._worker = Worker("fleet")

    async def run(self, snapshots: Snapshots) -> None:
        connections = 0
        async for snapshot in snapshots:
            if not self._connection.up:
                continue
            if connections != self._connection.connections:
                connections = self._connection.connections
                self._advertiser.resend_all()
            due = await self._worker.run(self._payloads, snapshot)
            for start in range(0, len(due), _MESSAGES_AT_ONCE):
                batch = due[start : start + _MESSAGES_AT_ONCE]
                await asyncio.gather(*(self._publish(*each) for each in batch))

    def _payloads(self, snapshot: Snapshot) -> list[tuple[str, bytes]]:
        """An empty payload withdraws the node."""
        return [
            (node, b"" if message is None else msgspec.json.encode(message))
            for node, message in self._advertiser.due(snapshot, self._keep_alive_seconds)
        ]

    async def _publish(self, node: str, payload: bytes) -> None:
        if await self._connection.publish(cost_topic(node), payload, retain=True):
            self.messages += 1
            self.bytes += len(payload)


def _note_failure(node: str, link: str, error: Exception) -> None:
    note_failure("message", node, link, "".join(traceback.format_exception(error)))
