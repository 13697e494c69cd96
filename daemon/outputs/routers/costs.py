"""From a link's cost in seconds to its interface's OSPF cost."""

from daemon.config.routers import RouterInterface, RouterSettings
from estimator import LinkEstimate


def ospf_cost(link: LinkEstimate | None, interface: RouterInterface, router: RouterSettings) -> int:
    """Without fresh data it is the configured cost: whether a link works is for OSPF to say."""
    if link is None or not link.up or not link.cost_seconds or not link.idle_cost_seconds:
        return interface.cost
    if router.cost_unit_seconds is None:
        cost = interface.cost * link.cost_seconds / link.idle_cost_seconds
    else:
        cost = link.cost_seconds / router.cost_unit_seconds
    return max(round(min(cost, router.max_cost)), 1)
