"""The interfaces that sources and outputs implement. All of them run on one event loop."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from typing import Protocol

from daemon.common.changes import Change as Change, Recorder as Recorder
from estimator import Engine, Refusal, Report, Snapshot, decode_reports

Decoder = Callable[[bytes], Iterable[Report | Refusal]]
# It is shown each report that goes to the engine, with its time of receipt on the monotonic clock.
ReportTap = Callable[[Report, float], None]


class Inbox(Protocol):
    """Never blocks. It notes the time of receipt, and sheds the oldest input when it is full."""

    def put_payload(self, payload: bytes, *, sender: str, decode: Decoder = decode_reports) -> None:
        """Senders share the inbox fairly, and each one's payloads are decoded in order."""

    def put_report(self, report: Report) -> None: ...

    def refuse(self, refusal: Refusal) -> None:
        """Count and log input that the source itself could not take."""


class Source(Protocol):
    @property
    def name(self) -> str:
        """The `source` label of linkdelay_source_up."""

    @property
    def up(self) -> bool:
        """/readyz says 503 while this is false, and quotes the source's `problem` if it has one."""

    async def run(self, inbox: Inbox) -> None:
        """Runs until it is cancelled. Returning or raising takes the daemon down."""


class Feeder(Protocol):
    """Holds input for the engine, which can take none while it ticks."""

    def feed(self, engine: Engine, seconds: float) -> bool:
        """Work for about this long. True if nothing is left."""


class Snapshots:
    """The newest snapshot. A slow reader skips snapshots, and holds nobody up."""

    def __init__(self, first: Snapshot) -> None:
        self.latest = first
        self._replaced = asyncio.Event()

    def publish(self, snapshot: Snapshot) -> None:
        self.latest = snapshot
        self._replaced.set()
        self._replaced = asyncio.Event()

    async def next(self) -> Snapshot:
        """Wait for the next tick."""
        await self._replaced.wait()
        return self.latest

    async def __aiter__(self) -> AsyncIterator[Snapshot]:
        """Each later snapshot; at once, if it came while the reader was busy."""
        seen = self.latest
        while True:
            seen = await self.next() if self.latest is seen else self.latest
            yield seen


class Output(Protocol):
    async def run(self, snapshots: Snapshots) -> None:
        """Runs until it is cancelled. Returning or raising takes the daemon down.

        Once cancelled it has ten seconds to clean up, with the sources still connected.
        """
