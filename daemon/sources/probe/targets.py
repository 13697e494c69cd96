"""Finds the addresses to probe: from the config, from host names, or among the neighbours."""

import contextlib
import math
import socket
import threading
from collections.abc import Set
from ipaddress import IPv6Address, ip_address

from daemon.common.far_end import Address
from daemon.sources.probe import echo
from daemon.sources.probe.prober import Notices
from daemon.sources.probe.sockets import LocalQueue, TimestampingSocket

# A name is resolved again after the first time, or after the second while something is wrong. A
# lookup that takes longer than the second counts as failed, until it ends.
_RESOLVE_SECONDS, _RETRY_SECONDS = 30.0, 5.0
_ALL_NODES = IPv6Address("ff02::1")
# Two neighbours are already too many, so a few are enough to remember.
_MOST_HEARD = 4


class NamedTarget:
    """An address or a host name from the config. A name keeps its last addresses if it fails."""

    def __init__(self, name: str) -> None:
        self.addresses: list[Address] = []
        # Why the name does not resolve.
        self.problem: str | None = None
        with contextlib.suppress(ValueError):
            self.addresses = [ip_address(name)]
        self._name, self.is_name = name, not self.addresses
        self._lookup: threading.Thread | None = None
        self._asked_at = -math.inf

    def refresh(self, now: float, *, is_answering: bool) -> None:
        """Start a lookup if one is due. Each has its own thread, since it may block for long."""
        wait = _RESOLVE_SECONDS if is_answering and not self.problem else _RETRY_SECONDS
        if self._lookup and self._lookup.is_alive():
            if now - self._asked_at >= _RETRY_SECONDS:
                self.problem = self.problem or "the resolver does not answer"
        elif self.is_name and now - self._asked_at >= wait:
            self._asked_at = now
            self._lookup = threading.Thread(target=self._resolve, daemon=True)
            self._lookup.start()

    def _resolve(self) -> None:
        try:
            found = socket.getaddrinfo(self._name, None, type=socket.SOCK_DGRAM)
        except OSError as error:
            self.problem = error.strerror or str(error)
            return
        addresses = [ip_address(str(each[4][0]).partition("%")[0]) for each in found]
        # Filtering resolvers answer with such addresses for the names that they block.
        usable = [a for a in addresses if not (a.is_unspecified or a.is_loopback or a.is_multicast)]
        self.addresses = usable or self.addresses
        self.problem = None if usable else f"{addresses[0]} is not the address of another host"


class NeighbourSearch:
    """Finds a far end that the addresses do not show: the link's one IPv6 link-local neighbour."""

    def __init__(self, interface: str, port: int, notices: Notices) -> None:
        self._interface, self._port, self._notices = interface, port, notices
        self._heard: set[Address] = set()
        self._solicited = False
        self._chosen: Address | None = None

    def hear(self, source: Address) -> None:
        """Note the sender of a datagram. A tunnel has no neighbour table that would show it."""
        if source.version == 6 and len(self._heard) < _MOST_HEARD and source.is_link_local:
            self._heard.add(source)

    def choose(self, in_table: Set[Address]) -> Address | None:
        """A neighbour that has been chosen stays so while it is there, or while none is."""
        neighbours, self._heard = self._heard.union(in_table), set()
        if self._chosen and (self._chosen in neighbours or not neighbours):
            return self._chosen
        self._chosen = None
        if not (self._solicited and neighbours):
            first_time, self._solicited = not self._solicited, self._solicit()
            if first_time and self._solicited:
                return None
        if len(neighbours) == 1:
            self._chosen = neighbours.pop()
        else:
            self._notices.tell(
                "far end",
                "cannot find the far end to probe: the interface has no /30, /31 or peer address,"
                f" and {len(neighbours) or 'no'} IPv6 link-local neighbours;"
                ' give probe = "ADDRESS"',
            )
        return self._chosen

    def _solicit(self) -> bool:
        """Make the neighbours show themselves. The result is whether anything could be sent.

        Every host answers an echo request to all nodes, which enters it in the neighbour table.
        An agent also notes the empty datagram, which needs neither that table nor a privilege.
        """
        sent = False
        request = echo.write_request(6, 0, 0, bytes(echo.TOKEN_BYTES))
        for own_port, port, data in ((0, self._port, b""), (None, 0, request)):
            try:
                temporary = TimestampingSocket(self._interface, LocalQueue(), 6, own_port)
            except OSError:
                continue
            departure = temporary.send(_ALL_NODES, port, data, b"")
            sent |= bool(departure and not departure.refusal)
            temporary.close()
        return sent
