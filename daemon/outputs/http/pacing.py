"""Runs long computations on the event loop in time slices, so that queries are still answered."""

import asyncio
import time
from collections.abc import Iterable
from typing import TypeVar

from aiohttp import web

T = TypeVar("T")

_SLICE_SECONDS = 0.002


class Pacer:
    """Only one job runs a slice at a time, so many jobs delay a query no more than one does."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def collect(self, steps: Iterable[T | None]) -> list[T]:
        """Run the steps, each of which must be short. A step that gives None adds no result."""
        found: list[T] = []
        remaining = iter(steps)
        while True:
            async with self._turn:
                began = time.monotonic()
                for step in remaining:
                    if step is not None:
                        found.append(step)
                    if (taken := time.monotonic() - began) > _SLICE_SECONDS:
                        break
                else:
                    await asyncio.sleep(0)
                    return found
                # A query needs several turns of the loop, so a third of the time is left free.
                await asyncio.sleep(taken / 2)


PACER = web.AppKey("pacer", Pacer)
