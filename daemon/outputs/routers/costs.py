"""From a link's cost in seconds to its interface's OSPF cost."""

from __future__ import annotations

from typing import TYPE_CHECKING

from daemon.config.routers import RouterInterface, RouterSettings
from daemon.outputs.routers.saved import LinkCost

if TYPE_CHECKING:
    from estimator import LinkEstimate


def fresh_cost(link: LinkEstimate | None) -> LinkCost | None:
    """The link's cost, or None if the link is unknown, stale or down."""
    if link is None or not link.up or not link.cost_seconds or not link.idle_cost_seconds:
        return None
    return LinkCost(link.cost_seconds, link.idle_cost_seconds)


def is_black_hole(link: LinkEstimate) -> bool:
    """Whether probes find that the link loses everything, while its interface is still up.

    OSPF would notice this only after its dead interval, so such a link gets the highest cost.
    """
    return link.status == "down" and "hidden_loss" in link.warnings


def ospf_cost(link: LinkCost | None, interface: RouterInterface, router: RouterSettings) -> int:
    """The interface's cost. Without fresh data it is the configured one, and OSPF finds faults."""
    if link is None:
        return interface.cost
    if router.cost_unit_seconds is None:
        cost = interface.cost * link.cost_seconds / link.idle_cost_seconds
    else:
        cost = link.cost_seconds / router.cost_unit_seconds
    return max(round(min(cost, router.max_cost)), 1)
