"""Queries for many cheapest paths at once, such as the rows of a cost map."""

from collections.abc import Callable

import numpy as np

from estimator.arrays import Floats
from estimator.delay.distribution import LEVELS, in_series
from estimator.routes.network import Network
from estimator.view import LinkView


class Paths(Network):
    """The same paths as a `Network` gives, with a separate cache of shortest-path trees.

    A sweep over all nodes therefore does not evict the trees that single route queries use.
    Rows have a column for each of `nodes`, and NaN where there is no path.
    """

    def column(self, node: str) -> int | None:
        """The node's column in every row, or None if the node is unknown."""
        return self._numbers.get(node)

    def links(self, source: str, target: str) -> list[LinkView] | None:
        """The links of the cheapest path, or None if there is no path."""
        edges = self._by_cost.path(self._number(source), self._number(target))
        return None if edges is None else [self._links[edge] for edge in edges]

    def delay_quantile(self, source: str, target: str, level: float) -> float:
        """A quantile of the packet delay along the path in seconds, at one of `LEVELS`, or NaN."""
        links = self.links(source, target) or []
        parts = [link.delays for link in links if link.delays is not None]
        if not links or len(parts) < len(links):
            return np.nan
        return float(in_series(parts).quantiles[LEVELS.tolist().index(level)])

    def cost_row(self, source: str) -> Floats:
        """The cost in seconds from the source to each node."""
        return self._by_cost.costs(self._by_cost.distances(self._number(source)))

    def of_links(self, figure: Callable[[LinkView], float | None]) -> Floats:
        """One figure of each link, as `sums` takes them."""
        return np.array([figure(link) for link in self._links], dtype=float)

    def sums(self, source: str, figures: Floats) -> Floats:
        """The sum of the links' figures along the path to each node."""
        start = self._number(source)
        reached, last_edges = self._by_cost.last_edges(start)
        sums, above = np.full(len(self.nodes), np.nan), np.full(len(self.nodes), start)
        sums[start], sums[reached] = 0, figures[last_edges]
        above[reached] = self.edges.tails[last_edges]
        # This is pointer jumping: each round doubles the number of links that a sum covers.
        while (above != start).any():
            sums, above = sums + sums[above], above[above]
        return sums
