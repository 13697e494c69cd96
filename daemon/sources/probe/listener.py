"""The reflector's sockets on one interface, and the rule for whose probes it answers."""

import asyncio
import errno
import functools
import time
from collections.abc import Callable, Sequence

from daemon.common.far_end import Addressing, Network
from daemon.sources.probe.notices import Notices
from daemon.sources.probe.reflector import Reflector
from daemon.sources.probe.sockets import Address, Datagram, TimestampingSocket

# A packet that has passed no router still has the TTL with which hosts send.
_INITIAL_TTLS = (64, 128, 255)


class Listener:
    """Answers adjacent senders and those in `allowed`, and calls `heard` for each."""

    def __init__(
        self, reflector: Reflector, allowed: Sequence[Network], heard: Callable[[Address], None]
    ) -> None:
        self.addressing = Addressing()
        # By IP version.
        self.sockets: dict[int, TimestampingSocket] = {}
        self._reflector, self._allowed, self._heard = reflector, allowed, heard
        self._loop = asyncio.get_running_loop()

    def open(self, interface: str, port: int, notices: Notices) -> None:
        """Open the sockets that are not open yet."""
        for version in {4, 6}.difference(self.sockets):
            try:
                opened = TimestampingSocket.udp(interface, version, port)
            except OSError as error:
                if error.errno != errno.EAFNOSUPPORT:
                    problem = f"cannot answer probes on UDP port {port}: {error.strerror}"
                    if error.errno == errno.EACCES:
                        problem += "; it needs CAP_NET_BIND_SERVICE, or a probe_port above 1023"
                    notices.tell("reflector", problem)
                continue
            self.sockets[version] = opened
            self._loop.add_reader(opened, self._answer, opened)

    def close(self) -> None:
        for each in self.sockets.values():
            self._loop.remove_reader(each)
            each.close()

    def _answer(self, on: TimestampingSocket) -> None:
        for datagram in filter(self._may_answer, on.receive()):
            source, port = datagram.source, datagram.port
            self._heard(source)
            self._reflector.reflect(
                datagram.data,
                functools.partial(on.send, source, port, control=datagram.reply_control),
                sender=(source, port),
                ttl=datagram.ttl,
                received_ns=datagram.received_ns,
                now_ns=time.time_ns(),
                now=time.monotonic(),
            )
        # A reply that met no queue has left by now, so this saves a second wake-up.
        on.read_errors()

    def _may_answer(self, datagram: Datagram) -> bool:
        source = datagram.source
        adjacent = datagram.ttl in _INITIAL_TTLS and self.addressing.is_on_link(source)
        return adjacent or any(source in each for each in self._allowed)
