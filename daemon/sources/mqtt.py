"""The source of state reports from the broker. Each must be on its own node's topic."""

import functools
from collections.abc import Iterator, Sequence

from daemon.common.broker.connection import Connection
from daemon.common.broker.framing import Message
from daemon.common.broker.topics import ALL_STATE, node_of, state_topic, with_split_names
from daemon.common.ports import Decoder, Inbox
from estimator import Refusal, Report, decode_reports, quoted

_CACHED_TOPICS, _LONGEST_CACHED_TOPIC = 32_768, 256


class MqttSource:
    """This source also runs the connection, which it shares with telemetry and the fleet."""

    name = "mqtt"

    def __init__(self, connection: Connection, nodes: Sequence[str] | None = None) -> None:
        self._connection = connection
        self._topics = [ALL_STATE] if nodes is None else sorted(set(map(state_topic, nodes)))

    @property
    def up(self) -> bool:
        return self._connection.up

    @property
    def problem(self) -> str | None:
        return self._connection.problem

    async def run(self, inbox: Inbox) -> None:
        take = functools.partial(_take, inbox)
        for topic in self._topics:
            self._connection.subscribe(topic, take)
        if self._topics == [ALL_STATE]:
            self._connection.subscribe(with_split_names(ALL_STATE), take, required=False)
        await self._connection.run()


def _take(inbox: Inbox, message: Message) -> None:
    topic = message.topic
    node, decode = _cached_sender(topic) if len(topic) <= _LONGEST_CACHED_TOPIC else _sender(topic)
    if message.retained:
        cause = f"node {quoted(node)}: a retained report may be of any age; do not retain state"
        inbox.refuse(Refusal("retained", cause))
    else:
        inbox.put_payload(message.payload, sender=node, decode=decode)


def _sender(topic: str) -> tuple[str, Decoder]:
    """The node whose topic this is, and the decoder of its payloads."""
    node = node_of(topic)
    return node, functools.partial(_decode, node)


_cached_sender = functools.lru_cache(_CACHED_TOPICS)(_sender)


def _decode(node: str, payload: bytes) -> Iterator[Report | Refusal]:
    for item in decode_reports(payload):
        if isinstance(item, Refusal):
            yield Refusal(item.reason, f"topic of node {quoted(node)}: {item.cause}")
        elif item.node != node:
            cause = f"a report of node {quoted(item.node)} came on the topic of {quoted(node)}"
            yield Refusal("wrong_node", cause)
        else:
            yield item
