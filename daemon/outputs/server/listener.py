"""Accepts HTTP connections, and keeps their number under the configured limit."""

import asyncio
import contextlib
import errno
import itertools
import logging
import socket
import ssl
from collections import OrderedDict
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from daemon.common.addresses import Address
from daemon.common.errors import UserError
from daemon.outputs.http.answers import failure
from daemon.outputs.http.context import Context
from daemon.outputs.server.app import make_app

_OUT_OF_RESOURCES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)
_ACCEPTS_PER_TURN = 8

log = logging.getLogger(__name__)


class HttpServer:
    """When there are too many connections, the least recently used one is closed.

    Refusing the new connection instead would let idle connections lock everyone out.
    """

    def __init__(self, context: Context, tls: ssl.SSLContext | None) -> None:
        self.tls = tls
        self.evictions = 0
        self._context = context
        self._listener = _listen(context.settings.address)
        self._clients: OrderedDict[object, socket.socket] = OrderedDict()
        self.address = Address(*self._listener.getsockname()[:2])

    @property
    def url(self) -> str:
        return f"{'https' if self.tls else 'http'}://{self.address}"

    @property
    def clients(self) -> int:
        return len(self._clients)

    async def run(self) -> None:
        app = make_app(self._context)
        app.middlewares.insert(0, self._note_activity)
        runner = web.AppRunner(app, handler_cancellation=True)
        await runner.setup()
        assert runner.server is not None
        try:
            async with asyncio.TaskGroup() as tasks:
                for accepted in itertools.count(1):
                    tasks.create_task(self._serve(await self._accept(), runner.server))
                    # One client per turn of a busy loop would leave the others in the backlog.
                    if accepted % _ACCEPTS_PER_TURN == 0:
                        await asyncio.sleep(0)
        finally:
            self._listener.close()

    async def _accept(self) -> socket.socket:
        while True:
            try:
                client, _ = await asyncio.get_running_loop().sock_accept(self._listener)
                return client
            except OSError as error:
                if error.errno in _OUT_OF_RESOURCES and self._clients:
                    self._evict()
                await asyncio.sleep(0.01)

    async def _serve(self, client: socket.socket, server: web.Server) -> None:
        loop, settings = asyncio.get_running_loop(), self._context.settings
        while len(self._clients) >= settings.clients:
            self._evict()
        handler = _Handler(server, loop=loop)
        self._clients[handler] = client
        try:
            with contextlib.suppress(OSError):
                await loop.connect_accepted_socket(lambda: handler, client, ssl=self.tls)
                await handler.lost.wait()
        finally:
            self._clients.pop(handler, None)
            _disconnect(client)

    def _evict(self) -> None:
        self.evictions += 1
        _disconnect(self._clients.popitem(last=False)[1])

    @web.middleware
    async def _note_activity(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.protocol in self._clients:
            self._clients.move_to_end(request.protocol)
        return await handler(request)


class _Handler(web.RequestHandler):
    def __init__(self, server: web.Server, **options: Any) -> None:
        options |= {"access_log": None, "keepalive_timeout": 600, "auto_decompress": False}
        super().__init__(server, **options)
        self.lost = asyncio.Event()

    def connection_lost(self, exc: BaseException | None) -> None:
        self.lost.set()
        super().connection_lost(exc)

    def log_exception(self, *arguments: Any, **options: Any) -> None:
        """Log nothing: only malformed requests come here, and a client must not fill the log."""

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        # aiohttp would quote a malformed request, token and all, in its answer and in the log.
        cause = "the request is not valid HTTP, or its path or a header is over 8190 bytes"
        if status >= 500:
            log.error("cannot answer %r", request.path, exc_info=exc)
            cause = f"internal error ({type(exc).__name__}); the daemon's log has the details"
        if request.writer.output_size:
            raise ConnectionError("the answer has already begun")
        response = failure(status, cause)
        response.force_close()
        return response


def _listen(address: Address) -> socket.socket:
    try:
        # IPv4 comes first, since that is what people mean by a name such as localhost.
        family, *_, place = min(socket.getaddrinfo(*address, type=socket.SOCK_STREAM))
        both = family == socket.AF_INET6 and socket.has_dualstack_ipv6()
        listener = socket.create_server(place, family=family, backlog=1024, dualstack_ipv6=both)
    except OSError as error:
        raise UserError(f"cannot listen on {address}: {error.strerror}; see --listen") from None
    listener.setblocking(False)
    return listener


def _disconnect(client: socket.socket) -> None:
    """Shut the connection down. Its transport then sees the end, and closes the socket."""
    with contextlib.suppress(OSError):
        client.shutdown(socket.SHUT_RDWR)
