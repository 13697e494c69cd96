"""Parses and prints network addresses of the form HOST:PORT."""

import ipaddress
import re
from typing import NamedTuple

_ADDRESS = re.compile(r"(?:\[(?P<v6>[\w:.%]+)\]|(?P<host>[\w.-]*))(?::(?P<port>[0-9]{1,5}))?")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def parse_address(text: str, *, default_port: int) -> Address | None:
    """`HOST`, `HOST:PORT`, `[IPV6]:PORT` or `:PORT`, which leaves the host empty."""
    found = _ADDRESS.fullmatch(text.strip())
    if found is None:
        return None
    address = Address(found["v6"] or found["host"], int(found["port"] or default_port))
    try:
        address.host.encode("idna")
    except UnicodeError:
        return None
    return address if address.port < 65536 else None
