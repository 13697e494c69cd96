"""Turns link estimates into costs that are safe to route on.

A cost is the link's idle delay (`idle`) times a ratio, which a policy sets (`damped`, `classic`).
`link` puts the two together, and holds the rules that apply under every policy.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from estimator.costs import classic
from estimator.costs.damped import Damped
from estimator.costs.inputs import Routing
from estimator.costs.link import LinkCost, Price
from estimator.costs.policy import Context, Policy
from estimator.costs.reading import Reading
from estimator.costs.surroundings import Surroundings
from estimator.estimate import LinkEstimate
from estimator.settings import CostSettings, PolicyName

_POLICIES: dict[PolicyName, Callable[[], Policy]] = {
    "damped": Damped,
    "static": classic.Static,
    "delay": classic.Delay,
    "pooled_upper": classic.PooledUpper,
    "babel": classic.Babel,
    "arpanet": classic.Arpanet,
}

# The price of each link of one tick, by slot.
Prices = Mapping[int, Price]


class Costs:
    """Prices the links at each tick, and keeps what the next tick needs."""

    def __init__(self, settings: CostSettings) -> None:
        self._settings = settings
        self._links: dict[int, LinkCost] = {}
        # By node, and then by the source that declared it.
        self.routing: dict[str, dict[str, Routing]] = {}

    def configure(self, settings: CostSettings) -> None:
        """Go on with other settings. Another policy starts from the present costs."""
        if settings.policy != self._settings.policy:
            for link in self._links.values():
                link.use(_POLICIES[settings.policy]())
        self._settings = settings

    def forget(self, slot: int) -> None:
        """Drop all that is kept for the link in this slot."""
        self._links.pop(slot, None)

    def resume(self, slot: int, cost_seconds: float, idle_seconds: float | None = None) -> None:
        """Go on from the cost that this link had before a restart.

        With the idle cost of that time, the ratio of the two is kept. That matters when the idle
        cost is not yet what it was, as before probes have measured the propagation delay.
        """
        for seconds in (cost_seconds, idle_seconds):
            if seconds is not None and not 0 < seconds < math.inf:
                raise ValueError(f"a cost must be positive and finite, got {seconds}")
        self._add(slot).resumed = cost_seconds, idle_seconds

    def price(
        self, readings: Sequence[Reading], learned: Sequence[LinkEstimate], now: float
    ) -> Prices:
        """The prices of this engine's own links. `learned` are the links of other daemons."""
        context = Context(now, self._settings, Surroundings(readings, learned))
        prices = {}
        for reading in readings:
            link = self._links.get(reading.slot) or self._add(reading.slot)
            prices[reading.slot] = link.price(reading, context)
        return prices

    def _add(self, slot: int) -> LinkCost:
        link = self._links[slot] = LinkCost(_POLICIES[self._settings.policy]())
        return link


def explain(price: Price) -> dict[str, Any]:
    """The fields of an `Explanation` that say why a link has this price."""
    cost, idle = price.cost_seconds, price.idle_cost_seconds
    state, change_seconds = price.status.state()
    shared = {
        "cost_ratio": cost / idle if cost and idle else None,
        "priced_packet_bytes": float(price.packet_bytes),
    }
    return {
        "damping": {**shared, **price.status.variables()},
        "cost_state": state,
        "cost_change_seconds": change_seconds,
    }
