"""What linkdelay needs of a routing daemon."""

from typing import Literal, NamedTuple, Protocol

Costs = dict[str, int]
HoldReason = Literal["protocol_disabled", "protocol_enabled", "configure_timeout", "rolled_back"]


class Hold(NamedTuple):
    """Why a change of costs would undo something that the operator did."""

    reason: HoldReason
    explanation: str


class OspfInterface(NamedTuple):
    """An interface as one OSPF instance has it. A passive one, or stub, forms no adjacency."""

    name: str
    cost: int
    point_to_point: bool = False
    passive: bool = False


class RouterError(Exception):
    """The router could not be reached, or refused."""


class NotRunningError(RouterError):
    """The router is not running, and will start with the costs that it was to be given."""


class HeldOffError(RouterError):
    """The router was left alone, so that the operator's work stays."""

    def __init__(self, hold: Hold) -> None:
        super().__init__(f"holding off: {hold.explanation}")
        self.hold = hold


class Router(Protocol):
    async def read(self) -> list[OspfInterface]:
        """The interfaces on which OSPF runs. Each is listed once for every instance."""

    async def write(self, costs: Costs) -> None:
        """Put these costs in force. It raises `HeldOffError` rather than override a hold."""

    async def hold(self) -> Hold | None:
        """What would keep `write` from changing a cost now."""

    async def postpone_change(self, coming: Costs, max_cost: int) -> None:
        """If the router allows it, make a change to the `coming` costs move routes late.

        For this purpose, a cost that is about to change may first be changed by 1.
        """
