"""What a router's links ask of their interfaces' costs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from daemon.common.units import format_seconds
from daemon.config.routers import RouterSettings
from daemon.outputs.routers.costs import LinkCost, is_black_hole, link_costs, router_cost
from daemon.outputs.routers.saved import State

if TYPE_CHECKING:
    from estimator import LinkEstimate, Price, Snapshot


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
        self._prices: dict[str, Price | None] = {}
        # When each link was first looked for, and those that have had their time to appear.
        self._sought_at: dict[str, float] = {}
        self._expected: set[str] = set()

    def follow(self, snapshot: Snapshot | None, usual: Mapping[str, float | None]) -> None:
        """Take in a tick, or None if the ticks have stopped.

        `usual` names the links, each with the usual delay that the config gives it.
        """
        state, before = self._state, self.costs
        self.costs, self._estimates, self._prices = {}, {}, {}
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
                self._prices[link] = snapshot.price(state.node, link)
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
                return Target(cost, self._reason(link, settings), urgent=False)
            return Target(cost, "that was its cost before linkdelay restarted")
        if estimate and estimate.status in ("stale", "down"):
            return Target(normal, f"the link is {estimate.status}")
        return Target(normal, "the link has no data") if link in self._expected else None

    def _reason(self, link: str, settings: RouterSettings) -> str:
        """The price tells only of its last change, which may be small beside a longer path."""
        cost, price = self.costs[link], self._prices[link]
        last = (price and price.reason) or "the link's cost changed"
        follows = settings.follow_delay and settings.cost_unit_seconds is None
        if not (follows and cost.delay_factor > 1 and price and price.usual_delay_seconds):
            return last
        delay, factor = price.usual_delay_seconds, cost.delay_factor
        longer = (
            f"the path's delay is {format_seconds(delay)},"
            f" {factor:.1f} times the usual {format_seconds(delay / factor)}"
        )
        return f"{longer}, and {last}" if cost.cost_seconds > cost.idle_cost_seconds else longer
