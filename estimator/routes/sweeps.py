"""The links of the cheapest paths, for those who want many paths but not all their figures."""

from collections.abc import Callable, Iterator

import numpy as np

from estimator.arrays import Floats
from estimator.delay.distribution import LEVELS, in_series
from estimator.routes.network import Network
from estimator.view import LinkView


class Paths(Network):
    """The snapshot's own paths. A sweep over these leaves its cached searches in place.

    Rows have a column for each of `nodes`, and NaN where there is no path.
    """

    def column(self, node: str) -> int | None:
        return self._numbers.get(node)

    def links(self, source: str, target: str) -> list[LinkView] | None:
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
        return self._by_cost.costs(self._by_cost.distances(self._number(source)))

    def of_links(self, figure: Callable[[LinkView], float | None]) -> Floats:
        return np.array([figure(link) for link in self._links], dtype=float)

    def sum_row(self, source: str, figures: Floats) -> Iterator[Floats | None]:
        """Steps, of which the last is the sums of `of_links` along the paths."""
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
        # Each round doubles the number of links that a sum covers.
        while (above != start).any():
            sums, above = sums + sums[above], above[above]
        yield sums
