"""`/v1/changes`, the journal, and `/v1/reports`, from which `record` makes a recording."""

import asyncio
import math
import time
from typing import Annotated

import msgspec
from aiohttp import hdrs, web
from msgspec import Meta, structs

from daemon.outputs.http.answers import answer
from daemon.outputs.http.context import CONTEXT
from daemon.outputs.http.queries import Query, read_query
from daemon.outputs.journal.store import Selection
from estimator import Report

JSON_LINES = "application/jsonl"
MOST_CHANGES = 20_000

_Time = Annotated[float, Meta(ge=0, le=1e11)]
# A reader that is this far behind is cut off, so that it knows of the gap in its recording.
_MOST_UNSENT_BYTES = 16 * 2**20
_SEND_SECONDS, _KEEP_ALIVE_SECONDS = 0.2, 5.0

routes = web.RouteTableDef()


class ChangesQuery(Query, frozen=True, kw_only=True):
    since: _Time = 0
    until: _Time = 1e11
    node: str | None = None
    link: str | None = None
    kind: str | None = None
    limit: Annotated[int, Meta(ge=1, le=MOST_CHANGES)] = MOST_CHANGES


@routes.get("/v1/changes")
async def changes(request: web.Request) -> web.Response:
    # The documented form, `?since=&until=&node=`, leaves the unused parameters empty.
    given = [(name, value) for name, value in request.query.items() if value]
    without_empty = request.clone(rel_url=request.rel_url.with_query(given))
    wanted = structs.asdict(read_query(without_empty, ChangesQuery))
    limit = wanted.pop("limit")
    return answer(await request.app[CONTEXT].journal.find(Selection(**wanted), limit))


@routes.get("/v1/reports")
async def reports(request: web.Request) -> web.StreamResponse:
    read_query(request, Query)
    context, unsent = request.app[CONTEXT], bytearray()
    epoch, stamp = time.time() - time.monotonic(), -math.inf

    def tap(report: Report, received: float) -> None:
        nonlocal stamp
        if report.ts is None:
            # Each report of a payload gets its own time, or a replay would refuse duplicates.
            stamp = max(epoch + received, stamp + 2e-6)
            report = structs.replace(report, ts=stamp)
        if len(unsent) <= _MOST_UNSENT_BYTES:
            unsent.extend(msgspec.json.encode(report) + b"\n")

    response = web.StreamResponse(
        headers={hdrs.CONTENT_TYPE: JSON_LINES, "X-Accel-Buffering": "no"}
    )
    context.report_taps.add(tap)
    try:
        await response.prepare(request)
        written = time.monotonic()
        while request.method != hdrs.METH_HEAD and len(unsent) <= _MOST_UNSENT_BYTES:
            # An empty line shows both ends that the other is still there.
            if unsent or time.monotonic() - written > _KEEP_ALIVE_SECONDS:
                piece, written = bytes(unsent) or b"\n", time.monotonic()
                unsent.clear()
                async with asyncio.timeout(context.settings.timeout_seconds):
                    await response.write(piece)
            await asyncio.sleep(_SEND_SECONDS)
    except (TimeoutError, ConnectionError):
        if request.transport is not None:
            request.transport.abort()
    finally:
        context.report_taps.remove(tap)
    return response
