"""What linkdelay needs of a routing daemon."""

from typing import Protocol

Costs = dict[str, int]


class RouterError(Exception):
    """The router could not be reached, or refused."""


class Router(Protocol):
    async def read(self) -> dict[str, set[int]]:
        """The costs in force on each OSPF interface: one per instance that runs on it."""

    async def write(self, costs: Costs) -> None: ...
