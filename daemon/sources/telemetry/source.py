"""The source of telemetry, which reads it from the broker or from a pipe."""

import asyncio
import functools
import os
import stat
import threading
import time
from collections.abc import Callable, Iterable, Iterator

from daemon.common.broker.connection import Connection
from daemon.common.broker.framing import Message
from daemon.common.errors import UserError
from daemon.common.ports import Inbox
from daemon.common.text import TextLine, decode_chunks, split_lines
from daemon.config.telemetry import TelemetrySettings
from daemon.sources.telemetry.assembler import Assembler
from daemon.sources.telemetry.formats import json_documents
from estimator import Refusal, Report, Settings, quoted

_READ_BYTES = 2**16
_MOST_CALLS_PENDING = 1000
_SWEEPS_PER_WAIT = 4


class TelemetrySource:
    """`connection` is needed for a topic. The MQTT source runs it."""

    def __init__(
        self, settings: TelemetrySettings, engine: Settings, connection: Connection | None
    ) -> None:
        if settings.topic is not None and connection is None:
            raise UserError(f"telemetry {quoted(settings.name)} has a topic, but no broker is set")
        self.name = settings.name
        self._settings, self._connection = settings, connection if settings.topic else None
        self._assembler = Assembler(settings, engine)
        self._pipe_problem: str | None = "the pipe has no writer yet"

    @property
    def up(self) -> bool:
        return self._connection.up if self._connection else self._pipe_problem is None

    @property
    def problem(self) -> str | None:
        return self._connection.problem if self._connection else self._pipe_problem

    async def run(self, inbox: Inbox) -> None:
        failed = asyncio.get_running_loop().create_future()
        if self._connection and self._settings.topic:
            self._connection.subscribe(self._settings.topic, functools.partial(self._take, inbox))
        else:
            threading.Thread(target=self._read_pipe, args=(inbox, failed), daemon=True).start()
        while not failed.done():
            await asyncio.wait([failed], timeout=self._settings.wait_seconds / _SWEEPS_PER_WAIT)
            # By way of the inbox, so that samples reach the engine in the order they were closed.
            inbox.put_payload(b"", sender=self.name, decode=self._sweep)
        failed.result()

    def _take(self, inbox: Inbox, message: Message) -> None:
        if message.retained:
            cause = f"topic {quoted(message.topic)}: retained metrics may be of any age"
            inbox.refuse(Refusal("retained", cause))
        else:
            inbox.put_payload(message.payload, sender=message.topic, decode=self._decode)

    def _decode(self, payload: bytes) -> Iterator[Report | Refusal]:
        return self._assembler.read(payload, time.monotonic(), time.time())

    def _sweep(self, _: bytes) -> Iterator[Report | Refusal]:
        return self._assembler.expire(time.monotonic())

    def _read_pipe(self, inbox: Inbox, failed: asyncio.Future[None]) -> None:
        """In a thread. A named pipe is opened again for its next writer."""
        loop, free_places = failed.get_loop(), threading.Semaphore(_MOST_CALLS_PENDING)

        def put(text: str | Refusal) -> None:
            free_places.release()
            if isinstance(text, Refusal):
                inbox.refuse(text)
            else:
                payload = text.encode(errors="surrogatepass")
                inbox.put_payload(payload, sender=self.name, decode=self._decode)

        def hand_over(text: str | Refusal) -> None:
            free_places.acquire()
            loop.call_soon_threadsafe(put, text)

        try:
            while self._read_to_the_end(hand_over):
                pass
        except Exception as error:
            if not loop.is_closed():
                loop.call_soon_threadsafe(failed.set_exception, error)

    def _read_to_the_end(self, hand_over: Callable[[str | Refusal], None]) -> bool:
        """True if there may be another writer."""
        pipe = str(self._settings.pipe)
        try:
            descriptor = os.dup(0) if pipe == "-" else os.open(pipe, os.O_RDONLY)
            try:
                self._pipe_problem = None
                chunks = iter(functools.partial(os.read, descriptor, _READ_BYTES), b"")
                lines = _without_influx(split_lines(decode_chunks(chunks)), hand_over)
                for document in json_documents(lines):
                    hand_over(document)
                self._pipe_problem = "the pipe's writer has closed it"
                return pipe != "-" and stat.S_ISFIFO(os.fstat(descriptor).st_mode)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise UserError(f"cannot read the pipe {pipe}: {error.strerror}") from None


def _without_influx(
    lines: Iterable[TextLine], hand_over: Callable[[str], None]
) -> Iterator[TextLine]:
    """Hand over the Influx lines, which start with a letter, and yield the lines of JSON."""
    for line in lines:
        if line.text and line.text[0].isalpha():
            hand_over(line.text)
        else:
            yield line
