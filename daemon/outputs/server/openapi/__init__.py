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
    # The import is late because it is slow, and few daemons are ever asked for the description.
    from daemon.outputs.server.openapi.document import document

    return msgspec.json.encode(document())
