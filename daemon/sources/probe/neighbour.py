"""Finds a far end that the addresses do not show, as the link's one IPv6 link-local neighbour."""

from collections.abc import Set
from ipaddress import IPv6Address

from daemon.sources.probe import echo
from daemon.sources.probe.notices import Notices
from daemon.sources.probe.sockets import Address, TimestampingSocket

_ALL_NODES = IPv6Address("ff02::1")
# Two neighbours are already too many, so a few are enough to remember.
_MOST_HEARD = 4


class NeighbourSearch:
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
        for make, port, data in (
            (TimestampingSocket.udp, self._port, b""),
            (TimestampingSocket.icmp, 0, request),
        ):
            try:
                temporary = make(self._interface, 6)
            except OSError:
                continue
            sent |= temporary.send(_ALL_NODES, port, data, b"") is not None
            temporary.close()
        return sent
