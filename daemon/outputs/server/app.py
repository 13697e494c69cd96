"""Puts all routes into one application, which checks the token and gives every error as JSON."""

import hmac
from weakref import WeakValueDictionary

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from daemon.common.errors import UserError
from daemon.outputs.alto import service as alto
from daemon.outputs.http import events, health, history, links, metrics, routes
from daemon.outputs.http.answers import failure
from daemon.outputs.http.context import CONTEXT, Context
from daemon.outputs.metrics.links import LinkMetrics
from daemon.outputs.page import routes as page
from daemon.outputs.server import openapi
from estimator import UnknownNameError, quoted


def make_app(context: Context) -> web.Application:
    app = web.Application(middlewares=[_errors_as_json, _require_token])
    app[CONTEXT] = context
    app[metrics.LINK_METRICS] = LinkMetrics()
    app[events.TOPICS] = WeakValueDictionary()
    app[alto.ALTO] = alto.Alto()
    for group in (health, metrics, links, routes, events, history, alto, openapi):
        app.add_routes(group.routes)
    page.add_page(app)
    return app


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except UserError as error:
        return failure(400, str(error))
    except UnknownNameError as error:
        return failure(404, str(error))
    except web.HTTPNotFound:
        paths = dict.fromkeys(each.canonical for each in request.app.router.resources())
        known = f"there are {', '.join(paths)}; a slash in a name is written %2F"
        return failure(404, f"no such path {quoted(request.rel_url.raw_path)}: {known}")
    except web.HTTPMethodNotAllowed as error:
        allowed = ", ".join(sorted(error.allowed_methods))
        response = failure(405, f"method {quoted(request.method)} is not allowed: use {allowed}")
        response.headers[hdrs.ALLOW] = allowed
        return response
    except web.HTTPError as error:
        return failure(error.status, error.reason)


@web.middleware
async def _require_token(request: web.Request, handler: Handler) -> web.StreamResponse:
    token = request.app[CONTEXT].token
    if token is None or request.path in health.OPEN_PATHS or request.path in page.OPEN_PATHS:
        return await handler(request)
    scheme, _, given = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    offered = given.strip().encode(errors="surrogateescape")
    if scheme.lower() == "bearer" and hmac.compare_digest(offered, token.encode()):
        return await handler(request)
    response = failure(401, "the bearer token is wrong" if given else "a bearer token is required")
    response.headers[hdrs.WWW_AUTHENTICATE] = "Bearer"
    return response
