"""The shares of a network's nodes, for every destination.

A node uses only next hops that are strictly nearer the destination than it is, so no packet can
return to it. All nodes must measure "nearer" alike. Where one engine keeps the shares of all nodes,
it goes by the marginal delays, which opens detours that lead away from the destination at first.
Otherwise it goes by the links' idle costs, which no load changes and no late message distorts.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.estimate import UnknownNameError
from estimator.report import quoted
from estimator.routes.edges import Edges, number_edges
from estimator.routes.graph import distances_from
from estimator.shares.links import believed_rate, idle_seconds, is_sound, weight_seconds
from estimator.shares.step import NextHops, Splits, step
from estimator.view import LinkView

# In a network of up to this many nodes, all own nodes have shares unless the settings name some.
MOST_NODES_BY_DEFAULT = 100
# Distances are whole nanoseconds, so that sums are exact and equal paths are equal on all daemons.
# A link that is stale or lossy adds the penalty, so a path with fewer of those always wins.
_LONGEST, _PENALTY, _OUT_OF_REACH = 2.0**38, 2.0**45, 2.0**60
# While nodes report for the first time, the known paths are detours. So the shares start again
# whenever the number of sound links has grown by this factor.
_GROWN = 1.1
_names = attrgetter("node", "link", "peer")


@dataclass(frozen=True)
class ShareTable:
    """The shares at one tick. `shares` has a row for each of `hops` and a column for each node."""

    kept: Collection[str] = ()
    # The node and the name of each link that leaves a node of `kept`.
    hops: Sequence[tuple[str, str]] = ()
    nodes: Sequence[str] = ()
    shares: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    # The column of each hop's peer.
    peers: Sequence[int] = ()

    def of(self, node: str) -> dict[str, dict[str, float]]:
        """For each destination in reach, the share of each link that has one."""
        if node not in self.kept:
            raise UnknownNameError(
                f"no shares are kept for node {quoted(node)}; a daemon keeps them for its own "
                f"nodes, and with over {MOST_NODES_BY_DEFAULT} nodes only for [shares] nodes"
            )
        rows = [row for row, hop in enumerate(self.hops) if hop[0] == node]
        own = self.shares[rows].T
        found: dict[str, dict[str, float]] = {}
        for (column, place), share in zip(
            np.argwhere(own).tolist(), own[own > 0].tolist(), strict=True
        ):
            found.setdefault(self.nodes[column], {})[self.hops[rows[place]][1]] = share
        return found

    def to_peers(self) -> dict[tuple[str, str], float]:
        """Each link's share of the traffic that is bound for its own peer."""
        shares = self.shares[np.arange(len(self.hops)), np.array(self.peers, int)]
        return dict(zip(self.hops, shares.tolist(), strict=True))

    def moved_since(self, earlier: "ShareTable") -> dict[str, Floats]:
        """For each node with links, the part of each destination's traffic that has changed links.

        The arrays are in the order of `nodes`. A destination that was out of reach has 1.
        """
        before = earlier.shares
        if self.hops != earlier.hops or self.nodes != earlier.nodes:
            places = _places(self.hops, earlier.hops), _places(self.nodes, earlier.nodes)
            before = np.pad(before, (0, 1))[np.ix_(*places)]
        names, starts = np.unique([node for node, _ in self.hops], return_index=True)
        gained = np.add.reduceat(np.maximum(self.shares - before, 0), starts)
        return dict(zip(names.tolist(), gained, strict=True))


