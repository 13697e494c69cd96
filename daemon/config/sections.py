"""The config's small sections, `[http]`, `[intake]`, `[fleet]`, `[journal]` and `[alto]`."""

import functools
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Annotated

from msgspec import Meta, Struct

from daemon.common.addresses import Address, parse_address
from estimator import Count, Duration, Name, quoted

DEFAULT_PORT = 9788

Prefix = IPv4Network | IPv6Network


class HttpSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    listen: str = f"127.0.0.1:{DEFAULT_PORT}"
    token_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    clients: Annotated[int, Meta(ge=1)] = 256
    timeout_seconds: Annotated[float, Meta(ge=0.1, le=3600)] = 60.0

    def __post_init__(self) -> None:
        _listen_address(self.listen)
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")

    @property
    def address(self) -> Address:
        return _listen_address(self.listen)


def _listen_address(text: str) -> Address:
    address = parse_address(f":{text}" if text.isdecimal() else text, default_port=DEFAULT_PORT)
    if address is None:
        raise ValueError(f"listen must be HOST:PORT, such as 127.0.0.1:{DEFAULT_PORT}")
    # Listening to the world has to be asked for by name.
    return Address(address.host or "127.0.0.1", address.port)


class IntakeSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    payload_bytes: Count = 4 * 2**20
    queue_bytes: Count = 64 * 2**20
    queue_payloads: Annotated[int, Meta(ge=2)] = 50_000
    wait_seconds: Duration = 5.0

    def __post_init__(self) -> None:
        if self.queue_bytes < 2 * self.payload_bytes:
            raise ValueError("queue_bytes must be at least twice payload_bytes")


class FleetSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    publish: bool = True
    learn: bool = True
    # Left out, it is `stale_after_seconds`.
    keep_alive_seconds: Duration | None = None


class JournalSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    # False keeps the journal in memory only, so that it ends with the daemon.
    keep: bool = True
    # Left out, it is in the state directory.
    database_file: str | None = None
    max_bytes: Annotated[int, Meta(ge=2**16, le=2**40)] = 64 * 2**20
    max_age_seconds: Annotated[float, Meta(ge=1, le=1e9)] = 30 * 86_400.0


class AltoSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, dict=True):
    prefixes: dict[Name, tuple[str, ...]] = {}

    def __post_init__(self) -> None:
        _ = self.owners

    @functools.cached_property
    def owners(self) -> dict[Prefix, str]:
        """The node that each prefix belongs to."""
        owners: dict[Prefix, str] = {}
        for node, texts in self.prefixes.items():
            for prefix in (parse_prefix(text, f"a prefix of {quoted(node)}") for text in texts):
                if owners.setdefault(prefix, node) != node:
                    both = f"{quoted(owners[prefix])} and {quoted(node)}"
                    raise ValueError(f"the prefix {prefix} is given to both {both}")
        return owners


def parse_prefix(text: str, place: str) -> Prefix:
    """An error starts with `place`."""
    try:
        if "%" in text:
            raise ValueError(f"{quoted(text)} has a zone")
        return ip_network(text)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
