"""How fast an htb drains, which depends on which of its classes have packets waiting."""

from collections.abc import Collection, Mapping

from daemon.sources.qdisc.options import htb_class_rates
from daemon.sources.qdisc.queues import ROOT, Queue


def leaves_of(classes: list[Queue]) -> list[Queue]:
    parents = {each.parent for each in classes}
    return [each for each in classes if each.handle not in parents]


def drain_rate(classes: list[Queue], busy: Collection[int], caps: Mapping[int, float]) -> float:
    """What the `busy` leaves send together. `caps` are the rates of shapers under leaves."""
    children: dict[int, list[Queue]] = {}
    for each in classes:
        children.setdefault(each.parent, []).append(each)

    def rates(node: Queue) -> tuple[float, float]:
        """What it sends unaided, and what it would if its parent lent without end."""
        rate, ceiling = htb_class_rates(node.options)
        if node.handle not in children:
            cap = caps.get(node.handle, ceiling) if node.handle in busy else 0.0
            return min(rate, cap), min(ceiling, cap)
        below = [rates(child) for child in children[node.handle]]
        assured, wanted = sum(each[0] for each in below), sum(each[1] for each in below)
        # Children get their assured rates even if those add up to more than the parent's.
        return max(assured, min(rate, wanted)), max(assured, min(ceiling, wanted))

    # A class at the top has nobody to borrow from.
    return sum(rates(top)[0] for top in children.get(ROOT, ()))
