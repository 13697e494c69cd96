import asyncio
import socket

from aiohttp import web

from daemon.common.turns import give_way


async def test_a_request_that_has_arrived_is_answered_before_the_work_goes_on():
    answered = []

    async def handle(request):
        answered.append(request.path)
        return web.Response()

    loop, (ours, theirs) = asyncio.get_running_loop(), socket.socketpair()
    transport, _ = await loop.connect_accepted_socket(web.Server(handle), ours)
    with theirs:
        await give_way()
        theirs.sendall(b"GET /route HTTP/1.1\r\nHost: test\r\n\r\n")
        await give_way()
        assert answered == ["/route"]
        transport.close()
        await give_way()
