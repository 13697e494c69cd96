"""Sets the costs from before a restart while the daemon is still loading.

Most of a start goes into importing the numerical libraries, and until the costs are back, traffic
may return to a congested link. So nothing that this module imports may need the engine.
"""

import asyncio
import signal
import sys
from collections.abc import Awaitable, Iterable, Iterator
from contextlib import contextmanager

from daemon.common.errors import UserError
from daemon.common.process import obey_signals_while_starting
from daemon.config import Config
from daemon.outputs.routers.output import RouterOutput


@contextmanager
def resumed_routers(config: Config) -> Iterator[list[RouterOutput]]:
    """The config's routers, with their saved costs in force.

    If the start fails or is stopped, the routers that were changed get their configured costs
    back. The others are left alone, since a daemon that is running already may be driving them.
    """
    routers = [RouterOutput(each) for each in config.routing_daemons]
    if not routers:
        yield routers
        return
    # A signal is only noted, because an exception that is raised during an import can get lost.
    received: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: received.append(number))
    try:
        asyncio.run(_together(each.resume(config.silence_limit_seconds) for each in routers))
        yield routers
        if received:
            sys.exit(0)
        obey_signals_while_starting()
    except BaseException:
        changed = [each for each in routers if each.was_written]
        asyncio.run(_together(each.restore() for each in changed))
        require_restored(changed)
        raise


def require_restored(routers: Iterable[RouterOutput]) -> None:
    """A stop that leaves a router with changed costs counts as a failure."""
    if names := [each.settings.name for each in routers if each.needs_restoring]:
        raise UserError(
            f"stopped, but the costs were not restored on {', '.join(names)} and may still be"
            " raised; run `linkdelay restore-costs`"
        )


async def _together(jobs: Iterable[Awaitable[object]]) -> None:
    await asyncio.gather(*jobs)
