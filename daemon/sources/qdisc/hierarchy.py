"""The rate of an htb or hfsc as a whole, and what it gives to each of its leaf classes.

These follow from the settings alone, so they do not change with the traffic.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from daemon.sources.qdisc.framing import NO_FRAMING, Framing
from daemon.sources.qdisc.options import hfsc_class, htb_class
from daemon.sources.qdisc.qdiscs import ROOT, TrafficClass


class Service(NamedTuple):
    """What a scheduler gives to one class. The fields are those of `QueueState`."""

    priority: int | None = None
    share: float | None = None
    assured_bps: float | None = None
    ceiling_bps: float = math.inf


class Hierarchy(NamedTuple):
    # Infinite if some traffic is not limited.
    rate_bps: float
    framing: Framing
    # By class handle.
    leaves: dict[int, Service]


def htb_hierarchy(classes: list[TrafficClass]) -> Hierarchy:
    """A class gets its `rate`, and borrows up to its `ceil` while an ancestor has some to spare."""
    settings = {each.handle: htb_class(each.options) for each in classes}
    children = _children(classes)

    def assured(handle: int) -> float:
        # Children get their own rates even if those add up to more than their parent's.
        return max(settings[handle].rate_bps, sum(map(assured, children.get(handle, ()))))

    leaves = {}
    for path in _paths(children):
        own = settings[path[-1]]
        ceiling = 0.0
        # From the top down. A class at the top has no lender, so its `ceil` has no effect.
        for handle in path:
            ceiling = min(max(settings[handle].rate_bps, ceiling), settings[handle].ceiling_bps)
        leaves[path[-1]] = Service(own.priority, own.quantum, own.rate_bps, ceiling)
    tops = children[ROOT]
    return Hierarchy(sum(map(assured, tops)), settings[tops[0]].framing, leaves)


def hfsc_hierarchy(classes: list[TrafficClass]) -> Hierarchy:
    """A class is assured its real-time rate. The rest is shared, within the upper limits."""
    settings = {each.handle: hfsc_class(each.options) for each in classes}
    children = _children(classes)

    def rates(handle: int) -> tuple[float, float]:
        """The real-time rate of the leaves under a class, and the most that they can all send."""
        own = settings[handle]
        if handle in children:
            below = [rates(child) for child in children[handle]]
            real_time, most = sum(each[0] for each in below), sum(each[1] for each in below)
        else:
            real_time, most = own.real_time_bps, math.inf if own.link_share_bps else 0.0
        return real_time, max(real_time, min(most, own.upper_limit_bps or math.inf))

    leaves = {}
    for path in _paths(children):
        own = settings[path[-1]]
        # The qdisc makes the class at the top for itself. It has no curve, and carries nothing.
        if len(path) > 1:
            limit = min(settings[handle].upper_limit_bps or math.inf for handle in path)
            leaves[path[-1]] = Service(
                share=own.link_share_bps or None,
                assured_bps=own.real_time_bps or None,
                ceiling_bps=max(own.real_time_bps, limit if own.link_share_bps else 0.0),
            )
    return Hierarchy(rates(children[ROOT][0])[1] or math.inf, NO_FRAMING, leaves)


def _children(classes: list[TrafficClass]) -> dict[int, list[int]]:
    children: dict[int, list[int]] = {}
    for each in classes:
        children.setdefault(each.parent, []).append(each.handle)
    return children


def _paths(children: dict[int, list[int]], parent: int = ROOT) -> Iterator[tuple[int, ...]]:
    """For each leaf, the handles from the top class down to it."""
    for handle in children[parent]:
        if handle in children:
            yield from ((handle, *below) for below in _paths(children, handle))
        else:
            yield (handle,)
