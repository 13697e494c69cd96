"""Reports from this host's qdiscs to the broker, to standard output, or both."""

import asyncio
import os
import signal
import sys

import msgspec

from daemon.common import systemd
from daemon.common.broker.connection import Connection
from daemon.common.broker.topics import state_topic
from daemon.common.errors import UserError
from daemon.common.process import supervise
from daemon.sources.qdisc.source import QdiscSource


async def run_agent(source: QdiscSource, connection: Connection | None, *, printing: bool) -> None:
    async def forward() -> None:
        async for report in source.reports():
            payload = msgspec.json.encode(report)
            if connection:
                await connection.publish(state_topic(report.node), payload)
            if printing:
                # In a thread, so that a reader who has stopped reading cannot block a signal.
                await asyncio.to_thread(_print, payload + b"\n")

    jobs = {"sampler": forward(), "watchdog": systemd.feed_watchdog(lambda: source.up)}
    if connection:
        jobs["broker"] = connection.run()
    systemd.notify("READY=1")
    await supervise(jobs)


def _print(data: bytes) -> None:
    try:
        while data:
            data = data[os.write(sys.stdout.fileno(), data) :]
    except BrokenPipeError:
        # As after `| head`: stop in the usual way.
        os.kill(os.getpid(), signal.SIGTERM)
    except OSError as error:
        raise UserError(f"cannot write to standard output: {error.strerror}") from None
