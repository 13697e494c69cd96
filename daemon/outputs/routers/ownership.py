"""Tells the costs that linkdelay set from those that the operator set.

A router does not say who set a cost. So linkdelay keeps a record of each cost that it drives, and
saves it before each change. A cost that the record does not explain belongs to the operator.
"""

from msgspec import Struct

from daemon.config.agent import MAX_OSPF_COST, IsisCost
from daemon.config.routers import RoutingProtocol
from daemon.outputs.routers.router import Key, Port

_MOST_EARLIER_COSTS = 500


class CostRecord(Struct, kw_only=True, omit_defaults=True):
    protocol: RoutingProtocol
    interface: str
    # The configured cost, or else the one that the router had when it was first read.
    normal: IsisCost | None = None
    # The cost that the router last had. It is None while that is the operator's.
    cost: IsisCost | None = None
    # The costs that were sent since then, and may have arrived.
    pending: list[IsisCost] = []
    # The costs of the past, newest last. `write memory` may have saved any of them.
    earlier: list[IsisCost] = []
    # The one of them that the router's config file is known to hold.
    saved: IsisCost | None = None
    process: int = 0
    limit: IsisCost = MAX_OSPF_COST
    # Whether the router no longer lists the interface.
    absent: bool = False

    @property
    def key(self) -> Key:
        return Key(self.protocol, self.interface)

    def has_set(self, cost: int) -> bool:
        """Whether linkdelay has ever given the router this cost, or found it there as its own."""
        return cost in self.earlier or cost in self.pending

    def update(self, port: Port, configured: int | None, *, presumed_ours: bool) -> None:
        """Take in what the router has now. `presumed_ours` is for a cost with no history."""
        recent = self.cost, *self.pending
        self.saved = port.saved if port.saved in (self.saved, *recent) else None
        restarted = port.process != self.process
        ours = port.cost is not None and (
            presumed_ours
            or port.cost in (configured, self.normal, self.saved, *recent)
            or (restarted and port.cost in self.earlier)
        )
        # A tunnel may come back under the same name with another cost, and so may a whole router.
        is_back = (self.absent or restarted) and self.cost is not None
        is_new = self.normal is None or (is_back and not ours)
        if configured:
            self.normal = min(configured, port.limit)
        elif is_new and port.cost is not None and port.cost < port.limit - 1:
            self.normal, ours = port.cost, True
        ours = ours and self.normal is not None
        # A cost that the operator has chosen stays theirs after a restart of the router too.
        self.earlier = [each for each in self.earlier if each != port.cost]
        if ours and port.cost:
            self.earlier = [*self.earlier[-_MOST_EARLIER_COSTS:], port.cost]
        # A cost that was sent may have been saved, and replaced, before it could be read back.
        self.earlier[:0] = (each for each in self.pending if each not in (*self.earlier, port.cost))
        self.cost = port.cost if ours else None
        self.pending, self.process, self.limit, self.absent = [], port.process, port.limit, False
