"""The connection to the broker that all sources and outputs share. It reconnects by itself."""

import asyncio
import logging
import os
import random
import secrets
import time
from typing import Any

import aiomqtt

from daemon.common.broker.client import Client
from daemon.common.broker.framing import Message
from daemon.common.broker.settings import MqttSettings, parse_broker
from daemon.common.broker.subscriptions import Handler, Subscriptions
from daemon.common.credentials import client_context, read_secret
from daemon.common.errors import UserError
from estimator import quoted

_FIRST_RETRY_SECONDS = 0.1
_LAST_RETRY_SECONDS = 3.0
_REMIND_SECONDS = 60.0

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
        self._subscriptions = Subscriptions()
        self._remind_at = self._stray_logged_until = 0.0
        self._skip_optional = False
        # A file that is missing at the start is a mistake in the config, so it is not retried.
        self._credentials()

    @property
    def up(self) -> bool:
        """Connected, with every required subscription granted."""
        return self._up.is_set()

    async def wait_until_up(self) -> None:
        await self._up.wait()

    def subscribe(self, topic_filter: str, handler: Handler, *, required: bool = True) -> None:
        """The handler runs as each message is read, so it must be quick and must not raise.

        If the broker refuses a filter that is not `required`, the connection goes on without it.
        """
        if self.up:
            raise RuntimeError("subscribe before the connection is run")
        self._subscriptions.add(topic_filter, handler, required=required)

    async def publish(
        self, topic: str, payload: bytes, *, retain: bool = False, qos: int = 0
    ) -> bool:
        """False if it could not be sent. Nothing is kept for later, when it would be old."""
        if self._client is None:
            return False
        try:
            await self._client.publish(topic, payload, retain=retain, qos=qos)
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
                self._note(str(error))
            if time.monotonic() - started > _LAST_RETRY_SECONDS:
                delay = _FIRST_RETRY_SECONDS
            await asyncio.sleep(delay * jitter.uniform(0.5, 1))
            delay = min(2 * delay, _LAST_RETRY_SECONDS)

    async def _connect_and_watch(self) -> None:
        client = Client(self._deliver, self._settings.timeout_seconds)
        try:
            credentials = self._credentials()
            await client.connect(self.broker.address, identifier=self.client_id, **credentials)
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
        if refused := await client.subscribe(self._subscriptions.filters(required=True)):
            raise aiomqtt.MqttError(f"the subscription to {', '.join(refused)} was refused")
        refused = optional = self._subscriptions.filters(required=False)
        # Some brokers refuse a filter by hanging up. The next attempt then leaves these out.
        if not self._skip_optional:
            self._skip_optional = True
            refused = await client.subscribe(optional)
        self._skip_optional = False
        if refused:
            log.info(
                "going on without %s; only RabbitMQ needs that, for node names with dots",
                ", ".join(refused),
            )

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
        return {"username": username or None, "password": password, "tls": context}

    def _deliver(self, message: Message) -> None:
        handlers = self._subscriptions.handlers(message.topic)
        for handler in handlers:
            handler(message)
        if not handlers and time.monotonic() > self._stray_logged_until:
            self._stray_logged_until = time.monotonic() + _REMIND_SECONDS
            log.warning("dropping messages on %s, which fits no filter", quoted(message.topic))

    def _note(self, problem: str) -> None:
        if problem != self.problem or time.monotonic() > self._remind_at:
            log.warning("broker %s: %s; retrying", self.broker, problem)
            self._remind_at = time.monotonic() + _REMIND_SECONDS
        self.problem = problem
