"""`/v1/events`: changes to links, routes and shares, as server-sent events.

Nothing is queued for a client. One that misses a version is sent the whole state again.
"""

import asyncio
import contextlib
import functools
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from weakref import WeakValueDictionary

from aiohttp import hdrs, web
from msgspec import field

from daemon.outputs.http.changes import (
    Reset,
    Synced,
    Topic,
    Version,
    encoded,
    link_entries,
    route_entries,
    share_entries,
)
from daemon.outputs.http.context import CONTEXT, current_snapshot
from daemon.outputs.http.queries import Query, read_query
from estimator import quoted

EVENT_STREAM = "text/event-stream"
# A topic lasts as long as someone listens to it.
TOPICS: web.AppKey[WeakValueDictionary[object, Topic]] = web.AppKey("topics")

_KEEP_ALIVE_SECONDS = 15.0
_HEADERS = {
    hdrs.CONTENT_TYPE: EVENT_STREAM,
    hdrs.CACHE_CONTROL: "no-store",
    # nginx would otherwise hold events back until its buffer is full.
    "X-Accel-Buffering": "no",
}

routes = web.RouteTableDef()


class EventsQuery(Query, frozen=True, kw_only=True):
    source: str | None = field(name="from", default=None)
    to: str | None = None
    links: bool = True
    shares: bool = False

    def __post_init__(self) -> None:
        if self.source is None and (self.to is not None or self.shares or not self.links):
            raise ValueError(
                "missing parameter `from`, which `to`, `shares` and `links=false` need"
            )


@routes.get("/v1/events")
async def events(request: web.Request) -> web.StreamResponse:
    query = read_query(request, EventsQuery)
    response = web.StreamResponse(headers=_HEADERS)
    try:
        await response.prepare(request)
        if request.method != hdrs.METH_HEAD:
            async for piece in _pieces(request, query):
                # The stream has no deadline; only a reader that has stopped reading has one.
                async with asyncio.timeout(request.app[CONTEXT].settings.timeout_seconds):
                    await response.write(piece)
    except (TimeoutError, ConnectionError):
        if request.transport is not None:
            request.transport.abort()
    return response


async def _pieces(request: web.Request, query: EventsQuery) -> AsyncIterator[bytes]:
    context, topics = request.app[CONTEXT], list(_topics(request.app, query))
    # An unknown node is not a 404, because browsers never reconnect after one, and a daemon that
    # has just started knows no nodes.
    for node in (query.source, query.to):
        if node is not None and node not in context.snapshots.latest.network.nodes:
            yield f": the node {quoted(node)} is not known yet\n\n".encode()
    sent: list[int] | None = None
    last_write = time.monotonic()
    while True:
        snapshot = await current_snapshot(request)
        versions, now, ts = (
            [await topic.at(snapshot) for topic in topics],
            snapshot.now,
            snapshot.ts,
        )
        # A slow reader must not keep a snapshot, with all its samples, alive.
        del snapshot
        pieces = _catch_up(sent, versions, ts)
        while piece := await context.listing.run(next, pieces, b""):
            yield piece
            last_write = time.monotonic()
        sent = [version.number for version in versions]
        keep_alive = min(_KEEP_ALIVE_SECONDS, context.settings.timeout_seconds / 4)
        if time.monotonic() >= last_write + keep_alive:
            yield b": keep-alive\n\n"
            last_write = time.monotonic()
        if context.snapshots.latest.now == now:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(last_write + keep_alive - time.monotonic()):
                    await context.snapshots.next()


def _topics(app: web.Application, query: EventsQuery) -> Iterator[Topic]:
    worker = app[CONTEXT].listing
    if query.links:
        yield app[TOPICS].setdefault("links", Topic(link_entries, worker))
    if query.source is not None:
        for of_node in (route_entries, share_entries) if query.shares else (route_entries,):
            entries = functools.partial(of_node, query.source, query.to)
            yield app[TOPICS].setdefault((of_node, query.source, query.to), Topic(entries, worker))


def _catch_up(sent: list[int] | None, versions: Sequence[Version], ts: float) -> Iterator[bytes]:
    """The events that take a client from the versions in `sent` to the present ones."""
    behind = sent and [each.number - last for each, last in zip(versions, sent, strict=True)]
    if not behind or max(behind) > 1:
        yield from encoded([Reset()])
        for version in versions:
            yield from encoded(version.state.values())
    elif any(behind):
        for version, missed in zip(versions, behind, strict=True):
            yield from version.changes if missed else ()
    else:
        return
    yield from encoded([Synced(ts)])
