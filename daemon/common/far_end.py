"""Finds the address of a link's far end, from the kernel's addresses and neighbours."""

import functools
import socket
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from contextlib import closing
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from daemon.common.netlink import HEADER, Netlink, attributes

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network

_RTM_GETADDR, _RTM_GETNEIGH = 22, 30
# The heads of struct ifaddrmsg and struct ndmsg, and the attributes that follow them.
_ADDRESS, _NEIGHBOUR = struct.Struct("=BBxxi"), struct.Struct("=BxxxiHxx")
_IFA_ADDRESS, _IFA_LOCAL, _NDA_DST = 1, 2, 1
# The states REACHABLE, STALE, DELAY, PROBE and PERMANENT, in which a neighbour is known to exist.
_RESOLVED = 0x02 | 0x04 | 0x08 | 0x10 | 0x80


@dataclass(slots=True)
class Addressing:
    """What the kernel knows of one interface's link."""

    # Each own address, with the prefix that it makes directly reachable.
    own: list[tuple[Address, Network]] = field(default_factory=list)
    link_local_neighbours: set[Address] = field(default_factory=set)

    def is_on_link(self, address: Address) -> bool:
        link_local = address.version == 6 and address.is_link_local
        return link_local or any(address in network for _, network in self.own)

    def sources_for(self, target: Address) -> list[Address]:
        """The own addresses from which a packet can reach the target."""
        own = [address for address, _ in self.own if address.version == target.version]
        if target.version == 4:
            return own
        return [each for each in own if each.is_link_local == target.is_link_local]

    def other_end(self) -> Address | None:
        """The peer address, or the other host of a prefix that has two. IPv4 comes first."""
        for own, network in sorted(self.own, key=lambda each: each[0].version):
            if other := _other_host(own, network):
                return other
        return None


def read_addressing(neighbours_of: Set[int] = frozenset()) -> defaultdict[int, Addressing]:
    """By interface index. The neighbours are read only for the interfaces that are named."""
    found: defaultdict[int, Addressing] = defaultdict(Addressing)
    with closing(Netlink()) as netlink:
        addresses = netlink.dump(_RTM_GETADDR, bytes(_ADDRESS.size))
        request = _NEIGHBOUR.pack(socket.AF_INET6, 0, 0)
        neighbours = netlink.dump(_RTM_GETNEIGH, request) if neighbours_of else []
    for (family, length, index), values in _decoded(addresses, _ADDRESS):
        if family in (socket.AF_INET, socket.AF_INET6) and _IFA_ADDRESS in values:
            # If there is a peer address, it is IFA_ADDRESS, and the own address is IFA_LOCAL.
            own = values.get(_IFA_LOCAL, values[_IFA_ADDRESS])
            found[index].own.append(_parsed(own, values[_IFA_ADDRESS], length))
    for (_, index, state), values in _decoded(neighbours, _NEIGHBOUR):
        wanted = index in neighbours_of and state & _RESOLVED
        if wanted and (address := ip_address(values[_NDA_DST])).is_link_local:
            found[index].link_local_neighbours.add(address)
    return found


def is_point_to_point(interface: str) -> bool:
    """Whether the interface has a peer address, a /30, a /31, a /126 or a /127.

    A lone link-local neighbour is not taken as a sign, since a LAN may have just one for now.
    """
    try:
        return read_addressing()[socket.if_nametoindex(interface)].other_end() is not None
    except OSError:
        return False


# The addresses are read every few seconds and rarely change, so these two keep their results.
@functools.lru_cache(maxsize=1024)
def _parsed(own: bytes, reachable: bytes, length: int) -> tuple[Address, Network]:
    return ip_address(own), ip_network((reachable, length), strict=False)


@functools.lru_cache(maxsize=1024)
def _other_host(own: Address, network: Network) -> Address | None:
    if network.num_addresses > 4:
        return None
    places = (1, 2) if network.num_addresses == 4 else range(network.num_addresses)
    others = [network[place] for place in places if network[place] != own]
    return others[0] if len(others) == 1 else None


def _decoded(
    messages: Iterable[bytes], head: struct.Struct
) -> Iterator[tuple[tuple[int, ...], dict[int, bytes]]]:
    for message in messages:
        yield head.unpack_from(message, HEADER.size), attributes(message, HEADER.size + head.size)
