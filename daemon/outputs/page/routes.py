"""The page's files, and its queries, which change with it and are no public interface."""

import asyncio
import gzip
from collections.abc import AsyncIterator
from functools import partial
from pathlib import Path

from aiohttp import hdrs, web

from daemon.outputs.http.answers import JSON, answer
from daemon.outputs.http.context import CONTEXT, current_snapshot, solve
from daemon.outputs.http.ospf_choice import ospf_choice
from daemon.outputs.http.queries import Query, read_query
from daemon.outputs.http.verdict import sentences
from daemon.outputs.journal.store import Selection
from daemon.outputs.link_warnings import advice
from daemon.outputs.page.history import History
from daemon.outputs.page.overview import Overview, tick_of
from daemon.outputs.page.routing import FinderQuery, find

_RECENT_CHANGES = 10
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_FILES = {
    "/" if file.name == "index.html" else f"/page/{file.name}": file
    for file in Path(__file__).with_name("static").iterdir()
    if file.suffix in _TYPES
}
# The files say nothing about the network, and a browser needs them to ask for the token.
OPEN_PATHS = frozenset(_FILES)

_FILE_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
        " connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none';"
        " require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


class OverviewQuery(Query, frozen=True, kw_only=True):
    seen: str | None = None


class LinkQuery(Query, frozen=True, kw_only=True):
    """Names go in the query, since a browser would rewrite `..` in a path."""

    node: str
    link: str


def add_page(app: web.Application) -> None:
    history = History()
    # The files are read now, so that an upgrade on disk cannot pair a new page with an old daemon.
    contents = {path: file.read_bytes() for path, file in _FILES.items()}
    app.cleanup_ctx.append(partial(_recording, history))
    app.router.add_get("/", partial(_file, contents))
    app.router.add_get("/page/overview", partial(_overview, Overview(), history))
    app.router.add_get("/page/link", partial(_link, history))
    app.router.add_get("/page/route", _route)
    app.router.add_get("/page/{file}", partial(_file, contents))


async def _recording(history: History, app: web.Application) -> AsyncIterator[None]:
    task = asyncio.create_task(history.run(app[CONTEXT].snapshots))
    yield
    task.cancel()


async def _file(contents: dict[str, bytes], request: web.Request) -> web.Response:
    if request.path not in contents:
        raise web.HTTPNotFound
    return web.Response(
        body=contents[request.path],
        content_type=_TYPES[_FILES[request.path].suffix],
        charset="utf-8",
        headers=_FILE_HEADERS,
    )


async def _overview(overview: Overview, history: History, request: web.Request) -> web.Response:
    query = read_query(request, OverviewQuery)
    history.want()
    snapshot = await current_snapshot(request)
    if query.seen == tick_of(snapshot):
        return web.Response(status=204)
    body = await request.app[CONTEXT].listing.run(overview.gzipped, snapshot)
    if "gzip" not in request.headers.get(hdrs.ACCEPT_ENCODING, ""):
        return web.Response(body=gzip.decompress(body), content_type=JSON)
    return web.Response(body=body, content_type=JSON, headers={hdrs.CONTENT_ENCODING: "gzip"})


async def _link(history: History, request: web.Request) -> web.Response:
    query = read_query(request, LinkQuery)
    snapshot = await current_snapshot(request)
    explanation = await solve(request, partial(snapshot.explain, query.node, query.link))
    link, journal = explanation.link, request.app[CONTEXT].journal
    found = await journal.find(Selection(node=link.node, link=link.link), _RECENT_CHANGES)
    return answer(
        {
            "link": link,
            "verdict": sentences(explanation),
            "warnings": [(each, advice(each, link.similar_node)) for each in link.warnings],
            "local_delay_seconds": link.local_delay_seconds,
            "changes": found.changes,
            "past": history.past(link.node, link.link, now=snapshot.now),
        }
    )


async def _route(request: web.Request) -> web.Response:
    query, context = read_query(request, FinderQuery), request.app[CONTEXT]
    snapshot = await current_snapshot(request)
    job = partial(find, snapshot, query)
    is_plain = query.by == "cost" and not query.adding
    found = await (context.listing.run(job) if is_plain else solve(request, job))
    found.ospf = await context.listing.run(ospf_choice, context.routers, snapshot, found.route)
    return answer(found)
