"""From the links' costs in seconds to a router's costs. Nothing here keeps state or loads numpy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta, Struct

if TYPE_CHECKING:
    from estimator import CostSettings, LinkEstimate, Price, Snapshot

# A delay below the learned one becomes the usual one after this long.
_RELEARN_SECONDS = 3600.0
# A delay counts as at least this, so that microseconds of jitter are no large factor.
_LEAST_DELAY_SECONDS = 1e-3
# Paths to different peers are twins if their measured delays are within this factor.
_TWIN_FACTOR = 1.1
_FULL_PACKET_BYTES = 1500

_Positive = Annotated[float, Meta(ge=1e-15, le=1e15)]


class LinkCost(Struct, frozen=True):
    """All that a router's cost for one link is made from. It is saved for a restart."""

    cost_seconds: _Positive
    idle_cost_seconds: _Positive
    # How many times its usual delay the path now has.
    delay_factor: _Positive = 1.0
    # Whether the path's delay is known.
    measured: bool = True
    # What stands for the idle cost under `cost_unit_seconds`: it is the same for twin links.
    twin_seconds: Annotated[float, Meta(ge=0, le=1e15)] | None = None

    @property
    def raised(self) -> bool:
        return self.cost_seconds > self.idle_cost_seconds or self.delay_factor > 1


def is_black_hole(link: LinkEstimate) -> bool:
    """Whether probes find that the link carries nothing, while its interface is still up.

    A router would notice this only after its dead interval, so such a link gets the highest cost.
    """
    return link.status == "down" and not {"hidden_loss", "probes_unsent"}.isdisjoint(link.warnings)


def router_cost(
    link: LinkCost | None,
    configured: int,
    *,
    highest: int,
    unit_seconds: float | None,
    follow_delay: bool,
) -> int:
    """An interface's cost. Without fresh data it is the configured one."""
    if link is None:
        return configured
    if unit_seconds is None:
        normal = configured * (link.delay_factor if follow_delay else 1.0)
    else:
        seconds = link.idle_cost_seconds if link.twin_seconds is None else link.twin_seconds
        normal = max(seconds / unit_seconds, 0 if link.measured else configured)
    return max(round(min(normal * link.cost_seconds / link.idle_cost_seconds, highest)), 1)


def link_costs(
    snapshot: Snapshot,
    node: str,
    usual: Mapping[str, float | None],
    learned: Mapping[str, float],
    before: Mapping[str, LinkCost],
) -> tuple[dict[str, LinkCost], dict[str, float]]:
    """The costs of those of a router's links that are up, and the usual delays learned so far.

    `usual` has each link that is driven, with its configured usual delay if it has one. `learned`
    and `before` are the last result, or what was saved of it.
    """
    settings = snapshot.settings.cost
    links = {
        each.link: each
        for view in snapshot.views_of(node)
        if (each := view.estimate).link in usual and each.up
    }
    prices = {name: snapshot.price(node, name) for name in links}
    learned = {name: seconds for name, seconds in learned.items() if name in usual}
    factors = {}
    for name, price in prices.items():
        if price is None or price.usual_delay_seconds is None:
            # After a restart, probes take some seconds to find the delay again.
            waiting = price and name in before and name in learned
            factors[name] = before[name].delay_factor if waiting else 1.0
            continue
        delay = price.usual_delay_seconds
        lower = settings.delay_change(learned.setdefault(name, delay), delay) < 0
        lasting = snapshot.now - price.usual_since >= _RELEARN_SECONDS
        if (lower and lasting) or learned[name] == price.corrects_seconds:
            learned[name] = delay
        normal = max(usual[name] or learned[name], _LEAST_DELAY_SECONDS)
        factors[name] = delay / normal if settings.delay_change(normal, delay) > 0 else 1.0
        # After a restart the same path is measured anew, and its noise must not change the cost.
        last = before[name].delay_factor if name in before else 1.0
        if min(last, factors[name]) > 1 and not settings.delay_change(last * normal, delay):
            factors[name] = last

    costs = {}
    for name, link in links.items():
        if not (link.cost_seconds and link.idle_cost_seconds):
            continue
        twins = [each for each in links if _are_twins(links, prices, name, each, settings)]
        factor = min(
            factors[each]
            for each in (name, *twins)
            if factors[name] <= factors[each] * settings.delay_change_ratio
        )
        idle = min(links[each].idle_cost_seconds or 0.0 for each in (name, *twins))
        measured, price = link.propagation_basis != "unknown", prices[name]
        if price and not (measured or price.packet_seconds):
            # Nothing is known of a tunnel whose probes go unanswered. Its idle cost is a stand-in.
            idle = 0.0
        costs[name] = LinkCost(link.cost_seconds, link.idle_cost_seconds, factor, measured, idle)
    return costs, learned


def _are_twins(
    links: Mapping[str, LinkEstimate],
    prices: Mapping[str, Price | None],
    one: str,
    other: str,
    settings: CostSettings,
) -> bool:
    """Whether two links differ only by the noise of measuring, or by their packets' sizes."""
    pair = links[one], links[other]
    delays = []
    for link in pair:
        price = prices[link.link]
        if price is None or link.propagation_basis != pair[0].propagation_basis:
            return False
        sending = price.packet_seconds * _FULL_PACKET_BYTES / price.packet_bytes
        path = price.usual_delay_seconds or (price.idle_cost_seconds or 0.0) - price.packet_seconds
        delays.append((path + sending, price.usual_delay_seconds is not None))
    (low, probed), (high, _) = sorted(delays)
    if not (probed or pair[0].propagation_basis == "measured"):
        return high <= low * (1 + 1e-9)
    if pair[0].peer == pair[1].peer:
        return not settings.delay_change(low, high)
    return high <= low * _TWIN_FACTOR
