"""Builds JSON responses. A large one is streamed in pieces, so that it delays no other query."""

import asyncio
from collections.abc import Iterable, Iterator

import msgspec
from aiohttp import hdrs, web

from daemon.common.workers import Worker
from daemon.outputs.http.context import CONTEXT

JSON = "application/json"

_CHUNK_BYTES = 64 * 1024


def answer(value: object, *, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type=JSON)


def failure(status: int, cause: str) -> web.Response:
    return answer({"error": cause}, status=status)


async def stream(
    request: web.Request,
    pieces: Iterable[bytes],
    content_type: str = JSON,
    worker: Worker | None = None,
) -> web.StreamResponse:
    """A worker makes the pieces as the client takes them, so few are kept in memory."""
    worker = worker or request.app[CONTEXT].listing
    remaining = iter(() if request.method == hdrs.METH_HEAD else pieces)
    response = web.StreamResponse(headers={hdrs.CONTENT_TYPE: content_type})
    try:
        async with asyncio.timeout(request.app[CONTEXT].settings.timeout_seconds):
            await response.prepare(request)
            while chunk := await worker.run(_next_chunk, remaining):
                await response.write(chunk)
            await response.write_eof()
    except (TimeoutError, ConnectionError):
        if request.transport is not None:
            request.transport.abort()
    return response


def _next_chunk(pieces: Iterator[bytes]) -> bytearray:
    chunk = bytearray()
    while len(chunk) < _CHUNK_BYTES and (piece := next(pieces, None)) is not None:
        chunk += piece
    return chunk


def in_pieces(
    head: dict[str, object], key: str, parts: Iterable[object], *, empty: bytes
) -> Iterator[bytes]:
    """Encode `head` with one more field, `key`, that joins all the parts (lists or dicts)."""
    opening = msgspec.json.encode({**head, key: msgspec.Raw(empty)})
    yield opening[:-2]
    for index, part in enumerate(parts):
        yield (b"," if index else b"") + msgspec.json.encode(part)[1:-1]
    yield opening[-2:]
