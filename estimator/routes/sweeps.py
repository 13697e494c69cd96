"""Queries for many cheapest paths at once, such as the rows of a cost map."""

from collections.abc import Callable, Iterator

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
        """One figure of each link, as `sum_row` takes them."""
        return np.array([figure(link) for link in self._links], dtype=float)

    def sum_row(self, source: str, figures: Floats) -> Iterator[Floats | None]:
        """Sum the links' figures along each path. It yields None to pause, and the row last."""
        graph, start = self._by_cost, self._number(source)
        distances = graph.distances(start)
        at_heads = distances[graph.heads]
        shortest = np.isfinite(at_heads) & (distances[graph.tails] + graph.weights == at_heads)
        reached, first, ways = np.unique(graph.heads[shortest], True, return_counts=True)
        last_edges = np.flatnonzero(shortest)[first]
        # Of equally cheap paths, it has to be the one that a route query gives.
        for index in np.flatnonzero(ways > 1).tolist():
            edges = graph.path(start, int(reached[index]))
            assert edges
            last_edges[index] = edges[-1]
            yield None
        sums, above = np.full(len(self.nodes), np.nan), np.full(len(self.nodes), start)
        sums[start], sums[reached], above[reached] = 0, figures[last_edges], graph.tails[last_edges]
        # This is pointer jumping: each round doubles the number of links that a sum covers.
        while (above != start).any():
            sums, above = sums + sums[above], above[above]
        yield sums
