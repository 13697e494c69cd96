"""Compares each snapshot with the one before, and gives the changes that are worth keeping."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean

import numpy as np

from daemon.common.ports import Change
from daemon.outputs.journal.reasons import (
    KINDS_THAT_MOVE_NOTHING,
    Links,
    Tick,
    Traffic,
    outcome,
)
from daemon.outputs.journal.routes import RouteTracker
from estimator import LinkEstimate, ShareTable, Snapshot

# The most important first. Kinds that outputs record, such as `router_cost`, come before all these.
_KINDS = ("route", "outcome", "status", "cost", "warning", "share")
# The journal takes this many changes at once, and then this many a second.
_BURST, _PER_SECOND = 2000, 1.0
_SUMMARY_SECONDS = _OUTCOME_SECONDS = 60.0
_LARGE_SHARE = 0.25
# With more nodes of its own than this, only the routes of `[shares] nodes` are followed.
_MOST_SOURCES = 100


class Budget:
    """A token bucket that lets the most important changes through, and counts the others."""

    def __init__(self, burst: int, per_second: float) -> None:
        self._burst, self._per_second = burst, per_second
        self._tokens, self._filled_at, self._summed_at = 0.0, -math.inf, -math.inf
        self._left_out: Counter[str] = Counter()

    def admit(self, changes: Sequence[Change], now: float) -> list[Change]:
        earned = abs(now - self._filled_at) * self._per_second
        self._tokens, self._filled_at = min(self._tokens + earned, self._burst), now
        ranks = [_KINDS.index(each.kind) if each.kind in _KINDS else -1 for each in changes]
        order, room = sorted(range(len(changes)), key=ranks.__getitem__), int(self._tokens)
        self._tokens -= len(order[:room])
        self._left_out.update(changes[place].kind for place in order[room:])
        return [changes[place] for place in sorted(order[:room])]

    def take_left_out(self, now: float) -> Counter[str] | None:
        """How many of each kind were not admitted. It answers at most once a minute."""
        if not self._left_out or abs(now - self._summed_at) < _SUMMARY_SECONDS:
            return None
        left_out, self._left_out, self._summed_at = self._left_out, Counter(), now
        return left_out


@dataclass
class _Awaited:
    """A change that moved traffic, with its node's traffic before it and at the ticks since."""

    change: Change
    now: float
    before: Traffic
    after: list[Traffic] = field(default_factory=list)


