"""The config's `[agent]` section."""

import ipaddress
import re
import socket
from fnmatch import fnmatchcase
from typing import Annotated, Literal

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from estimator import MAX_TARGETS, MIN_RATE_BPS, Name, Seconds, quoted

_TOTAL_PROBE_HZ, _LEAST_PROBE_HZ, _MOST_PROBE_HZ = 24.0, 1.5, 10.0
_LONGEST_HOST_NAME = 254
MAX_OSPF_COST = 65535
MAX_ISIS_COST = 2**24 - 1

Port = Annotated[int, Meta(ge=1, le=65535)]
Targets = Annotated[tuple[str, ...], Meta(min_length=1, max_length=MAX_TARGETS)]
OspfCost = Annotated[int, Meta(ge=1, le=MAX_OSPF_COST)]
IsisCost = Annotated[int, Meta(ge=1, le=MAX_ISIS_COST)]
# A paused interface keeps its normal cost, and a drained one gets the highest.
Routing = Literal["auto", "paused", "drained"]


class InterfaceSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One interface to sample, or a pattern such as `wg*` that stands for all that match it.

    `probe` is true to find the far end, or else the addresses and host names to probe.
    """

    name: Name
    link: Name | None = None
    peer: Name | None = None
    rate_bps: Annotated[float, Meta(ge=MIN_RATE_BPS, le=1e15)] | None = None
    propagation_seconds: Seconds | None = None
    probe: bool | str | Targets = False
    probe_source_port: Port | None = None
    probe_key_file: str | None = None
    # The prefixes whose probes are answered, besides those of adjacent senders.
    reflect_from: tuple[str, ...] = ()
    # Its normal OSPF cost, for a `[[routers]]` section that lists no interfaces of its own.
    ospf_cost: OspfCost | None = None
    # The same for OSPFv3 and IS-IS. A cost that is not given is read from the router.
    ospf6_cost: OspfCost | None = None
    isis_cost: IsisCost | None = None
    routing: Routing = "auto"
    # The one-way delay at which the path has its normal cost, for `follow_delay`.
    usual_delay_seconds: Seconds | None = None

    def __post_init__(self) -> None:
        for target in self.targets:
            if not _is_target(target):
                raise ValueError(
                    "probe must be true, false, a host name, or the far end's IPv4 or IPv6 address"
                    f" without a prefix length or a zone, not {quoted(target)}"
                )
            if self.targets.count(target) > 1:
                raise ValueError(f"probe: {quoted(target)} is given twice")
        if self.probe_source_port and len(self.targets) > 1:
            raise ValueError("probe_source_port is for one target, since each needs its own port")
        if self.is_pattern and self.link:
            raise ValueError("a pattern cannot have link: each link is named after its interface")
        if not self.probe and (self.probe_key_file or self.reflect_from or self.probe_source_port):
            raise ValueError(
                "probe_key_file, probe_source_port and reflect_from have no effect without probe"
            )
        for prefix in self.reflect_from:
            try:
                ipaddress.ip_network(prefix, strict=False)
            except ValueError:
                raise ValueError(f"reflect_from: {quoted(prefix)} is not an IP prefix") from None

    @property
    def link_name(self) -> str:
        return self.link or self.name

    @property
    def targets(self) -> tuple[str, ...]:
        if isinstance(self.probe, bool):
            return ()
        return (self.probe,) if isinstance(self.probe, str) else self.probe

    @property
    def is_pattern(self) -> bool:
        return any(mark in self.name for mark in "*?[")


class AgentSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Without `interfaces`, every interface that is up is sampled."""

    node: Name = field(default_factory=socket.gethostname)
    sample_hz: Annotated[float, Meta(ge=0.1, le=1000)] = 10.0
    interfaces: tuple[InterfaceSettings, ...] = ()
    probe_hz: Annotated[float, Meta(ge=0.1, le=50)] | None = None
    probe_port: Port = 862

    def __post_init__(self) -> None:
        links = [each.link_name for each in self.interfaces]
        for link in links:
            if links.count(link) > 1:
                raise ValueError(f"link {quoted(link)} is given twice")
        if any(each.probe_source_port == self.probe_port for each in self.interfaces):
            raise ValueError("probe_source_port cannot be probe_port, on which probes are answered")

    def entry_for(self, interface: str) -> InterfaceSettings | None:
        """The settings of an interface, under its own name, or None if it is not sampled.

        An exact entry wins, and then the first pattern that matches. A pattern does not take an
        interface whose name is that of another entry's link.
        """
        if not self.interfaces:
            return InterfaceSettings(name=interface)
        if exact := next((each for each in self.interfaces if each.name == interface), None):
            return exact
        if any(each.link == interface for each in self.interfaces):
            return None
        matches = (each for each in self.interfaces if fnmatchcase(interface, each.name))
        return next((replace(each, name=interface) for each in matches), None)

    def probes_per_second(self, probed_links: int) -> float:
        """The most on each link. By default, many links share a total, which bounds the CPU."""
        share = _TOTAL_PROBE_HZ / max(probed_links, 1)
        return self.probe_hz or min(max(share, _LEAST_PROBE_HZ), _MOST_PROBE_HZ)


def _is_target(text: str) -> bool:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        # A mistyped address ends in a number, and no host is meant by "true" in quotes.
        labels = text.lower().removesuffix(".").split(".")
        return (
            len(text) <= _LONGEST_HOST_NAME
            and all(re.fullmatch(r"[a-z0-9_][a-z0-9_-]{0,62}", label) for label in labels)
            and not labels[-1].isdigit()
            and text.lower() not in ("true", "false", "yes", "no", "on", "off")
        )
    return not ("%" in text or address.is_multicast or address.is_unspecified)
