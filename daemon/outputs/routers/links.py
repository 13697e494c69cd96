"""What a router's links ask of their interfaces' costs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from daemon.config.routers import RouterSettings
from daemon.outputs.routers.costs import LinkCost, is_black_hole, link_costs, router_cost
from daemon.outputs.routers.saved import State

if TYPE_CHECKING:
    from estimator import LinkEstimate, Snapshot


class Target(NamedTuple):
    """The cost that an interface should have."""

    cost: int
    # A clause to follow "because".
    reason: str
    # Whether it does not wait for `min_interval_seconds`.
    urgent: bool = True


class FollowedLinks:
    def __init__(self, state: State) -> None:
        self._state = state
        # The links that have a cost. Before the first tick, they are those of the state file.
        self.costs: dict[str, LinkCost] = {}
        self._estimates: dict[str, LinkEstimate] = {}
        self._reasons: dict[str, str] = {}
        # When each link was first looked for, and those that have had their time to appear.
        self._sought_at: dict[str, float] = {}
        self._expected: set[str] = set()

    def follow(self, snapshot: Snapshot | None, usual: Mapping[str, float | None]) -> None:
        """Take in a tick, or None if the ticks have stopped.

        `usual` names the links, each with the usual delay that the config gives it.
        """
        state, before = self._state, self.costs
        self.costs, self._estimates, self._reasons = {}, {}, {}
        if snapshot is None:
            self._expected = set(usual)
            return
        self.costs, learned = link_costs(
            snapshot, state.node, usual, state.usual_delay_seconds, before
        )
        state.usual_delay_seconds = learned
        self._sought_at = {link: self._sought_at.get(link, snapshot.now) for link in usual}
        self._expected &= usual.keys()
        for link, sought_at in self._sought_at.items():
            if view := snapshot.views.get((state.node, link)):
                self._estimates[link] = view.estimate
                price = snapshot.price(state.node, link)
                self._reasons[link] = (price and price.reason) or "the link's cost changed"
            # A cost from before a restart stays until there is data, or that would be stale.
            if view or snapshot.now - sought_at >= snapshot.settings.stale_after_seconds:
                self._expected.add(link)
            elif link in before and link not in self._expected:
                self.costs[link] = before[link]

    @property
    def is_waiting(self) -> bool:
        """Whether some link's first data may still come."""
        return not self._expected or not self._expected.issuperset(self._sought_at)

    @property
    def without_data(self) -> list[str]:
        return sorted(self._expected - self._estimates.keys())

    def peer(self, link: str) -> str | None:
        return self._estimates[link].peer if link in self._estimates else None

    def target(
        self, link: str, normal: int, highest: int, settings: RouterSettings
    ) -> Target | None:
        """The cost for the link's interface, or None while the link's first data is awaited."""
        estimate = self._estimates.get(link)
        if estimate and is_black_hole(estimate):
            return Target(highest, "probes find that the link loses every packet")
        if link in self.costs:
            cost = router_cost(
                self.costs[link],
                normal,
                highest=highest,
                unit_seconds=settings.cost_unit_seconds,
                follow_delay=settings.follow_delay,
            )
            if estimate:
                return Target(cost, self._reasons[link], urgent=False)
            return Target(cost, "that was its cost before linkdelay restarted")
        if estimate and estimate.status in ("stale", "down"):
            return Target(normal, f"the link is {estimate.status}")
        return Target(normal, "the link has no data") if link in self._expected else None