class History:
    """In a dry run no traffic moves, so a route "would move" and nothing has an outcome."""

    def __init__(self, *, dry_run: bool = False) -> None:
        self.dry_run = dry_run
        # These count the changes that the budget left out too.
        self.counts: Counter[str] = Counter()
        self.route_changes: dict[str, int] = {}
        self._links: Links = ()
        self._routes, self._budget = RouteTracker(), Budget(_BURST, _PER_SECOND)
        self._told_shares: ShareTable | None = None
        self._awaited: dict[tuple[float, str], _Awaited] = {}

    def follow(self, snapshot: Snapshot) -> list[Change]:
        """The changes since the snapshot of the last call."""
        before, self._links = self._links, snapshot.links
        tick = Tick(snapshot, before, dry_run=self.dry_run)
        changes = [
            *self._of_links(tick, before),
            *self._of_routes(tick, snapshot),
            *self._of_shares(tick, snapshot),
            *self._outcomes(snapshot),
        ]
        kept = self.admit(changes, snapshot)
        if left_out := self._budget.take_left_out(snapshot.now):
            kept.append(tick.left_out(left_out))
        return kept

    def admit(self, changes: Sequence[Change], snapshot: Snapshot) -> list[Change]:
        """Those of the changes that there is room for. `snapshot` has the figures behind them."""
        self.counts.update(each.kind for each in changes)
        kept = self._budget.admit(changes, snapshot.now)
        nodes = {node for _, node in self._awaited}
        for change in () if self.dry_run else kept:
            key = snapshot.now, change.node
            # Shares move in many steps, which have one outcome together.
            is_told = change.node in nodes if change.kind == "share" else key in self._awaited
            if change.kind not in KINDS_THAT_MOVE_NOTHING and not is_told:
                self._awaited[key] = _Awaited(change, snapshot.now, _traffic(snapshot, change.node))
                nodes.add(change.node)
        return kept

    def _of_links(self, tick: Tick, before: Links) -> Iterator[Change]:
        """A link that another daemon measures is left to the journal of that daemon."""
        for old, new in _paired(before, self._links):
            if new is None or new.learned:
                if old and not (new or old.learned):
                    yield tick.forgotten(old)
                continue
            if new.status != (old.status if old else "ok"):
                yield tick.status(old, new)
            if new.warnings != (old_warnings := old.warnings if old else ()):
                for warning in sorted({*old_warnings} ^ {*new.warnings}):
                    yield tick.warning(new, warning)
            # A link that goes down loses its cost, which the change of status has told.
            if old and old.cost_seconds and new.cost_seconds not in (None, old.cost_seconds):
                yield tick.cost(old, new)

    def _of_routes(self, tick: Tick, snapshot: Snapshot) -> Iterator[Change]:
        sources = _sources(snapshot)
        counts = {node: self.route_changes.get(node, 0) for node in sources}
        for move in self._routes.moves(snapshot, sources):
            if change := tick.route(move):
                counts[move.source] += 1
                yield change
        self.route_changes = counts

    def _of_shares(self, tick: Tick, snapshot: Snapshot) -> Iterator[Change]:
        """Shares move a little at each tick, so they are compared with those last told."""
        table, told = snapshot.share_table, self._told_shares
        self._told_shares = table
        if not (table.hops and told and told.hops):
            return
        large = {node: moved >= _LARGE_SHARE for node, moved in table.moved_since(told).items()}
        if (table.hops, table.nodes) == (told.hops, told.nodes):
            renewed = np.array([large[node] for node, _ in table.hops])
            self._told_shares = replace(table, shares=np.where(renewed, table.shares, told.shares))
        for node, columns in large.items():
            if columns.any() and node in told.kept:
                targets = [table.nodes[column] for column in np.flatnonzero(columns).tolist()]
                yield from tick.shares(node, targets, told.of(node), table.of(node))

    def _outcomes(self, snapshot: Snapshot) -> Iterator[Change]:
        """The first half of the wait is left to routers and to TCP, and the second is averaged."""
        for key, awaited in list(self._awaited.items()):
            age = snapshot.now - awaited.now
            if age > _OUTCOME_SECONDS / 2:
                awaited.after.append(_traffic(snapshot, awaited.change.node))
            if age >= _OUTCOME_SECONDS:
                del self._awaited[key]
                after = Traffic(*map(_mean_of_known, zip(*awaited.after, strict=True)))
                yield outcome(awaited.change, awaited.before, after, snapshot.ts)


def _paired(
    before: Links, after: Links
) -> Iterator[tuple[LinkEstimate | None, LinkEstimate | None]]:
    """Each link's estimates at two ticks. A merge is far quicker than a table of their names."""
    earlier = iter(before)
    old = next(earlier, None)
    for new in after:
        while old and (old.node, old.link) < (new.node, new.link):
            yield old, None
            old = next(earlier, None)
        if old and old.link == new.link and old.node == new.node:
            yield old, new
            old = next(earlier, None)
        else:
            yield None, new
    yield from ((each, None) for each in (old, *earlier) if each)


def _sources(snapshot: Snapshot) -> Sequence[str]:
    own = sorted(snapshot.own_nodes)
    return own if len(own) <= _MOST_SOURCES else sorted(snapshot.share_table.kept)


def _traffic(snapshot: Snapshot, node: str) -> Traffic:
    """The node's links together. Delay and loss are means over their packets."""
    links = [view.estimate for view in snapshot.views_of(node) if view.estimate.up]
    delivered = [
        each.throughput_bps * (1 - (each.hidden_loss or 0))
        for each in links
        if each.throughput_bps is not None
    ]
    delay = _mean_over_packets([(each.delay_seconds, each.throughput_pps) for each in links])
    loss = _mean_over_packets([(each.loss, _offered_pps(each)) for each in links])
    return Traffic(sum(delivered) if delivered else None, delay, loss)


def _offered_pps(link: LinkEstimate) -> float | None:
    """The packets that were sent, and those that the local queue dropped."""
    passed = 1 - (link.loss or 0)
    if link.throughput_pps is None or not passed:
        return link.throughput_pps
    return link.throughput_pps * (1 - (link.hidden_loss or 0)) / passed


def _mean_over_packets(figures: list[tuple[float | None, float | None]]) -> float | None:
    """Each figure comes with its link's packets per second. Without any, all count the same."""
    known = [(value, packets or 0.0) for value, packets in figures if value is not None]
    values, weights = [value for value, _ in known], [packets for _, packets in known]
    return fmean(values, weights if any(weights) else None) if known else None


def _mean_of_known(values: Iterable[float | None]) -> float | None:
    return _mean_over_packets([(value, None) for value in values])
