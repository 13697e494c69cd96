"""ALTO's network map: each node is a PID (provider-defined identifier) with address prefixes."""

import hashlib
import re
from ipaddress import IPv4Address, IPv6Address, ip_network

import msgspec

from daemon.config.sections import AltoSettings, Prefix
from daemon.outputs.alto.messages import NetworkMap, NetworkMapMeta, VersionTag

NETWORK_MAP_ID = "network-map"
# No node can get this name: see `pid_name`.
DEFAULT_PID = "alto:default"

_ALL_ADDRESSES = ip_network("0.0.0.0/0"), ip_network("::/0")
_NOT_KEPT = re.compile(r"[^A-Za-z0-9@_-]")


def pid_name(node: str) -> str:
    """The node's name if ALTO allows it, and otherwise a cleaned name, a colon and a hash.

    Only changed names have a colon, so they cannot collide with unchanged ones.
    """
    if len(node) <= 64 and not _NOT_KEPT.search(node):
        return node
    return f"{_NOT_KEPT.sub('_', node[:39])}:{hashlib.sha256(node.encode()).hexdigest()[:24]}"


class Addresses:
    """Longest-prefix matching. Every address has a PID, as the RFC requires."""

    def __init__(self, settings: AltoSettings) -> None:
        self.settings = settings
        self.groups: dict[str, dict[str, list[str]]] = {}
        self._tables: dict[tuple[int, int], dict[int, str]] = {}
        pids: dict[Prefix, str] = dict.fromkeys(_ALL_ADDRESSES, DEFAULT_PID)
        pids.update((prefix, pid_name(node)) for prefix, node in settings.owners.items())
        for prefix in sorted(pids, key=lambda each: (-each.prefixlen, int(each.network_address))):
            group = self.groups.setdefault(pids[prefix], {})
            group.setdefault(f"ipv{prefix.version}", []).append(str(prefix))
            host_bits = prefix.max_prefixlen - prefix.prefixlen
            table = self._tables.setdefault((prefix.version, host_bits), {})
            table[int(prefix.network_address) >> host_bits] = pids[prefix]

    def pid(self, address: IPv4Address | IPv6Address) -> str:
        number = int(address)
        return next(
            table[number >> host_bits]
            for (version, host_bits), table in self._tables.items()
            if version == address.version and number >> host_bits in table
        )


class Pids:
    """The map of the known nodes and of those that only the config names."""

    def __init__(self, nodes: tuple[str, ...], addresses: Addresses) -> None:
        self.nodes, self.addresses = nodes, addresses
        self.node_of = {pid_name(node): node for node in nodes}
        pids = sorted({*self.node_of, *addresses.groups})
        groups = {pid: addresses.groups.get(pid, {}) for pid in pids}
        digest = hashlib.sha256(msgspec.json.encode(groups, order="sorted")).hexdigest()
        self.vtag = VersionTag(NETWORK_MAP_ID, digest[:40])
        self.encoded = msgspec.json.encode(NetworkMap(NetworkMapMeta(self.vtag), groups))
