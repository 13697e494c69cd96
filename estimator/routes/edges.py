"""Numbers the nodes, and the links that have a peer and a cost and are not down."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from estimator.arrays import Floats, Ints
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


def number_edges(links: Collection[LinkView], nodes: Iterable[str]) -> Edges:
    """Make the edges of these links. `nodes` are numbered too, even if no link touches them."""
    estimates = [link.estimate for link in links]
    names = {*nodes, *[each.node for each in estimates], *[each.peer for each in estimates]}
    numbers = {name: number for number, name in enumerate(sorted(filter(None, names)))}
    carries = [
        bool(each.peer and each.peer != each.node and each.cost_seconds and each.status != "down")
        for each in estimates
    ]
    usable = list(compress(estimates, carries))
    return Edges(
        numbers,
        tuple(compress(links, carries)),
        with_classes=[link for link in links if link.estimate.classes],
        tails=np.array([numbers[each.node] for each in usable], dtype=np.int64),
        heads=np.array([numbers[each.peer or ""] for each in usable], dtype=np.int64),
        costs=np.array([each.cost_seconds for each in usable], dtype=float),
        stale=np.array([each.status == "stale" for each in usable], dtype=float),
    )
