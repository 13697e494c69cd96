"""The liveness and readiness checks. They need no token, and say nothing about links."""

from aiohttp import web

from daemon.outputs.http.answers import answer
from daemon.outputs.http.context import CONTEXT

OPEN_PATHS = ("/healthz", "/readyz")

routes = web.RouteTableDef()


@routes.get("/healthz")
async def alive(request: web.Request) -> web.Response:
    return answer({"alive": True})


@routes.get("/readyz")
async def ready(request: web.Request) -> web.Response:
    context = request.app[CONTEXT]
    problems = [
        f"source {source.name}: {getattr(source, 'problem', None) or 'down'}"
        for source in context.sources
        if not source.up
    ]
    if not context.sources:
        problems.append("no source is configured")
    if not context.ticking:
        problems.append("the tick is overdue")
    body = {"ready": not problems, "sources": {each.name: each.up for each in context.sources}}
    return answer({**body, "error": "; ".join(problems)}, status=503) if problems else answer(body)
