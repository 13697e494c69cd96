"""Numbers the nodes, and the links that have a peer and a cost and are not down."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.steps import Steps, chunks
from estimator.view import LinkView


@dataclass(frozen=True)
class Edges:
    """The edges of the graph. Each array has one element for each of `links`.

    `numbers` gives each node's number, in the order of their names. An edge leads from its tail to
    its head.
    """

    numbers: Mapping[str, int]
    links: Sequence[LinkView]
    # All links that have classes, also those that carry no route.
    with_classes: Sequence[LinkView]
    tails: Ints
    heads: Ints
    costs: Floats
    stale: Floats


def number_edges(links: Collection[LinkView], nodes: Iterable[str]) -> Steps[Edges]:
    """Make the edges of these links. `nodes` are numbered too, even if no link touches them."""
    names: set[str | None] = set(nodes)
    usable: list[LinkView] = []
    with_classes: list[LinkView] = []
    for chunk in chunks(links):
        for link in chunk:
            each = link.estimate
            names.add(each.node)
            names.add(each.peer)
            if each.peer not in (None, each.node) and each.cost_seconds and each.status != "down":
                usable.append(link)
            if each.classes:
                with_classes.append(link)
        yield
    numbers = {name: number for number, name in enumerate(sorted(filter(None, names)))}
    tables = [np.empty((4, 0))]
    for chunk in chunks(usable):
        yield
        estimates = [link.estimate for link in chunk]
        columns = (
            [numbers[each.node] for each in estimates],
            [numbers[each.peer or ""] for each in estimates],
            [each.cost_seconds for each in estimates],
            [each.status == "stale" for each in estimates],
        )
        tables.append(np.array(columns, dtype=float))
    tails, heads, costs, stale = np.hstack(tables)
    ends = tails.astype(np.int64), heads.astype(np.int64)
    return Edges(numbers, usable, with_classes, *ends, costs, stale)
