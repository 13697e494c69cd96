"""`/metrics`: the daemon's own series and those of its links, for Prometheus to scrape."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from aiohttp import web
from prometheus_client import generate_latest

from daemon.outputs.http.answers import stream
from daemon.outputs.http.context import CONTEXT, current_snapshot
from daemon.outputs.metrics.links import LinkMetrics

LINK_METRICS = web.AppKey("link_metrics", LinkMetrics)

# How long a scrape waits for a tick that is overdue, as it is after the process was paused.
_OVERDUE_WAIT_SECONDS = 1.0

routes = web.RouteTableDef()


@routes.get("/metrics")
async def metrics(request: web.Request) -> web.StreamResponse:
    """While the tick is overdue, the links' series are left out. The daemon's own say why."""
    context, snapshot = request.app[CONTEXT], None
    with suppress(TimeoutError):
        async with asyncio.timeout(_OVERDUE_WAIT_SECONDS):
            snapshot = await current_snapshot(request)
    links: Sequence[bytes] = ()
    if snapshot is not None:
        links = await context.scraping.run(request.app[LINK_METRICS].render, snapshot)
    pieces = [generate_latest(context.own_metrics), *links]
    return await stream(
        request, pieces, "text/plain; version=0.0.4; charset=utf-8", context.scraping
    )
