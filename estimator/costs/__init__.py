"""Turns each link's figures into a cost that is safe to route on.

A cost is the link's idle delay (`idle`) times a ratio. Under the default policy, that is the higher
of two: `path` prices what probes find, and `congestion` tries whether traffic is better off away
from a full link. `link` puts them together, and `classic` has the other policies.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from estimator.costs.idle import IdleCost
from estimator.costs.inputs import CostInput, Routing
from estimator.costs.link import LinkCost, Price as Price
from estimator.costs.surroundings import Surroundings
from estimator.estimate import LinkEstimate
from estimator.settings import CostSettings

# The price of each link of one tick, by slot.
Prices = Mapping[int, Price]

# Programs may look these keys up in `damping`, although the policy no longer has their rules.
_RELEASED_KEYS = dict.fromkeys(
    """smoothed_utilization smoothed_wait_seconds smoothed_wait_packets smoothed_loss
    suspect_intervals suspect_wait_packets returned_load reviewed_jam_ratio shed_from_ratio
    lured_seconds_left given_up_load given_up_seconds_left jammed_seconds calm_seconds
    raised_seconds reviewed_load just_crept_from_ratio watch_seconds_left released_from_ratio
    probation_seconds_left""".split()  # noqa: SIM905
) | {"seconds_since_review": 0.0, "back_off_ratio": 0.0}


class Costs:
    """Prices the links at each tick, and keeps what the next tick needs."""

    def __init__(self, settings: CostSettings) -> None:
        self._settings = settings
        self._links: dict[int, LinkCost] = {}
        # By node, and then by the source that declared it.
        self.routing: dict[str, dict[str, Routing]] = {}
        # The links that could not be priced at the last tick, by slot.
        self.failures: dict[int, Exception] = {}

    def configure(self, settings: CostSettings) -> None:
        """Go on with other settings. Another policy starts from the present costs."""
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
        self._links[slot] = LinkCost(resumed=(cost_seconds, idle_seconds))

    def price(
        self, links: Sequence[CostInput], learned: Sequence[LinkEstimate], now: float
    ) -> Prices:
        """The prices of this engine's own links. `learned` are the links of other daemons."""
        around = Surroundings(now, self._settings, links, learned, self.routing, self._idle_seconds)
        prices, self.failures = {}, {}
        for link in links:
            kept = self._links.get(link.slot) or self._links.setdefault(link.slot, LinkCost())
            try:
                prices[link.slot] = kept.price(link, around)
            except Exception as error:
                # One link's fault must not stop the others. The caller reports it.
                self.failures[link.slot] = error
                prices[link.slot] = kept.last or Price(None, None, None, "", link.packet_bytes, 0.0)
        return prices

    def _idle_seconds(self, link: CostInput) -> float:
        kept = self._links.get(link.slot)
        return (kept and kept.idle_seconds) or IdleCost().seconds(link.propagation_seconds)


def explain(price: Price) -> dict[str, Any]:
    """The fields of an `Explanation` that say why a link has this price."""
    cost, idle = price.cost_seconds, price.idle_cost_seconds
    shared = {
        "cost_ratio": cost / idle if cost and idle else None,
        "priced_packet_bytes": float(price.packet_bytes),
    }
    return {
        "damping": {**shared, **(_RELEASED_KEYS if price.state else {}), **(price.variables or {})},
        "cost_state": price.state,
        "cost_reason": price.reason or None,
        "cost_change_seconds": price.change_seconds,
    }
