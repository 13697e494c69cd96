"""Prometheus and routing software, as the daemon meets them."""

import asyncio
import random
import time

import aiohttp
import numpy as np

SCRAPE_SECONDS = 15


def query(
    url: str, nodes: int, seconds: float, routes_per_second: float, rival: bool = False
) -> np.ndarray:
    """Scrape and ask for routes for that long. Gives each route query's time, in seconds.

    A `rival` is one more client, which repeats the slowest kind of route query without a pause.
    """
    return np.array(asyncio.run(_query(url, nodes, seconds, routes_per_second, rival)))


async def _query(
    url: str, nodes: int, seconds: float, routes_per_second: float, rival: bool
) -> list[float]:
    rng, started = random.Random(0), time.monotonic()
    headers = {"Accept-Encoding": "identity"}
    async with aiohttp.ClientSession(url, headers=headers, raise_for_status=True) as session:

        async def get(path: str, **parameters: str) -> float:
            asked = time.monotonic()
            async with session.get(path, params=parameters) as response:
                async for _ in response.content.iter_any():
                    pass
            return time.monotonic() - asked

        async def scrape() -> None:
            for at in np.arange(1, seconds, SCRAPE_SECONDS):
                await asyncio.sleep(started + at - time.monotonic())
                await get("/metrics")

        def ends() -> dict[str, str]:
            return {end: f"n{rng.randrange(nodes)}" for end in ("from", "to")}

        async def repeat_slow_route() -> None:
            while rival and time.monotonic() < started + seconds:
                await get("/v1/route", **ends(), by="p99", alternatives="8")

        # Queries go out on schedule, answered or not: waiting would hide the slow moments.
        others, asked = asyncio.gather(scrape(), repeat_slow_route()), []
        for number in range(int(seconds * routes_per_second)):
            await asyncio.sleep(started + number / routes_per_second - time.monotonic())
            asked.append(asyncio.create_task(get("/v1/route", **ends())))
        await asyncio.sleep(started + seconds - time.monotonic())
        await others
        return await asyncio.gather(*asked)
