"""A connection to the broker that comes back by itself, shared by all who need one."""

import asyncio
import functools
import logging
import os
import random
import secrets
import time
from collections.abc import Callable
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.matcher import MQTTMatcher

from daemon.common.broker.client import Client
from daemon.common.broker.framing import Message
from daemon.common.broker.settings import MqttSettings, parse_broker
from daemon.common.credentials import client_context, read_secret
from daemon.common.errors import UserError

Handler = Callable[[Message], None]

_FIRST_RETRY_SECONDS = 0.1
_LAST_RETRY_SECONDS = 3.0
_REMIND_SECONDS = 60.0
_REMEMBERED_TOPICS = 8192
_LONGEST_REMEMBERED_TOPIC = 256
# MQTT's reason codes for a bad user name or password, and for "not authorized".
_LOGIN_REFUSALS = (134, 135)

log = logging.getLogger(__name__)


class Connection:
    """Subscribe first, then keep `run` going in a task."""

    def __init__(self, settings: MqttSettings) -> None:
        if settings.broker is None:
            raise UserError("no broker: give --broker mqtt://HOST:PORT, or broker under [mqtt]")
        self.broker = parse_broker(settings.broker)
        self.problem: str | None = "not connected yet"
        # Goes up with each new connection: a restarted broker may have lost what it retained.
        self.connections = 0
        self._settings = settings
        self.client_id = f"{settings.client_id_prefix}-{secrets.token_hex(6)}"
        self._client: Client | None = None
        self._up = asyncio.Event()
        self._filters: dict[str, list[Handler]] = {}
        self._matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        self._handlers_of = functools.lru_cache(_REMEMBERED_TOPICS)(self._match)
        self._remind_at = 0.0
        # A file that is missing at the start is a mistake, not an outage to sit out.
        self._credentials()

    @property
    def up(self) -> bool:
        """Connected, with every subscription granted."""
        return self._up.is_set()

    async def wait_until_up(self) -> None:
        await self._up.wait()

    def subscribe(self, topic_filter: str, handler: Handler) -> None:
        """The handler runs as each message is read, so it must be quick and must not raise."""
        if self.up:
            raise RuntimeError("subscribe before the connection is run")
        try:
            aiomqtt.Wildcard(topic_filter)
        except ValueError:
            raise UserError(f"{topic_filter!r} is not an MQTT topic filter") from None
        self._matcher[topic_filter] = self._filters.setdefault(topic_filter, [])
        self._filters[topic_filter].append(handler)
        self._handlers_of.cache_clear()

    async def publish(
        self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 0
    ) -> bool:
        """False if it could not be sent. Nothing is kept for later, when it would be old."""
        if self._client is None:
            return False
        try:
            await self._client.publish(topic, payload, qos=qos, retain=retain)
        except aiomqtt.MqttError:
            return False
        return True

    async def run(self) -> None:
        jitter = random.Random()
        delay = _FIRST_RETRY_SECONDS
        while True:
            started = time.monotonic()
            try:
                await self._connect_and_watch()
            except (aiomqtt.MqttError, UserError) as error:
                self._note(_explained(error))
            if time.monotonic() - started > _LAST_RETRY_SECONDS:
                delay = _FIRST_RETRY_SECONDS
            await asyncio.sleep(delay * jitter.uniform(0.5, 1))
            delay = min(2 * delay, _LAST_RETRY_SECONDS)

    async def _connect_and_watch(self) -> None:
        client = Client(
            self._deliver,
            hostname=self.broker.address.host,
            port=self.broker.address.port,
            identifier=self.client_id,
            timeout=self._settings.timeout_seconds,
            **self._credentials(),
        )
        try:
            await client.__aenter__()
            await self._subscribe(client)
            self._client, self.problem = client, None
            self.connections += 1
            self._up.set()
            log.info("connected to %s as client %s", self.broker, self.client_id)
            await client.watch()
        finally:
            self._client = None
            self._up.clear()
            await client.close()

    async def _subscribe(self, client: Client) -> None:
        if self._filters:
            codes = await client.subscribe([(each, 0) for each in self._filters])
            answers = zip(self._filters, codes, strict=False)
            if refused := [each for each, code in answers if getattr(code, "is_failure", False)]:
                raise aiomqtt.MqttError(f"the subscription to {', '.join(refused)} was refused")

    def _credentials(self) -> dict[str, Any]:
        """Read for each attempt, so that a renewed password or certificate needs no restart."""
        settings, broker = self._settings, self.broker
        username = broker.username or settings.username or os.environ.get("LINKDELAY_MQTT_USERNAME")
        password = broker.password or read_secret(settings.password_file, "LINKDELAY_MQTT_PASSWORD")
        if password and not username:
            raise UserError(
                "the broker password needs a user: set username under [mqtt],"
                " or LINKDELAY_MQTT_USERNAME"
            )
        files = settings.ca_file, settings.cert_file, settings.key_file
        context = client_context(*files) if broker.tls else None
        return {"username": username or None, "password": password, "tls_context": context}

    def _deliver(self, message: Message) -> None:
        short = len(message.topic) <= _LONGEST_REMEMBERED_TOPIC
        for handler in (self._handlers_of if short else self._match)(message.topic):
            handler(message)

    def _match(self, topic: str) -> list[Handler]:
        return [handler for handlers in self._matcher.iter_match(topic) for handler in handlers]

    def _note(self, problem: str) -> None:
        if problem != self.problem or time.monotonic() > self._remind_at:
            log.warning("broker %s: %s; retrying", self.broker, problem)
            self._remind_at = time.monotonic() + _REMIND_SECONDS
        self.problem = problem


def _explained(error: Exception) -> str:
    if not isinstance(error, MqttConnectError):
        return str(error)
    if getattr(error.rc, "value", None) in _LOGIN_REFUSALS:
        return f"the user name or password was refused ({error.rc})"
    return f"the connection was refused ({error.rc})"
