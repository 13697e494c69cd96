"""The config's `[agent]` section."""

import socket
from typing import Annotated

from msgspec import Meta, Struct, field

from estimator import MIN_RATE_BPS, Name, Seconds, quoted


class InterfaceSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    name: Name
    link: Name | None = None
    peer: Name | None = None
    rate_bps: Annotated[float, Meta(ge=MIN_RATE_BPS, le=1e15)] | None = None
    propagation_seconds: Seconds | None = None

    @property
    def link_name(self) -> str:
        return self.link or self.name


class AgentSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Without `interfaces`, every interface that is up is sampled."""

    node: Name = field(default_factory=socket.gethostname)
    sample_hz: Annotated[float, Meta(ge=0.1, le=1000)] = 10.0
    interfaces: tuple[InterfaceSettings, ...] = ()

    def __post_init__(self) -> None:
        links = [each.link_name for each in self.interfaces]
        for link in links:
            if links.count(link) > 1:
                raise ValueError(f"link {quoted(link)} is given twice")
