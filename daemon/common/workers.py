"""Keeps long work from delaying queries, by running it in a thread beside the event loop.

The loop moves bytes, stores reports and answers what takes about a millisecond. Anything longer is
a job for a `Worker`. Jobs read a snapshot, which never changes, so they need no locks and no
pauses. Each kind of work has a worker of its own, so that one kind cannot make another wait.
"""

import asyncio
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

# How long a thread may keep Python's interpreter lock from another. A query has to get the lock
# back from a job after each system call, which at the default of 5 ms would take far too long.
_SWITCH_SECONDS = 0.00005


class Worker:
    """One thread, which runs jobs in their order of arrival. `jobs` counts those not yet done."""

    def __init__(self, name: str) -> None:
        self.jobs = 0
        self._thread = ThreadPoolExecutor(1, name, sys.setswitchinterval, (_SWITCH_SECONDS,))

    async def run(self, job: Callable[P, T], *arguments: P.args, **options: P.kwargs) -> T:
        """A job whose caller is cancelled before its turn never runs."""
        self.jobs += 1
        try:
            call = partial(job, *arguments, **options)
            return await asyncio.get_running_loop().run_in_executor(self._thread, call)
        finally:
            self.jobs -= 1

    def start(self, job: Callable[P, object], *arguments: P.args, **options: P.kwargs) -> None:
        """Queue a job that nobody waits for. The process does not wait for it either."""
        self._thread.submit(job, *arguments, **options)
