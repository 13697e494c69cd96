"""The real HTTP server in the test's own loop, on snapshots that the test makes."""

import asyncio
import contextlib
import time

import aiohttp
from prometheus_client import CollectorRegistry

from daemon.common.ports import Snapshots
from daemon.config.sections import AltoSettings, HttpSettings
from daemon.outputs.http.context import Context
from daemon.outputs.server.listener import HttpServer
from estimator import Settings, Snapshot


def snapshot_of(links, ts=0.0):
    settings = Settings(stale_after_seconds=600)
    return Snapshot(now=time.monotonic(), ts=ts, settings=settings, links=links)


@contextlib.asynccontextmanager
async def serving(links, *, prefixes=None, **settings):
    """A client, and the context with its `server`."""
    context = Context(
        HttpSettings(**{"listen": "127.0.0.1:0", **settings}),
        None,
        Snapshots(snapshot_of(links)),
        [],
        CollectorRegistry(),
        AltoSettings(prefixes=prefixes or {}),
    )
    context.server = server = HttpServer(context, None)
    task = asyncio.create_task(server.run())
    try:
        async with aiohttp.ClientSession(f"http://127.0.0.1:{server.address.port}") as client:
            yield client, context
    finally:
        task.cancel()
        await asyncio.wait([task])
