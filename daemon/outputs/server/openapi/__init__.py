"""The OpenAPI description of every route."""

import functools

import msgspec
from aiohttp import web

from daemon.outputs.http.answers import JSON

routes = web.RouteTableDef()


@routes.get("/openapi.json")
async def description(request: web.Request) -> web.Response:
    return web.Response(body=_encoded(), content_type=JSON)


@functools.cache
def _encoded() -> bytes:
    # Few daemons are ever asked, so start-up does not pay for it.
    from daemon.outputs.server.openapi.document import document

    return msgspec.json.encode(document())
