"""The agent, which sends this host's reports to the broker, to standard output, or to both."""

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
from daemon.sources.probe.source import ProbingSource


async def run_agent(
    source: ProbingSource, connection: Connection | None, *, printing: bool
) -> None:
    async def forward() -> None:
        async for report in source.reports():
            payload = msgspec.json.encode(report)
            if connection:
                await connection.publish(state_topic(report.node), payload)
            if printing:
                # A thread writes, so that a reader who stops reading cannot block a signal.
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
        # The reader has gone, as `head` does, so the agent stops in the usual way.
        os.kill(os.getpid(), signal.SIGTERM)
    except OSError as error:
        raise UserError(f"cannot write to standard output: {error.strerror}") from None
