"""The topic filters of a connection, and which handlers get a message on a given topic."""

import functools
import re
from collections.abc import Callable

import aiomqtt
from paho.mqtt.client import topic_matches_sub

from daemon.common.broker.framing import Message
from daemon.common.errors import UserError

Handler = Callable[[Message], None]

_CACHED_TOPICS = 32_768
_LONGEST_CACHED_TOPIC = 256
# The messages of a shared subscription come without this prefix. `$queue/` is EMQX's short form.
_SHARED = re.compile(r"^(\$share/[^/]+|\$queue)/")


class Subscriptions:
    def __init__(self) -> None:
        # Each filter as it is sent to the broker, and whether the connection fails without it.
        self._required: dict[str, bool] = {}
        self._exact: dict[str, list[Handler]] = {}
        self._wildcards: dict[str, list[Handler]] = {}
        self._cached = functools.lru_cache(_CACHED_TOPICS)(self._match)

    def add(self, topic_filter: str, handler: Handler, *, required: bool) -> None:
        pattern = _SHARED.sub("", topic_filter)
        try:
            aiomqtt.Wildcard(topic_filter), aiomqtt.Wildcard(pattern)
        except ValueError:
            raise UserError(f"{topic_filter!r} is not an MQTT topic filter") from None
        self._required[topic_filter] = required or self._required.get(topic_filter, False)
        table = self._wildcards if "+" in pattern or "#" in pattern else self._exact
        # RabbitMQ takes a dot for a level separator, and delivers it as a slash.
        for spelling in {pattern, pattern.replace(".", "/")}:
            table.setdefault(spelling, []).append(handler)
        self._cached.cache_clear()

    def filters(self, *, required: bool) -> list[str]:
        return [each for each, needed in self._required.items() if needed == required]

    def handlers(self, topic: str) -> list[Handler]:
        return self._cached(topic) if len(topic) <= _LONGEST_CACHED_TOPIC else self._match(topic)

    def _match(self, topic: str) -> list[Handler]:
        found = list(self._exact.get(topic, ()))
        for pattern, handlers in self._wildcards.items():
            if topic_matches_sub(pattern, topic):
                found += handlers
        return list(dict.fromkeys(found))
