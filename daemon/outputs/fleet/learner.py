"""Subscribes to other daemons' cost messages, and gives them to the engine."""

import time
from typing import NamedTuple

import msgspec

from daemon.common.broker.connection import Connection
from daemon.common.broker.framing import Message
from daemon.common.broker.topics import ALL_COSTS, node_of, with_split_names
from daemon.common.tally import Tally
from daemon.config.sections import IntakeSettings
from daemon.outputs.fleet.identity import Identity
from estimator import Engine, Refusal, decode_message, quoted

# The sender's name follows the node's, so it lies within this many bytes for any usual name.
_HEAD_BYTES = 2048


class _Waiting(NamedTuple):
    message: Message
    now: float
    ts: float


class CostLearner:
    """Only a node's newest message matters, so a flood of them takes one place in the queue."""

    def __init__(self, connection: Connection, identity: Identity, limits: IntakeSettings) -> None:
        self.tally = Tally(time.monotonic())
        self._own_mark = msgspec.json.encode({"daemon": identity.name})[1:-1]
        self._identity, self._limits = identity, limits
        self._waiting: dict[str, _Waiting] = {}
        self._waiting_bytes = 0
        connection.subscribe(ALL_COSTS, self._take)
        connection.subscribe(with_split_names(ALL_COSTS), self._take, required=False)

    def feed(self, engine: Engine, seconds: float) -> bool:
        """Work for about this long. True if nothing is left."""
        started = time.monotonic()
        self.tally.sum_up(started)
        while self._waiting and time.monotonic() - started < seconds:
            self._learn(engine, self._remove(next(iter(self._waiting))))
        return not self._waiting

    def _take(self, message: Message) -> None:
        size, limits = len(message.payload), self._limits
        if self._own_mark in message.payload[:_HEAD_BYTES]:
            return
        if size > limits.payload_bytes:
            cause = f"{quoted(message.topic)} has {size} bytes, over intake.payload_bytes"
            self.tally.count(Refusal("too_large", cause))
            return
        if message.topic in self._waiting:
            self._remove(message.topic)
        self._waiting[message.topic] = _Waiting(message, time.monotonic(), time.time())
        self._waiting_bytes += size + len(message.topic)
        while (
            len(self._waiting) > limits.queue_payloads or self._waiting_bytes > limits.queue_bytes
        ):
            self._remove(next(iter(self._waiting)))
            self.tally.count(Refusal("shed", "overloaded: dropped the oldest cost message"))

    def _remove(self, topic: str) -> _Waiting:
        waiting = self._waiting.pop(topic)
        self._waiting_bytes -= len(waiting.message.payload) + len(topic)
        return waiting

    def _learn(self, engine: Engine, waiting: _Waiting) -> None:
        message, now, ts = waiting
        node = node_of(message.topic)
        if not message.payload:
            engine.unlearn(node)
            return
        costs = decode_message(message.payload)
        if isinstance(costs, Refusal):
            self.tally.count(Refusal(costs.reason, f"topic of node {quoted(node)}: {costs.cause}"))
        elif costs.node != node:
            cause = f"costs of node {quoted(costs.node)} came on the topic of {quoted(node)}"
            self.tally.count(Refusal("wrong_node", cause))
        else:
            retained = message.retained
            own = retained and self._identity.left_behind(costs)
            self.tally.count(engine.learn(costs, now=now, ts=ts, retained=retained, own=own))
