"""The result of one tick. It never changes, so any thread may read it at any time."""

import bisect
import functools
from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter

from estimator.checks import check_argument
from estimator.costs import Prices, explain
from estimator.costs.link import Price
from estimator.estimate import Explanation, LinkDetail, LinkEstimate, LinkFailure, UnknownNameError
from estimator.released import ReleasedSnapshot
from estimator.report import Amount, quoted
from estimator.routes.by_class import check_class, class_names
from estimator.routes.edges import number_edges
from estimator.routes.network import Network
from estimator.routes.sweeps import Paths
from estimator.settings import Settings
from estimator.shares.network import Shares, ShareTable
from estimator.view import LinkView

_node = attrgetter("node")


class Snapshot(ReleasedSnapshot):
    """All links and routes as one tick worked them out. `Engine.tick` makes it.

    Attributes
    ----------
    now, ts : float
        The time of the tick on the engine's clock, and in Unix seconds.
    settings : Settings
    links : tuple of LinkEstimate
        The links, in the order of their nodes and names.
    own_nodes : tuple of str
        The nodes that report to this engine, as opposed to those learned from other daemons.
    failures : tuple of (node, link, traceback)
        The links whose figures could not be worked out. The traceback is text in the first tick in
        which a link fails, and None while it goes on failing.
    network : Network
        It answers route queries with `route`, `table` and `costs`.

    Examples
    --------
    >>> from estimator import Engine, decode_reports
    >>> (report,) = decode_reports(b'''{"node": "a", "ts": 1, "links": [{"link": "a-b", "peer": "b",
    ...     "lines": [{"line": "eth0", "rate_bps": 12e6, "queue_packets": 3}]}]}''')
    >>> engine = Engine()
    >>> engine.observe(report)
    >>> snapshot = engine.tick(5)
    >>> snapshot.links[0].link, snapshot.network.route("a", "b").path
    ('a-b', ('a', 'b'))
    """

    def __init__(
        self,
        *,
        now: float,
        ts: float,
        settings: Settings,
        links: Iterable[LinkView] = (),
        nodes: Iterable[str] = (),
        prices: Prices | None = None,
        shares: Shares | None = None,
        failures: Iterable[LinkFailure] = (),
    ) -> None:
        self.now, self.ts, self.settings = now, ts, settings
        self.own_nodes, self._prices = tuple(nodes), prices
        self.failures = tuple(failures)
        # Of two links with the same name, the later is kept.
        by_node: defaultdict[str, dict[str, LinkView]] = defaultdict(dict)
        for view in links:
            by_node[view.estimate.node][view.estimate.link] = view
        nodes_in_order = map(by_node.__getitem__, sorted(by_node))
        self.view_list = tuple(own[name] for own in nodes_in_order for name in sorted(own))
        self.links: tuple[LinkEstimate, ...] = tuple([view.estimate for view in self.view_list])
        self.share_table: ShareTable = (shares or Shares()).update(
            self.view_list, self.own_nodes, settings.shares.nodes if shares else ()
        )

    @functools.cached_property
    def views(self) -> dict[tuple[str, str], LinkView]:
        """The views of `view_list`, by the names of their node and link."""
        return {(view.estimate.node, view.estimate.link): view for view in self.view_list}

    @functools.cached_property
    def network(self) -> Network:
        """The routes over all links."""
        return Network(number_edges(self.view_list, self.own_nodes))

    @functools.cached_property
    def paths(self) -> Paths:
        """The same routes as `network`, for those who need very many of them."""
        return Paths(self.network.edges)

    def views_of(self, node: str) -> list[LinkView]:
        """The views of one node's links, in the order of their names."""
        start = bisect.bisect_left(self.links, node, key=_node)
        end = bisect.bisect_right(self.links, node, start, key=_node)
        return list(self.view_list[start:end])

    def link(self, node: str, link: str) -> LinkEstimate:
        """One link's estimate. An unknown link raises `UnknownNameError`."""
        return self._find(node, link).estimate

    def price(self, node: str, link: str) -> Price | None:
        """One link's cost with the reasons for it, or None if another daemon worked it out."""
        own = self._find(node, link).sampled
        return self._prices[own.slot] if own and self._prices else None

    def shares(self, node: str) -> dict[str, dict[str, float]]:
        """How the node splits its traffic: for each other node in reach, the share of each link.

        A destination's shares add up to 1, and a link without a share is left out. A node whose
        shares are not kept (see `ShareSettings`) raises `UnknownNameError`.
        """
        return self.share_table.of(node)

    def detail(
        self, node: str, link: str, *, add_bps: float = 0.0, class_name: str | None = None
    ) -> LinkDetail:
        """One link with its lines and its full distributions.

        Parameters
        ----------
        node, link : str
            The link's names. An unknown link raises `UnknownNameError`.
        add_bps : float
            If positive, the figures are predicted with this many more bits per second.
        class_name : str, optional
            The class that gets the extra traffic. The default is the present mix of classes. A
            class that the link does not have raises `UnknownNameError`.

        Returns
        -------
        LinkDetail
        """
        check_argument("add_bps", add_bps, Amount)
        view = self._find(node, link)
        check_class(class_name, class_names([view]))
        return view.detail(add_bps, class_name)

    def explain(self, node: str, link: str) -> Explanation:
        """One link's detail, with the samples and the policy's state behind its cost."""
        view = self._find(node, link)
        if view.sampled is None or self._prices is None:
            return Explanation(link=view.detail(), chosen_estimate=self.settings.estimate)
        return Explanation(
            link=view.detail(),
            chosen_estimate=self.settings.estimate,
            silent_seconds=self.now - view.sampled.heard,
            samples=view.sampled.samples(self.now),
            cost_policy=self.settings.cost.policy,
            **explain(self._prices[view.sampled.slot]),
        )

    def _find(self, node: str, link: str) -> LinkView:
        if (node, link) not in self.views:
            raise UnknownNameError(f"unknown link {quoted(link)} of node {quoted(node)}")
        return self.views[node, link]
