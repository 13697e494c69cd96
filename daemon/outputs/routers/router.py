"""What linkdelay needs of a routing daemon."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

from daemon.config.agent import MAX_OSPF_COST, Routing
from daemon.config.routers import RouterSettings, RoutingProtocol

HoldReason = Literal["protocol_disabled", "protocol_enabled", "configure_timeout", "rolled_back"]

PROTOCOL_TITLES: Mapping[RoutingProtocol, str] = {
    "ospf": "OSPF",
    "ospf6": "OSPFv3",
    "isis": "IS-IS",
    "any": "BIRD",
}


class Key(NamedTuple):
    """Names one cost: that of one interface in one protocol."""

    protocol: RoutingProtocol
    interface: str


Costs = dict[Key, int]


class Port(NamedTuple):
    """An interface as one protocol of the router has it."""

    # What linkdelay would overwrite: the line of FRR's running config, or of BIRD's include file.
    # It is None if the router has more than one such cost.
    cost: int | None
    # The cost that the protocol uses, if that is known.
    in_force: int | None
    # What makes the protocol ignore `cost`, as a clause.
    override: str | None = None
    # The highest cost that the protocol allows.
    limit: int = MAX_OSPF_COST
    running: bool = True
    # Whether the router has worked the cost out itself, as its config gives none.
    derived: bool = False
    # The cost in the router's own config file, if that can be read.
    saved: int | None = None
    # This number changes when the protocol's process starts again.
    process: int = 0
    point_to_point: bool = False
    passive: bool = False


class CostStatus(NamedTuple):
    """A cost that is driven, as others are shown it."""

    protocol: RoutingProtocol
    interface: str
    link: str
    normal: int | None
    # The cost in force if that is known, or in a dry run the one that would be set.
    cost: int | None = None
    routing: Routing = "auto"
    # Why the interface is left to the operator, as a clause.
    operator_holds: str | None = None
    # Why linkdelay has given it another cost than the normal one, as a clause.
    reason: str | None = None


class Hold(NamedTuple):
    """Why no cost can change without undoing something else in the router."""

    reason: HoldReason
    explanation: str


class RouterError(Exception):
    """The router could not be reached, or refused."""


class NotRunningError(RouterError):
    """BIRD is not running, and will start with the costs of the include file."""


class HeldOffError(RouterError):
    """The router was left alone, so that the operator's work stays."""

    def __init__(self, hold: Hold) -> None:
        super().__init__(f"holding off: {hold.explanation}")
        self.hold = hold


@dataclass
class RouterState:
    """What a router has now. A protocol that cannot be read does not hide the others."""

    ports: dict[Key, Port] = field(default_factory=dict)
    errors: dict[RoutingProtocol, RouterError] = field(default_factory=dict)
    # Sentences on what the operator should know.
    warnings: list[str] = field(default_factory=list)


class Router(Protocol):
    """No method waits for one answer for longer than the settings' `timeout_seconds`."""

    # None if all costs can change at once. Otherwise each protocol takes one change at a time,
    # with this pause between them.
    spacing_seconds: float | None

    async def read(
        self, settings: RouterSettings, protocols: Collection[RoutingProtocol]
    ) -> RouterState: ...

    async def write(self, costs: Costs) -> None:
        """Set costs that were just read. It raises `HeldOffError` rather than override a hold."""

    async def hold(self) -> Hold | None:
        """What would keep `write` from changing a cost now."""

    async def postpone_change(self, nearly_the_same: Costs) -> None:
        """If the router allows it, make the next change move routes late, by first making this."""


def configured_costs(settings: RouterSettings) -> Costs:
    """The normal costs that the config gives for interfaces that it names."""
    return {key: cost for key, cost in named_costs(settings) if cost}


def named_costs(settings: RouterSettings) -> Iterator[tuple[Key, int | None]]:
    """Each cost to drive on the interfaces that the config names, and its value if it gives one."""
    for each in settings.interfaces:
        for protocol in () if each.is_pattern else settings.driven_protocols:
            if settings.entry_for(each.name, protocol):
                yield Key(protocol, each.name), settings.configured(each, protocol)
