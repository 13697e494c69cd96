"""The agent, which sends this host's reports to the broker, to standard output, or to both."""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import Callable

import msgspec

from daemon.common import systemd
from daemon.common.broker.connection import Connection
from daemon.common.broker.topics import state_topic
from daemon.common.errors import UserError
from daemon.common.logs import set_up_logging
from daemon.common.process import supervise
from daemon.config import Config
from daemon.config.agent import AgentSettings
from daemon.sources.probe.source import ProbingSource

log = logging.getLogger(__name__)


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


def reload_agent(
    source: ProbingSource, started_with: Config, load: Callable[[], tuple[Config, AgentSettings]]
) -> None:
    """Take up the new config whole, or not at all."""
    try:
        config, agent = load()
        # A file that was cut short must not turn the agent to every interface of the host.
        keeps_agent = started_with.agent is not None and config.agent is None
        if not keeps_agent:
            source.reconfigure(agent)
    except UserError as error:
        log.error("config refused, keeping the old one: %s", error)
        return
    set_up_logging(config.log)
    log.info("config reloaded")
    unfollowed = {"mqtt": config.mqtt != started_with.mqtt, "removing agent": keeps_agent}
    if keys := [key for key, changed in unfollowed.items() if changed]:
        log.warning("these changes need a restart: %s", ", ".join(keys))


def _print(data: bytes) -> None:
    try:
        while data:
            data = data[os.write(sys.stdout.fileno(), data) :]
    except BrokenPipeError:
        # The reader has gone, as `head` does, so the agent stops in the usual way.
        os.kill(os.getpid(), signal.SIGTERM)
    except OSError as error:
        raise UserError(f"cannot write to standard output: {error.strerror}") from None
