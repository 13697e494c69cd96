"""A relay between the broker and aiomqtt, which takes the incoming messages out of the stream.

aiomqtt reads one message in each turn of the event loop, with four system calls, so it falls
behind on a busy loop, and the whole daemon needs about a quarter more CPU time (4,000 links at
2 Hz).

The relay owns the broker's socket and reads it in blocks. It delivers the messages itself, and
passes every other packet on through a Unix socket, which aiomqtt takes for the broker. So it
depends on the MQTT standard alone, and on no library's internals.
"""

import asyncio
import os
import secrets
import socket
import ssl
import struct
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import cast

from daemon.common.addresses import Address
from daemon.common.broker.framing import PINGREQ, Message, PacketSplitter, read_publish

# A read of less than this has emptied the socket.
_BLOCK_BYTES = 128 * 1024
# Waking for each message would cost more than reading it, so an emptied socket is left this long.
_PAUSE_SECONDS = 0.005
# If reads are further apart than this, the pause would only add a wake-up of its own.
_BUSY_SECONDS = 0.008
_PINGS_PER_TIMEOUT = 5
# Linux has socket names that need no file, and so no writable folder.
_HAS_ABSTRACT_SOCKETS = sys.platform == "linux"


class Relay(asyncio.Protocol):
    """The broker's end of the relay. `failure` gets the cause when the broker stops answering."""

    transport: asyncio.Transport

    def __init__(self, deliver: Callable[[Message], None], timeout_seconds: float) -> None:
        self._loop = asyncio.get_running_loop()
        self.failure: asyncio.Future[str] = self._loop.create_future()
        self.client_end: asyncio.Transport | None = None
        self._deliver, self._timeout_seconds = deliver, timeout_seconds
        self._splitter = PacketSplitter()
        self._resources = ExitStack()
        self._answered = False
        self._heard = 0.0

    async def open(self, broker: Address, tls: ssl.SSLContext | None) -> str:
        """Connect, and give the path of the Unix socket for the client. Raises OSError."""
        # Unlike asyncio's, this function's errors name their cause in words.
        connected = await asyncio.to_thread(socket.create_connection, broker, self._timeout_seconds)
        await self._loop.create_connection(
            lambda: self,
            sock=connected,
            ssl=tls,
            server_hostname=broker.host if tls else None,
            ssl_handshake_timeout=self._timeout_seconds if tls else None,
        )
        self._resources.callback(self.transport.abort)
        if _HAS_ABSTRACT_SOCKETS:
            path = f"\0linkdelay-{secrets.token_hex(16)}"
        else:
            path = self._resources.enter_context(tempfile.TemporaryDirectory()) + "/mqtt"
        self._server = await self._loop.create_unix_server(lambda: _ClientEnd(self), path)
        self._resources.callback(self._server.close)
        self._heard = time.monotonic()
        self._resources.callback(asyncio.create_task(self._watch()).cancel)
        return path

    def attach(self, client_end: asyncio.Transport) -> bool:
        """Only this process may use the connection, which carries its TLS identity."""
        if self.client_end or self.failure.done() or not _is_own_process(client_end):
            return False
        self.client_end = client_end
        self._resources.callback(client_end.abort)
        self._server.close()
        return True

    def close(self, cause: str = "the connection was closed") -> None:
        if not self.failure.done():
            self.failure.set_result(cause)
        self._resources.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        # If this process was suspended, what waits in the socket is old, and would pass for fresh.
        if self.client_end is None or self._has_timed_out():
            return
        now = time.monotonic()
        busy = now - self._heard < _BUSY_SECONDS
        self._answered, self._heard = True, now
        try:
            packets = self._splitter.split(data)
        except ValueError as error:
            self.close(f"the answer is not MQTT: {error}")
            return
        try:
            for packet in packets:
                if message := read_publish(packet):
                    self._deliver(message)
                elif not self.client_end.is_closing():
                    self.client_end.write(packet)
        except Exception as error:
            # asyncio would only drop the connection, as if the fault were the broker's.
            self.failure.set_exception(error)
            self.close()
            return
        if busy and len(data) < _BLOCK_BYTES:
            self.transport.pause_reading()
            self._loop.call_later(_PAUSE_SECONDS, self._resume_reading)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._answered and self.client_end:
            # The client reads what is left, which may say why the broker refused it.
            self.client_end.close()
        else:
            self.close("the broker hung up; it may want TLS or a client certificate")

    def pause_writing(self) -> None:
        if self.client_end:
            self.client_end.pause_reading()

    def resume_writing(self) -> None:
        if self.client_end:
            self.client_end.resume_reading()

    def send(self, packets: bytes) -> None:
        if not self.transport.is_closing():
            self.transport.write(packets)

    def _resume_reading(self) -> None:
        if not self.transport.is_closing():
            self.transport.resume_reading()

    async def _watch(self) -> None:
        """Ping a quiet broker. MQTT's own keep-alive would take twice as long to notice a fault."""
        period = self._timeout_seconds / _PINGS_PER_TIMEOUT
        while not self._has_timed_out():
            if self._answered and time.monotonic() - self._heard > period:
                self.send(PINGREQ)
            await asyncio.sleep(period)

    def _has_timed_out(self) -> bool:
        silence = time.monotonic() - self._heard
        if silence > self._timeout_seconds and self._answered:
            self.close(f"nothing was heard for {silence:.1f} s")
        elif silence > self._timeout_seconds:
            self.close(f"no answer within {self._timeout_seconds:g} s")
        return self.failure.done()


class _ClientEnd(asyncio.Protocol):
    """Forwards only whole packets, so that a ping never falls inside one."""

    def __init__(self, relay: Relay) -> None:
        self._relay, self._splitter = relay, PacketSplitter()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if not self._relay.attach(cast(asyncio.Transport, transport)):
            transport.close()

    def data_received(self, data: bytes) -> None:
        self._relay.send(b"".join(self._splitter.split(data)))


def _is_own_process(transport: asyncio.Transport) -> bool:
    if not _HAS_ABSTRACT_SOCKETS:
        # The socket is in a folder that only this user can enter.
        return True
    peer = transport.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    process_id: int = struct.unpack("3i", peer)[0]
    return process_id == os.getpid()
