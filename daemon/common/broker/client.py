"""One MQTT session, from CONNECT to DISCONNECT: aiomqtt's public API, behind the relay.

Every failure is raised as `aiomqtt.MqttError`, with a cause that can be shown to the user.
"""

import asyncio
import logging
import math
import ssl
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import aiomqtt

from daemon.common.addresses import Address
from daemon.common.broker.framing import Message
from daemon.common.broker.relay import Relay

T = TypeVar("T")

# AWS IoT Core takes no more in one SUBSCRIBE packet.
_FILTERS_PER_SUBSCRIBE = 8
_DISCONNECT_SECONDS = 0.25
# MQTT's reason codes for a bad user name or password, and for "not authorized".
_LOGIN_REFUSALS = (134, 135)

# What goes wrong is raised as well, and the connection logs it once, in its own words.
_MUTED = logging.Logger("aiomqtt", logging.CRITICAL)


class Client:
    """Calls `deliver` with each message as it is read. `close` must follow `connect`."""

    def __init__(self, deliver: Callable[[Message], None], timeout_seconds: float) -> None:
        self._deliver, self._timeout_seconds = deliver, timeout_seconds
        self._relay = Relay(deliver, timeout_seconds)
        self._accepted: asyncio.Future[None] = asyncio.Future()

    async def connect(self, broker: Address, tls: ssl.SSLContext | None, **login: Any) -> None:
        try:
            path = await self._relay.open(broker, tls)
        except OSError as error:
            raise aiomqtt.MqttError(str(error) or "the broker hung up during TLS setup") from None
        # The relay notices a silent broker first, and says so more exactly.
        timeout = 2 * self._timeout_seconds
        self._mqtt = aiomqtt.Client(path, transport="unix", timeout=timeout, logger=_MUTED, **login)
        self._session = asyncio.create_task(self._run_session())
        await self._unless_failed(self._accepted)

    async def subscribe(self, filters: Sequence[str]) -> list[str]:
        """Gives the filters that the broker refused."""
        size = _FILTERS_PER_SUBSCRIBE
        requests = asyncio.gather(
            *(
                self._mqtt.subscribe([(each, 0) for each in filters[start : start + size]])
                for start in range(0, len(filters), size)
            )
        )
        # Requests that are left behind time out by themselves, and their error is of no use.
        requests.add_done_callback(lambda done: done.cancelled() or done.exception())
        codes = [code for answer in await self._unless_failed(requests) for code in answer]
        answers = zip(filters, codes, strict=False)
        return [each for each, code in answers if getattr(code, "is_failure", False)]

    async def publish(self, topic: str, payload: bytes, *, retain: bool, qos: int) -> None:
        # aiomqtt's own timeout uses `wait_for`, which can swallow a cancellation in Python 3.11.
        try:
            async with asyncio.timeout(self._timeout_seconds):
                await self._mqtt.publish(topic, payload, qos, retain, timeout=math.inf)
        except TimeoutError:
            raise aiomqtt.MqttError(f"no answer within {self._timeout_seconds:g} s") from None

    async def watch(self) -> None:
        """Wait until the connection fails, and raise the cause."""
        await self._unless_failed(asyncio.Future())

    async def close(self) -> None:
        """This is quick even with a frozen broker, and never raises."""
        try:
            if self._accepted.done() and not self._relay.failure.done():
                self._session.cancel()
                await asyncio.wait([self._session], timeout=_DISCONNECT_SECONDS)
        finally:
            # A session that is still running sees its socket close, and ends by itself.
            self._relay.close()

    async def _run_session(self) -> None:
        try:
            async with self._mqtt:
                self._accepted.set_result(None)
                # Only messages that the relay does not read come this way, such as at QoS 1.
                async for message in self._mqtt.messages:
                    payload = message.payload if isinstance(message.payload, bytes) else b""
                    self._deliver(Message(message.topic.value, payload, message.retain))
        except aiomqtt.MqttError as error:
            self._relay.close("the connection was lost" if self._accepted.done() else _why(error))

    async def _unless_failed(self, wanted: asyncio.Future[T]) -> T:
        failure = self._relay.failure
        awaited: list[asyncio.Future[Any]] = [wanted, failure, self._session]
        await asyncio.wait(awaited, return_when=asyncio.FIRST_COMPLETED)
        if wanted.done():
            return wanted.result()
        if not failure.done():
            self._session.result()
        raise aiomqtt.MqttError(failure.result())


def _why(error: aiomqtt.MqttError) -> str:
    if not isinstance(error, aiomqtt.MqttCodeError):
        return f"the broker did not accept the connection ({error})"
    if getattr(error.rc, "value", None) in _LOGIN_REFUSALS:
        return f"the user name or password was refused ({error.rc})"
    return f"the connection was refused ({error.rc})"
