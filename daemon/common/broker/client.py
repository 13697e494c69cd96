"""aiomqtt's client, fitted to a heavy stream. Only this file reaches into its internals."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessage
from paho.mqtt.enums import MQTTErrorCode

from daemon.common.broker.framing import Message, whole_publish

T = TypeVar("T")

# One turn of the event loop reads this much: about sixty reports of ten links.
_READ_BYTES = 256 * 1024
# Waking for each message would cost more than reading it, so an emptied socket is left this long.
_REST_SECONDS = 0.005
_GOODBYE_SECONDS = 0.25

# What goes wrong is raised as well, and the connection logs it once, in its own words.
_MUTED = logging.Logger("aiomqtt", logging.CRITICAL)


class Client(aiomqtt.Client):
    """One connection. Each message goes straight to `deliver`, past aiomqtt's own queue."""

    def __init__(self, deliver: Callable[[Message], None], **options: Any) -> None:
        super().__init__(logger=_MUTED, **options)
        self._deliver = deliver
        self._block, self._read_to = b"", 0
        self._ended = False
        self._heard: float | None = None
        self._client.connect_timeout = self.timeout
        # paho makes four system calls for each message.
        self._receive = self._client._sock_recv
        self._client._sock_recv = self._from_block  # type: ignore[method-assign]

    async def watch(self) -> None:
        """Raises MqttError once the broker has gone, or has been silent for the timeout.

        MQTT's keep-alive would take twice its period, and counts in whole seconds.
        """
        while not self._disconnected.done():
            if self._silent_seconds() > self.timeout:
                raise self._silence()
            if self._silent_seconds() > self.timeout / 5:
                self._client._send_pingreq()
            await asyncio.wait([self._disconnected], timeout=self.timeout / 5)
        error = self._disconnected.exception()
        if error is None or isinstance(error, aiomqtt.MqttCodeError | OSError):
            raise aiomqtt.MqttError("the connection was lost")
        raise error

    async def close(self) -> None:
        """Unlike leaving `async with`, this is quick with a frozen broker, and never raises."""
        if self._client.is_connected() and not self._disconnected.done():
            self._client.disconnect()
            await asyncio.wait([self._disconnected], timeout=_GOODBYE_SECONDS)
        # aiomqtt defers its calls on the socket, and they need it open.
        await asyncio.sleep(0)
        self._client._sock_close()
        if self._disconnected.done():
            self._disconnected.exception()

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        # Python 3.11's wait_for, which aiomqtt uses, can swallow the cancellation of a shutdown.
        try:
            async with asyncio.timeout(self.timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError(f"no answer within {self.timeout:g} s") from None

    def _silent_seconds(self) -> float:
        return 0.0 if self._heard is None else time.monotonic() - self._heard

    def _silence(self) -> aiomqtt.MqttError:
        return aiomqtt.MqttError(f"nothing was heard for {self._silent_seconds():.1f} s")

    def _on_socket_open(self, *arguments: Any, **options: Any) -> None:
        super()._on_socket_open(*arguments, **options)
        # aiomqtt's reader takes one message per turn of the loop, and falls behind on a busy one.
        self._loop.call_soon_threadsafe(self._listen)

    def _listen(self) -> None:
        if (sock := self._client.socket()) is not None:
            self._loop.add_reader(sock.fileno(), self._on_readable, sock.fileno())

    def _on_readable(self, descriptor: int) -> None:
        try:
            self._read_block()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)
        if len(self._block) < _READ_BYTES and self._client.socket() is not None:
            self._loop.remove_reader(descriptor)
            self._loop.call_later(_REST_SECONDS, self._listen)

    def _read_block(self) -> None:
        # If this process was paused, what waits in the socket is old, and would pass for fresh.
        if self._silent_seconds() > self.timeout:
            raise self._silence()
        self._heard = time.monotonic()
        self._block, self._read_to = self._receive_waiting(), 0
        # The block is always used up, since only the socket can wake the loop.
        while self._read_to < len(self._block) or self._ended:
            between_packets = not self._client._in_packet["command"]
            if between_packets and (found := whole_publish(self._block, self._read_to)):
                message, self._read_to = found
                self._deliver(message)
            elif self._client.loop_read() != MQTTErrorCode.MQTT_ERR_SUCCESS:
                return

    def _receive_waiting(self) -> bytes:
        """Under TLS, each call on the socket gives only one record, which is one message."""
        pieces, size = [], 0
        try:
            while size < _READ_BYTES and not self._ended:
                pieces.append(piece := self._receive(_READ_BYTES))
                size += len(piece)
                self._ended = not piece
        except OSError as error:
            self._ended = not isinstance(error, BlockingIOError)
        return b"".join(pieces)

    def _from_block(self, bufsize: int) -> bytes:
        """What paho takes for its socket."""
        if self._read_to == len(self._block) and not self._ended:
            raise BlockingIOError
        data = self._block[self._read_to : self._read_to + bufsize]
        self._read_to += len(data)
        return data

    def _on_message(self, client: object, userdata: object, message: MQTTMessage) -> None:
        topic = message._topic.decode(errors="replace")
        self._deliver(Message(topic, bytes(message.payload), bool(message.retain)))

    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        # aiomqtt would sit out its timeout, and then blame that.
        if not self._connected.done():
            hint = "it may want TLS or a client certificate"
            self._connected.set_exception(aiomqtt.MqttError(f"the broker hung up; {hint}"))
        super()._on_disconnect(*arguments, **options)
