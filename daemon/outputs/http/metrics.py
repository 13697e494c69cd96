"""`/metrics`: the daemon's own series and those of its links, for Prometheus to scrape."""

from aiohttp import web
from prometheus_client import generate_latest

from daemon.outputs.http.answers import stream
from daemon.outputs.http.context import CONTEXT, current_snapshot
from daemon.outputs.metrics.links import LinkMetrics

LINK_METRICS = web.AppKey("link_metrics", LinkMetrics)

routes = web.RouteTableDef()


@routes.get("/metrics")
async def metrics(request: web.Request) -> web.StreamResponse:
    links = await request.app[LINK_METRICS].render(await current_snapshot(request))
    own = generate_latest(request.app[CONTEXT].own_metrics)
    return await stream(request, [own, *links], "text/plain; version=0.0.4; charset=utf-8")
