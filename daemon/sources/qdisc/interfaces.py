"""This host's interfaces, kept current from the kernel's notifications."""

import socket
import time
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from pyroute2.ethtool.ioctl import EthtoolError, IoctlEthtool
from pyroute2.netlink.rtnl import RTM_DELLINK, RTM_GETLINK
from pyroute2.netlink.rtnl.ifinfmsg import (
    IFF_LOOPBACK,
    IFF_LOWER_UP,
    IFF_POINTOPOINT,
    IFF_UP,
    ifinfmsg,
)

from daemon.common.netlink import Netlink

# These have no wire of their own: their packets go on to the interface beneath.
_STACKED_KINDS = ("vlan", "macvlan", "macvtap", "ipvlan")
# Hardware has no kind, except a switch's ports. The speed of a veth, tun or bridge is nominal.
_HARDWARE_KINDS = (None, "dsa")
_UNKNOWN_SPEEDS = (0, 0xFFFF, 0xFFFFFFFF)
_IFINFOMSG_BYTES = 16
_ARPHRD_ETHER, _ETHERNET_HEADER_BYTES = 1, 14
# A change of speed alone is not announced.
_REREAD_SECONDS = 60.0


@dataclass(frozen=True, kw_only=True)
class Interface:
    index: int
    name: str
    kind: str | None
    loopback: bool
    point_to_point: bool
    up: bool
    # The bond that it is a member of, and whether that bond sends nothing through it now.
    bond: int | None
    standby: bool
    lower: int | None
    speed_bps: float | None
    tx_queue_packets: int | None
    # The link-layer header that qdiscs count with each packet, and the MTU with that header.
    header_bytes: int
    frame_bytes: int | None


class Interfaces:
    def __init__(self, netlink: Netlink) -> None:
        self._netlink = netlink
        self._reread_at = 0.0
        self.by_index: dict[int, Interface] = {}

    def refresh(self) -> bool:
        """Apply the kernel's notifications, and return whether anything may have changed."""
        messages = self._netlink.link_events()
        if messages is None or time.monotonic() >= self._reread_at:
            messages = self._netlink.dump(RTM_GETLINK, bytes(_IFINFOMSG_BYTES))
            self._reread_at, self.by_index = time.monotonic() + _REREAD_SECONDS, {}
        for data in messages:
            message = ifinfmsg(data)
            message.decode()
            # A bridge announces its ports under its own family, also as deleted when they leave.
            if message["family"] != socket.AF_UNSPEC:
                continue
            if message["header"]["type"] == RTM_DELLINK:
                self.by_index.pop(message["index"], None)
            else:
                self.by_index[message["index"]] = _interface(message)
        return bool(messages)

    def members(self, bond: Interface) -> list[Interface]:
        return [each for each in self.by_index.values() if each.bond == bond.index]

    def lower(self, interface: Interface) -> Interface | None:
        return self.by_index.get(interface.lower or 0)

    def speed_bps(self, interface: Interface) -> float | None:
        if lower := self.lower(interface):
            return self.speed_bps(lower)
        if interface.kind != "bond":
            return interface.speed_bps
        members = [each for each in self.members(interface) if each.up and not each.standby]
        speeds = [each.speed_bps or 0.0 for each in members]
        return sum(speeds) if speeds and all(speeds) else None


def link_speed_bps(name: str) -> float | None:
    try:
        with closing(IoctlEthtool(name)) as ethtool:
            settings = ethtool.get_cmd()
    except (EthtoolError, OSError):
        return None
    megabits = settings.speed_hi << 16 | settings.speed
    return None if megabits in _UNKNOWN_SPEEDS else megabits * 1e6


def _interface(message: Any) -> Interface:
    name = message.get("IFLA_IFNAME")
    if isinstance(name, bytes):
        name = name.decode(errors="backslashreplace")
    kind = message.get(("IFLA_LINKINFO", "IFLA_INFO_KIND"))
    bonded = message.get(("IFLA_LINKINFO", "IFLA_INFO_SLAVE_KIND")) == "bond"
    member = message.get(("IFLA_LINKINFO", "IFLA_INFO_SLAVE_DATA")) if bonded else None
    stacked_here = kind in _STACKED_KINDS and message.get("IFLA_LINK_NETNSID") is None
    header_bytes = _ETHERNET_HEADER_BYTES if message["ifi_type"] == _ARPHRD_ETHER else 0
    mtu = message.get("IFLA_MTU")
    return Interface(
        index=message["index"],
        name=name,
        kind=kind,
        loopback=bool(message["flags"] & IFF_LOOPBACK),
        point_to_point=bool(message["flags"] & IFF_POINTOPOINT),
        up=bool(message["flags"] & IFF_UP and message["flags"] & IFF_LOWER_UP),
        bond=message.get("IFLA_MASTER") if bonded else None,
        # Both are 0 for a member that carries traffic.
        standby=member is not None
        and bool(member.get("IFLA_BOND_SLAVE_STATE") or member.get("IFLA_BOND_SLAVE_MII_STATUS")),
        lower=message.get("IFLA_LINK") if stacked_here else None,
        speed_bps=link_speed_bps(name) if kind in _HARDWARE_KINDS else None,
        tx_queue_packets=message.get("IFLA_TXQLEN"),
        header_bytes=header_bytes,
        frame_bytes=mtu + header_bytes if mtu else None,
    )
