"""Runs the queries that solve a link's queue in a worker thread, away from the event loop.

Such a query can take a second of CPU. It reads only a snapshot, which never changes, so it needs no
lock. There is one thread because more would only take turns with each other, and would leave less
time for the reports and the tick.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import ParamSpec, TypeVar

from aiohttp import web

P = ParamSpec("P")
T = TypeVar("T")

MAX_QUERIES = 64


class Solver:
    """Answers in the order of arrival, and refuses a query while `MAX_QUERIES` are unanswered."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="solver")
        self._unanswered = 0

    async def run(self, query: Callable[P, T], *arguments: P.args, **options: P.kwargs) -> T:
        """A query whose client leaves before its turn is cancelled, and never runs."""
        if self._unanswered >= MAX_QUERIES:
            raise web.HTTPServiceUnavailable(
                reason=f"{MAX_QUERIES} queries already wait to be solved: ask again in a moment"
            )
        self._unanswered += 1
        try:
            job = partial(query, *arguments, **options)
            return await asyncio.get_running_loop().run_in_executor(self._thread, job)
        finally:
            self._unanswered -= 1


SOLVER = web.AppKey("solver", Solver)
