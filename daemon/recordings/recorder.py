"""Saves the state reports that come from the broker, each in its original text."""

import asyncio
import itertools
import logging
import time
from collections.abc import Iterator

import msgspec

from daemon.common.broker.connection import Connection
from daemon.common.errors import UserError
from daemon.common.json_objects import json_objects
from daemon.common.ports import Decoder
from daemon.common.tally import Tally
from daemon.common.text import decode_chunks, split_lines
from daemon.config import Config
from daemon.recordings.writer import Writer
from daemon.sources.mqtt import MqttSource
from estimator import MAX_FAULTS_PER_PAYLOAD, Refusal, Report, decode_reports, quoted

log = logging.getLogger(__name__)


class Recorder:
    """An `Inbox` that writes to a file, so it gets exactly the reports that the daemon gets."""

    def __init__(self, config: Config, count: int | None) -> None:
        self.saved = 0
        self._count, self._most_bytes = count, config.intake.payload_bytes
        self._connection = Connection(config.mqtt)
        self._source = MqttSource(self._connection, config.mqtt.nodes)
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
        if not self._connection.connections:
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
