"""Saves the state reports that come from a broker, or that a running daemon receives."""

import asyncio
import itertools
import logging
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress

import aiohttp
import msgspec

from daemon.common.broker.connection import Connection
from daemon.common.errors import UserError
from daemon.common.json_objects import json_objects
from daemon.common.ports import Decoder, Inbox
from daemon.common.tally import Tally
from daemon.common.text import decode_chunks, split_lines
from daemon.config import Config
from daemon.recordings.writer import Writer
from daemon.sources.mqtt import MqttSource
from estimator import MAX_FAULTS_PER_PAYLOAD, Refusal, Report, decode_reports, quoted

_SILENCE_SECONDS, _RETRY_SECONDS = 30.0, 1.0

log = logging.getLogger(__name__)


class DaemonSource:
    """The reports that a daemon receives from all its sources. It outlasts the daemon's restart."""

    def __init__(self, url: str, token: str | None, tls: ssl.SSLContext | None) -> None:
        self._url, self._tls = f"{url}/v1/reports", tls
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    async def run(self, inbox: Inbox) -> None:
        timeout = aiohttp.ClientTimeout(sock_connect=_SILENCE_SECONDS, sock_read=_SILENCE_SECONDS)
        async with aiohttp.ClientSession(headers=self._headers, timeout=timeout) as session:
            while True:
                with suppress(aiohttp.ClientError, TimeoutError):
                    await self._read(session, inbox)
                await asyncio.sleep(_RETRY_SECONDS)

    async def _read(self, session: aiohttp.ClientSession, inbox: Inbox) -> None:
        async with session.get(self._url, ssl=self._tls or True) as response:
            if response.status == 404:
                raise UserError("that daemon is too old to pass on its reports: give --broker")
            response.raise_for_status()
            rest = b""
            with suppress(aiohttp.ClientError, TimeoutError):
                async for piece in response.content.iter_any():
                    *lines, rest = (rest + piece).split(b"\n")
                    for line in filter(None, lines):
                        inbox.put_payload(line, sender="the daemon")
        log.warning("lost the daemon, so the recording has a gap until it answers again")


class Recorder:
    """An `Inbox` that writes to a file, so it gets exactly the reports that the daemon gets.

    Without a `daemon` to ask, it reads from the broker of the config.
    """

    def __init__(
        self, config: Config, count: int | None, daemon: DaemonSource | None = None
    ) -> None:
        self.saved = 0
        self._count, self._most_bytes = count, config.intake.payload_bytes
        self._connection: Connection | None = None
        if daemon is None:
            self._connection = Connection(config.mqtt)
            self._source: DaemonSource | MqttSource = MqttSource(
                self._connection, config.mqtt.nodes
            )
        else:
            self._source = daemon
        self._tally = Tally(time.monotonic())
        self._done = asyncio.Event()
        self._error: UserError | None = None
        # Stamps follow the monotonic clock, so that a step of the wall clock leaves no gap.
        self._epoch, self._stamp = time.time() - time.monotonic(), 0.0

    async def run(self, writer: Writer, seconds: float | None) -> None:
        self._writer = writer
        source = asyncio.create_task(self._source.run(self))
        source.add_done_callback(lambda _: self._done.set())
        if seconds is not None:
            asyncio.get_running_loop().call_later(seconds, self._done.set)
        try:
            await self._done.wait()
            if source.done():
                source.result()
        finally:
            self._done.set()
            source.cancel()
            await asyncio.wait([source])
            log.info("saved %d reports to %s", self.saved, writer.name)
            writer.close()
        if self._error:
            raise self._error
        if self._connection and not self._connection.connections:
            raise UserError(f"never reached the broker: {self._connection.problem}")

    def put_payload(self, payload: bytes, *, sender: str, decode: Decoder = decode_reports) -> None:
        if self._done.is_set():
            return
        if len(payload) > self._most_bytes:
            cause = f"a payload of {quoted(sender)} is over intake.payload_bytes"
            self.refuse(Refusal("too_large", cause))
            return
        wanted = None if self._count is None else self._count - self.saved
        lines = list(itertools.islice(self._lines(payload, sender, decode), wanted))
        try:
            read = not lines or self._writer.write(b"".join(lines))
        except UserError as error:
            self._error, read = UserError(f"{error}; what was written still replays"), False
        self.saved += len(lines) if read else 0
        if not read or self.saved == self._count:
            self._done.set()

    def put_report(self, report: Report) -> None:
        self.put_payload(msgspec.json.encode(report), sender=report.node)

    def refuse(self, refusal: Refusal) -> None:
        self._tally.sum_up(time.monotonic())
        self._tally.count(refusal)

    def _lines(self, payload: bytes, sender: str, decode: Decoder) -> Iterator[bytes]:
        """Each report's own text, so that unknown fields and all digits are kept."""
        faults = 0
        for _, text in json_objects(split_lines(decode_chunks([payload])), top_key="node"):
            if isinstance(text, Refusal):
                report: Report | Refusal = Refusal(text.reason, f"{quoted(sender)}: {text.cause}")
            else:
                line = text.replace("\n", "").encode(errors="surrogatepass")
                report = next(iter(decode(line)))
            if isinstance(report, Report):
                yield (line if report.ts is not None else self._stamped(line)) + b"\n"
                continue
            self.refuse(report)
            if (faults := faults + 1) == MAX_FAULTS_PER_PAYLOAD:
                return

    def _stamped(self, line: bytes) -> bytes:
        # Each report of a payload gets its own time, or the engine would refuse duplicates.
        self._stamp = max(self._epoch + time.monotonic(), self._stamp + 2e-6)
        return b'%s,"ts":%.6f}' % (line.removesuffix(b"}"), self._stamp)
