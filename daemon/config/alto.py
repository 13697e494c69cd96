"""The `[alto]` section of the config."""

import functools
from ipaddress import IPv4Network, IPv6Network, ip_network

from msgspec import Struct

from estimator import Name, quoted

Prefix = IPv4Network | IPv6Network


class AltoSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, dict=True):
    prefixes: dict[Name, tuple[str, ...]] = {}

    def __post_init__(self) -> None:
        _ = self.owners

    @functools.cached_property
    def owners(self) -> dict[Prefix, str]:
        """The node that each prefix belongs to."""
        owners: dict[Prefix, str] = {}
        for node, texts in self.prefixes.items():
            for prefix in (_parse(text, node) for text in texts):
                if owners.setdefault(prefix, node) != node:
                    both = f"{quoted(owners[prefix])} and {quoted(node)}"
                    raise ValueError(f"the prefix {prefix} is given to both {both}")
        return owners


def _parse(text: str, node: str) -> Prefix:
    try:
        if "%" in text:
            raise ValueError(f"{quoted(text)} has a zone, which ALTO cannot express")
        return ip_network(text)
    except ValueError as error:
        raise ValueError(f"a prefix of {quoted(node)}: {error}") from None
