"""Responses: small ones whole, large ones piece by piece."""

import asyncio
from collections.abc import Iterable, Iterator

import msgspec
from aiohttp import hdrs, web

from daemon.outputs.http.context import CONTEXT

JSON = "application/json"


def answer(value: object, *, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type=JSON)


def failure(status: int, cause: str) -> web.Response:
    return answer({"error": cause}, status=status)


async def stream(
    request: web.Request, pieces: Iterable[bytes], content_type: str = JSON
) -> web.StreamResponse:
    """Other work goes on between pieces, and a slow reader has only one piece in memory."""
    response = web.StreamResponse(headers={hdrs.CONTENT_TYPE: content_type})
    try:
        async with asyncio.timeout(request.app[CONTEXT].settings.timeout_seconds):
            await response.prepare(request)
            for piece in () if request.method == hdrs.METH_HEAD else pieces:
                await response.write(piece)
                await asyncio.sleep(0)
            await response.write_eof()
    except (TimeoutError, ConnectionError):
        if request.transport is not None:
            request.transport.abort()
    return response


def in_pieces(
    head: dict[str, object], key: str, parts: Iterable[object], *, empty: bytes
) -> Iterator[bytes]:
    """The JSON of `head`, and under `key` all the parts, lists or dicts, joined into one."""
    opening = msgspec.json.encode({**head, key: msgspec.Raw(empty)})
    yield opening[:-2]
    for index, part in enumerate(parts):
        yield (b"," if index else b"") + msgspec.json.encode(part)[1:-1]
    yield opening[-2:]
