"""TCP and UDP flows between two network namespaces, each in a thread of this process."""

import itertools
import math
import random
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from tests.support.netns import Host

_MEAN_FLOW_BYTES = 30_000
# Headers, and the packets that open and close a flow.
_TCP_OVERHEAD = 1.06
_UDP_HEADER_BYTES, _TCP_OPTION_BYTES = 42, 12
_VOICE_SECONDS, _VOICE_FRAME_BYTES = 0.02, 214
_CHUNK_BYTES = 1 << 16


class Traffic:
    """Flows from `sender` to `address` on `receiver`, until the Unix time `end`."""

    def __init__(self, sender: Host, receiver: Host, address: str, end: float, seed: int) -> None:
        self._sender, self._end, self._seeds = sender, end, random.Random(seed)
        with receiver.entered():
            self._server = socket.create_server((address, 0), backlog=1024)
            self._sink = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        # Nothing reads the UDP socket. It is there so that no ICMP errors come back.
        self._sink.bind((address, 0))
        for each in (self._server, self._sink):
            receiver.lab.enter_context(each)
        receiver.lab.callback(self._server.shutdown, socket.SHUT_RDWR)
        _start(self._accept)

    def long_flow(self, tos: int = 0, segment_bytes: int = 1448) -> None:
        """A CUBIC flow that always has data to send."""
        _start(self._send_tcp, math.inf, tos, segment_bytes)

    def short_flows(self, bps: float, tos: int = 0, segment_bytes: int = 1448) -> None:
        """CUBIC flows of lognormal size, which start as a Poisson process."""
        chance = random.Random(self._seeds.random())
        per_second = bps / 8 / _MEAN_FLOW_BYTES / _TCP_OVERHEAD

        def start_flows() -> None:
            for _ in self._instants(lambda: chance.expovariate(per_second)):
                size = round(chance.lognormvariate(math.log(_MEAN_FLOW_BYTES) - 0.5, 1))
                _start(self._send_tcp, size, tos, segment_bytes)

        _start(start_flows)

    def udp_flow(self, bps: float, tos: int = 0, frame_bytes: int = 1514) -> None:
        """Poisson packets that do not back off."""
        chance = random.Random(self._seeds.random())
        _start(self._send_udp, lambda: chance.expovariate(bps / 8 / frame_bytes), tos, frame_bytes)

    def voice_flow(self, tos: int) -> None:
        """G.711 packets, 50 a second, with a little jitter."""
        chance = random.Random(self._seeds.random())
        _start(
            self._send_udp,
            lambda: _VOICE_SECONDS * chance.uniform(0.95, 1.05),
            tos,
            _VOICE_FRAME_BYTES,
        )

    def _instants(self, gap: Callable[[], float]) -> Iterator[int]:
        due = time.time()
        for number in itertools.count():
            if (due := due + gap()) >= self._end:
                return
            time.sleep(max(due - time.time(), 0))
            yield number

    def _socket(self, kind: int, tos: int) -> socket.socket:
        with self._sender.entered():
            made = socket.socket(socket.AF_INET, kind)
        made.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, tos)
        return made

    def _send_udp(self, gap: Callable[[], float], tos: int, frame_bytes: int) -> None:
        with self._socket(socket.SOCK_DGRAM, tos) as out:
            out.connect(self._sink.getsockname())
            for number in self._instants(gap):
                out.send(number.to_bytes(4).ljust(frame_bytes - _UDP_HEADER_BYTES))

    def _send_tcp(self, size: float, tos: int, segment_bytes: int) -> None:
        with self._socket(socket.SOCK_STREAM, tos) as out:
            out.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
            out.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, segment_bytes + _TCP_OPTION_BYTES)
            out.connect(self._server.getsockname())
            while size > 0 and time.time() < self._end:
                size -= out.send(bytes(int(min(size, _CHUNK_BYTES))))

    def _accept(self) -> None:
        while True:
            _start(_read, self._server.accept()[0])


def _read(connection: socket.socket) -> None:
    with connection:
        # Waking once for many packets saves most of the emulator's work.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, _CHUNK_BYTES)
        while connection.recv(4 * _CHUNK_BYTES):
            pass


def _start(job: Callable[..., None], *arguments: object) -> None:
    def run() -> None:
        # Sockets fail when the lab is taken down.
        with suppress(OSError):
            job(*arguments)

    threading.Thread(target=run, daemon=True).start()