class Shares:
    """Keeps the shares from one tick to the next."""

    def __init__(self) -> None:
        self._splits = Splits.unset(0, 0)
        # The node, name and peer of each row's link, and the node of each column.
        self._rows: Sequence[tuple[str, str, str | None]] = ()
        self._columns: Sequence[str] = ()
        self._sound_at_start = 0

    def update(
        self, links: Sequence[LinkView], own_nodes: Collection[str], named: Collection[str] | None
    ) -> ShareTable:
        """Take one step. `links` have their costs, and are in the order of their nodes."""
        if named is None:
            named = () if _are_too_many(links, own_nodes) else own_nodes
        if not (kept := frozenset(named).intersection(own_nodes) if named else frozenset()):
            self._renumber((), ())
            return ShareTable()
        edges = number_edges(links, own_nodes)
        estimates = [link.estimate for link in edges.links]
        rows = [row for row, each in enumerate(estimates) if each.node in kept]
        self._renumber([_names(estimates[row]) for row in rows], tuple(edges.numbers))
        if rows:
            self._step(edges, np.array(rows))
        hops = [(node, link) for node, link, _ in self._rows]
        return ShareTable(
            kept, hops, self._columns, self._splits.shares, edges.heads[rows].tolist()
        )

    def _renumber(self, rows: Sequence[tuple[str, str, str | None]], nodes: Sequence[str]) -> None:
        if rows != self._rows or nodes != self._columns:
            places = _places(rows, self._rows), _places(nodes, self._columns)
            self._splits, self._rows, self._columns = self._splits.renumbered(*places), rows, nodes

    def _step(self, edges: Edges, rows: Ints) -> None:
        """`rows` are the edges that leave a node whose shares are kept."""
        figures = [
            (idle_seconds(each), weight_seconds(each), not is_sound(each))
            for each in (link.estimate for link in edges.links)
        ]
        idle, marginal, faulty = np.array(figures).T
        fresh, rates, is_own = np.array(
            [
                (own.fresh, believed_rate(link.estimate, own.rate_bps), 1)
                if (own := link.sampled)
                else (0, 0, 0)
                for link in map(edges.links.__getitem__, rows.tolist())
            ]
        ).T
        _, owners = np.unique(edges.tails[rows], return_inverse=True)
        hops = NextHops(owners, np.bincount(owners, fresh)[owners] > 0, rates)
        keeps_all = len(rows) == len(edges.links) and is_own.all()
        # In a large network, distances are worked out only from the ends of those edges.
        is_whole = keeps_all or len(edges.numbers) <= MOST_NODES_BY_DEFAULT
        seen, own_rows = (np.s_[:], rows) if is_whole else (rows, np.s_[:])
        ends, places = np.unique([edges.tails[seen], edges.heads[seen]], return_inverse=True)
        tails, heads = places.reshape(2, -1)

        def distances(seconds: Floats) -> tuple[Floats, Floats]:
            whole = np.clip(np.rint(seconds * 1e9), 1, _LONGEST) + faulty * _PENALTY
            found = distances_from(ends, len(edges.numbers), edges.tails, edges.heads, whole)
            return np.minimum(found, _OUT_OF_REACH), whole[seen]

        def move(seconds: Floats) -> None:
            shortest, weights = distances(seconds)
            # The penalties that no path avoids are taken off, and a next hop may add none.
            unavoidable = np.floor(shortest / _PENALTY) * _PENALTY * (shortest < _OUT_OF_REACH)
            own_part = weights[:, None] - unavoidable[tails]
            usable = shortest[heads] + own_part < _PENALTY
            if keeps_all:
                used = usable & (self._splits.shares > 0)
                order = _longest_in_use(shortest, tails, heads, weights, used)
            else:
                order, _ = distances(idle)
            usable &= order[heads] < order[tails]
            if is_whole:
                shortest = _shortest_usable(shortest, tails, heads, weights, usable)
            by_hop = (shortest[heads] + own_part)[own_rows]
            self._splits = step(self._splits, hops, by_hop, usable[own_rows])

        sound = int(np.count_nonzero(faulty == 0))
        if sound > _GROWN * self._sound_at_start or not self._splits.shares.any():
            # Traffic starts on the idle network's best paths, where static routes would have it.
            self._splits, self._sound_at_start = Splits.unset(*self._splits.shares.shape), sound
            move(idle)
        move(marginal)


def _longest_in_use(
    shortest: Floats, tails: Ints, heads: Ints, weights: Floats, used: Bools
) -> Floats:
    """Each node's distance to each destination, by the longest path that has a share.

    By this measure every next hop in use is nearer, so none is dropped (as in Dial's Algorithm B).
    If some node has no next hop left, that destination starts again from the shortest paths.
    """
    hops, destinations = np.nonzero(used)
    width = shortest.shape[1]
    needed = ((shortest > 0) & (shortest < _OUT_OF_REACH)).ravel()
    needed[tails[hops] * width + destinations] = False
    whole = ~np.isin(destinations, np.flatnonzero(needed) % width)
    hops, destinations = hops[whole], destinations[whole]
    here, onward = tails[hops] * width + destinations, heads[hops] * width + destinations
    longest, weights = shortest.flatten(), weights[hops]
    while (longer := (by_hop := longest[onward] + weights) > longest[here]).any():
        np.maximum.at(longest, here[longer], by_hop[longer])
    return longest.reshape(shortest.shape)


def _shortest_usable(
    shortest: Floats, tails: Ints, heads: Ints, weights: Floats, usable: Bools
) -> Floats:
    """The distances over usable next hops alone.

    Without this, a neighbour whose own link is full would seem to have a way round it, back
    through the node that sends it the traffic.
    """
    starts = np.flatnonzero(np.diff(tails, prepend=-1))
    nodes, found = tails[starts], shortest.copy()
    lengths = np.where(usable, weights[:, None], np.inf)
    # The usable next hops form no loop, so a destination is settled once a round changes nothing.
    columns = np.arange(found.shape[1])
    while columns.size:
        before = found[:, columns]
        least = np.minimum.reduceat(before[heads] + lengths[:, columns], starts)
        least = np.where(least < np.inf, least, before[nodes])
        found[np.ix_(nodes, columns)] = least
        columns = columns[(least != before[nodes]).any(axis=0)]
    return found


def _are_too_many(links: Sequence[LinkView], own_nodes: Collection[str]) -> bool:
    names = set(own_nodes)
    for link in links:
        if len(names) > MOST_NODES_BY_DEFAULT:
            break
        names.update((link.estimate.node, link.estimate.peer or link.estimate.node))
    return len(names) > MOST_NODES_BY_DEFAULT


def _places(names: Sequence[object], earlier: Sequence[object]) -> list[int]:
    places: Mapping[object, int] = {name: place for place, name in enumerate(earlier)}
    return [places.get(name, -1) for name in names]
