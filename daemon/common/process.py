"""Runs a long-lived command: handles its signals, supervises its tasks, sets its exit status."""

import asyncio
import contextlib
import gc
import logging
import os
import signal
import sys
from collections.abc import Callable, Coroutine, Iterator, Mapping
from typing import Any, NoReturn

from daemon.common.errors import UserError

Job = Coroutine[Any, Any, None]

CLEAN_UP_SECONDS = 10.0

# The SIGHUPs that came before there was a loop to act on them.
_early_hangups: list[int] = []

log = logging.getLogger(__name__)


def obey_signals_while_starting() -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    signal.signal(signal.SIGHUP, lambda number, _: _early_hangups.append(number))


def quieten_collector() -> None:
    # The objects that exist by now are never freed, so the garbage collector can skip them.
    gc.freeze()
    # A full collection stalls queries for 50 ms at 10,000 links, and would come with each tick.
    gc.set_threshold(2000, 5, 150)


@contextlib.contextmanager
def without_collector() -> Iterator[None]:
    """For work that makes long lists and drops them, since a collection would scan them all."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def run_until_stopped(job: Job, *, on_hangup: Callable[[], None] | None = None) -> NoReturn:
    """SIGTERM and SIGINT cancel the job, and give status 0. If it raises, the status is 1."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(job)

    def stop() -> None:
        # A second signal must not cut the clean-up short.
        if not task.cancelling():
            task.cancel()

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop)
    if on_hangup is not None:
        loop.add_signal_handler(signal.SIGHUP, on_hangup)
        if _early_hangups:
            signal.raise_signal(signal.SIGHUP)
    status = 1
    try:
        loop.run_until_complete(task)
        status = 0
    except asyncio.CancelledError:
        log.info("stopped")
        status = 0
    except UserError as error:
        log.critical("%s", error)
    except Exception:
        log.critical("stopping because a task failed", exc_info=True)
    try:
        sys.stdout.flush()
    finally:
        # An orderly exit would wait for threads, such as one stuck connecting to a dead host.
        os._exit(status)


async def supervise(*stages: Mapping[str, Job]) -> None:
    """Run the named jobs until one ends, which is a failure. Then stop them, stage by stage."""
    groups = [
        [asyncio.create_task(job, name=name) for name, job in each.items()] for each in stages
    ]
    tasks = [task for group in groups for task in group]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        ended = done.pop()
        error = None if ended.cancelled() else ended.exception()
        if isinstance(error, UserError):
            raise error
        raise RuntimeError(f"the task {ended.get_name()!r} ended") from error
    finally:
        for group in groups:
            await _stop([task for task in group if not task.done()])


async def _stop(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    if tasks:
        await asyncio.wait(tasks, timeout=CLEAN_UP_SECONDS)
    for task in tasks:
        if not task.done():
            log.error("the task %r did not stop in time", task.get_name())
        elif not task.cancelled() and (error := task.exception()):
            log.error("the task %r failed while stopping", task.get_name(), exc_info=error)
