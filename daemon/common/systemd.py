"""systemd's notification protocol (see sd_notify(3)). Outside systemd, this does nothing."""

import asyncio
import logging
import os
import socket
from collections.abc import Callable

log = logging.getLogger(__name__)


def notify(state: str) -> None:
    path = os.environ.get("NOTIFY_SOCKET")
    if not path:
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), f"\0{path[1:]}" if path.startswith("@") else path)
    except OSError as error:
        log.warning("cannot notify systemd: %s", error)


async def feed_watchdog(healthy: Callable[[], bool]) -> None:
    """Runs until it is cancelled."""
    microseconds, ours = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    wanted = microseconds.isdecimal() and os.environ.get("WATCHDOG_PID", ours) == ours
    if not wanted or not int(microseconds):
        await asyncio.Future()
    while True:
        if healthy():
            notify("WATCHDOG=1")
        await asyncio.sleep(int(microseconds) / 1e6 / 3)
