"""The journal's entries, each with its reason as a sentence in an operator's words and figures."""

import bisect
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from daemon.common.ports import Change
from daemon.common.units import format_rate, format_seconds
from daemon.outputs.journal.routes import Hop, Move, Route, path_of
from daemon.outputs.link_warnings import advice
from estimator import Graph, LinkEstimate, Snapshot, quoted

# These are in the order of their nodes and names, as in a snapshot.
Links = Sequence[LinkEstimate]
Shares = Mapping[str, Mapping[str, float]]
Value = str | float | None

# Every other kind of change moves traffic, or in a dry run would.
KINDS_THAT_MOVE_NOTHING = ("outcome", "status", "cost", "warning", "summary")

_NAMES_PER_LIST = 5
_name = attrgetter("node", "link")
_WHAT_CHANGED = {
    "route": "a route",
    "share": "the shares",
    "router_cost": "a router's cost",
    "kernel_route": "a kernel route",
    "kernel_weights": "the kernel's weights",
    "kernel_flows": "the paths of busy flows",
}


class Traffic(NamedTuple):
    """What a node's links carry together. What is unknown is None."""

    delivered_bps: float | None
    delay_seconds: float | None
    loss: float | None


class Tick:
    """Describes the differences between a snapshot's links and those of the tick before."""

    def __init__(self, snapshot: Snapshot, before: Links, *, dry_run: bool) -> None:
        self._snapshot, self._before, self._after = snapshot, before, snapshot.links
        self._dry_run = dry_run

    def status(self, old: LinkEstimate | None, new: LinkEstimate) -> Change:
        state = {
            "ok": "is ok again",
            "overloaded": "is offered more than it can carry",
            "stale": "has stopped reporting, and keeps its last cost",
            "down": f"is down, because {_why_down(new)}",
        }[new.status]
        if figures := _figures(new):
            state += f", with {figures}"
        elif old and (figures := _figures(old)):
            state += f". Before, it had {figures}"
        reason = f"{named(new.link)} {state}."
        return self._change(
            "status", new.node, new.link, old.status if old else None, new.status, reason
        )

    def forgotten(self, old: LinkEstimate) -> Change:
        silence = format_seconds(self._snapshot.settings.silence_limit_seconds)
        reason = f"{named(old.link)} is forgotten, after a silence of {silence} or more."
        return self._change("status", old.node, old.link, old.status, None, reason)

    def warning(self, link: LinkEstimate, warning: str) -> Change:
        figures = f", with {text}" if (text := _figures(link)) else ""
        if warning not in link.warnings:
            reason = f"{named(link.link)} no longer has {warning}{figures}."
            return self._change("warning", link.node, link.link, warning, None, reason)
        help_text = advice(warning, self._snapshot.views[link.node, link.link].similar_node)
        reason = f"{named(link.link)} has {warning}{figures}. {help_text}"
        return self._change("warning", link.node, link.link, None, warning, reason)

    def cost(self, old: LinkEstimate, new: LinkEstimate) -> Change:
        costs = old.cost_seconds, new.cost_seconds
        amounts = " to ".join(map(format_seconds, costs))
        reason = f"{named(new.link)}: cost {amounts}, because {self._why_cost(new)}."
        return self._change("cost", new.node, new.link, *costs, reason)

    def route(self, move: Move) -> Change | None:
        """None if the route only appears with a link that is new, as all do at the start."""
        cause = max(sorted(move.before ^ move.after), key=self._size_of_change)
        if not move.before and not find_link(self._before, cause[:2]):
            return None
        source, many = move.source, len(move.targets) > 1
        before, after = _route_text(move, move.before), _route_text(move, move.after)
        if not move.after:
            event = "are lost" if many else "is lost"
        elif not move.before:
            event = f"{'are' if many else 'is'} back, over {after}"
        else:
            event = f"{'would move' if self._dry_run else 'moved'} from {before} to {after}"
            if move.after < move.before:
                event += ", which splits equal-cost multipath"
        subject = f"The route{'s' * many} from {named(source)} to {listed(move.targets)}"
        reason = f"{subject} {event}, because {self._why_route(source, cause)}."
        link = cause.link if cause.node == source else None
        return self._change("route", source, link, before, after, reason)

    def shares(
        self, node: str, targets: Iterable[str], before: Shares, after: Shares
    ) -> Iterator[Change]:
        """One change for all the targets whose traffic mostly left one link for one other."""
        groups: dict[tuple[str, str], list[str]] = defaultdict(list)
        for target in targets:
            if (old := before.get(target)) and (new := after.get(target)):
                links = sorted(
                    {*old, *new}, key=lambda name: (new.get(name, 0) - old.get(name, 0), name)
                )
                groups[links[0], links[-1]].append(target)
        for (giver, taker), group in groups.items():
            splits = [
                _joined(f"{share:.0%} on {named(name)}" for name, share in each[group[0]].items())
                for each in (before, after)
            ]
            ways = (self._way(node, name, group[0]) for name in (giver, taker))
            reason = (
                f"The shares from {named(node)} to {listed(group)}"
                f" {'would go' if self._dry_run else 'went'} from {splits[0]} to {splits[1]}."
                f" On the way to {named(group[0])}, {', while '.join(ways)}."
            )
            yield self._change("share", node, giver, splits[0], splits[1], reason)

    def left_out(self, counts: Mapping[str, int]) -> Change:
        reason = f"Too much changed at once, so the journal left out {counted(counts)}."
        return self._change("summary", "", None, None, sum(counts.values()), reason)

    def _change(
        self, kind: str, node: str, link: str | None, before: Value, after: Value, reason: str
    ) -> Change:
        return Change(
            ts=self._snapshot.ts,
            kind=kind,
            node=node,
            link=link,
            before=before,
            after=after,
            reason=reason,
        )

    @cached_property
    def _by_marginal_delay(self) -> Graph:
        edges = self._snapshot.network.edges
        weights = np.array([_marginal(each.estimate) for each in edges.links])
        return Graph(len(edges.numbers), edges.tails, edges.heads, weights, edges.stale)

    def _way(self, node: str, name: str, target: str) -> str:
        """Shares follow the whole way's marginal delay, so the cause may be on a later link."""
        first, edges = find_link(self._after, (node, name)), self._snapshot.network.edges
        if first is None or not first.up:
            return f"{named(name)} is {first.status if first else 'forgotten'}"
        ends = edges.numbers[first.peer or node], edges.numbers[target]
        if (onward := self._by_marginal_delay.path(*ends)) is None:
            return f"{named(name)} no longer leads there"
        links = [first, *(edges.links[edge].estimate for edge in onward)]
        total, worst = sum(map(_marginal, links)), max(links, key=_marginal)
        text = f"{named(name)} gives a marginal delay of {format_seconds(total)}"
        notes = [f"{_percent(worst.loss)} loss"] if worst.loss else []
        if worst is not first:
            place = f"on {named(worst.link)} at {named(worst.node)}"
            notes = [f"{_joined([format_seconds(_marginal(worst)), *notes])} {place}"]
        return f"{text} ({notes[0]})" if notes else text

    def _why_cost(self, link: LinkEstimate) -> str:
        if link.learned:
            return "the daemon that measures it says so"
        price = self._snapshot.price(link.node, link.link)
        return (
            price.reason if price and price.reason else f"it has {_figures(link) or 'no figures'}"
        )

    def _size_of_change(self, hop: Hop) -> tuple[bool, float]:
        """A link that came, went or fell silent outweighs any change of cost."""
        old, new = find_link(self._before, hop[:2]), find_link(self._after, hop[:2])
        if not (old and new and old.cost_seconds and new.cost_seconds):
            return True, 0
        same = (old.up, old.peer) == (new.up, new.peer)
        return not same, abs(new.cost_seconds - old.cost_seconds)

    def _why_route(self, source: str, hop: Hop) -> str:
        old, new = find_link(self._before, hop[:2]), find_link(self._after, hop[:2])
        name = named(hop.link) + ("" if hop.node == source else f" at {named(hop.node)}")
        if new is None:
            return f"{name} is forgotten"
        cost = format_seconds(new.cost_seconds)
        if new.status == "down":
            return f"{name} is down: {_why_down(new)}"
        if old is None or old.peer != new.peer:
            return f"{name} is new, at a cost of {cost}"
        if (old.up, bool(old.cost_seconds)) != (new.up, bool(new.cost_seconds)):
            return f"{name} {'is back' if new.up else 'has stopped reporting'}, at a cost of {cost}"
        verb = "rose" if (new.cost_seconds or 0) > (old.cost_seconds or 0) else "fell"
        amounts = f"from {format_seconds(old.cost_seconds)} to {cost}"
        return f"the cost of {name} {verb} {amounts}: {self._why_cost(new)}"


def outcome(change: Change, before: Traffic, after: Traffic, ts: float) -> Change:
    """What became of the traffic of the node at which `change` moved some."""
    parts = (
        ("throughput", format_rate, before.delivered_bps, after.delivered_bps),
        ("delay", format_seconds, before.delay_seconds, after.delay_seconds),
        ("loss", _percent, before.loss, after.loss),
    )
    figures = []
    for name, text, *values in parts:
        old, new = ("unknown" if each is None else text(each) for each in values)
        figures.append(
            f"its {name} " + (f"stayed {old}" if old == new else f"went from {old} to {new}")
        )
    what = _WHAT_CHANGED.get(change.kind, change.kind)
    what += f" on {named(change.link)}" if change.link else ""
    return Change(
        ts=ts,
        kind="outcome",
        node=change.node,
        link=change.link,
        before=before.delivered_bps,
        after=after.delivered_bps,
        reason=f"{ts - change.ts:.0f} s after node {named(change.node)} changed {what},"
        f" {_joined(figures)}.",
    )


def summary(seconds: float, counts: Mapping[str, int]) -> str:
    """Such as "in 24 hours, 3 changes (1 route, 2 router_cost) to routing, and 2 other entries"."""
    moving = {kind: n for kind, n in counts.items() if kind not in KINDS_THAT_MOVE_NOTHING}
    units = (2 * 86_400, 86_400, "days"), (7200, 3600, "hours"), (120, 60, "minutes")
    size, unit = next((each[1:] for each in units if seconds >= each[0]), (1, "seconds"))
    others = sum(counts.values()) - sum(moving.values())
    besides = f", and {others} other {'entry' if others == 1 else 'entries'}" * bool(others)
    return f"in {seconds / size:.0f} {unit}, {counted(moving)} to routing{besides}"


def find_link(links: Links, name: tuple[str, str]) -> LinkEstimate | None:
    place = bisect.bisect_left(links, name, key=_name)
    return links[place] if place < len(links) and _name(links[place]) == name else None


def counted(counts: Mapping[str, int]) -> str:
    """Such as "3 changes (2 cost, 1 route)"."""
    total = sum(counts.values())
    kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(counts.items()))
    return f"{total} change{'s' * (total != 1)}" + (f" ({kinds})" if total else "")


def named(name: str) -> str:
    """The name, in quotes if it could be taken for a part of the sentence or break its line."""
    return name if re.fullmatch(r"[\w./:@-]{1,80}", name) else quoted(name)


def listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_PER_LIST
    return _joined([*map(named, names[:_NAMES_PER_LIST]), *[f"{more} more"] * (more > 0)])


def _joined(parts: Iterable[str]) -> str:
    *rest, last = [*parts] or [""]
    return f"{', '.join(rest)} and {last}" if rest else last


def _marginal(link: LinkEstimate) -> float:
    return link.marginal_delay_seconds or link.cost_seconds or 0.0


def _percent(share: float | None) -> str:
    return f"{float(f'{100 * (share or 0):.2g}'):g}%"


def _figures(link: LinkEstimate) -> str:
    figures = []
    if link.delay_seconds is not None:
        figures.append(f"a delay of {format_seconds(link.delay_seconds)}")
    if link.utilization is not None:
        figures.append(f"a load of {link.utilization:.0%}")
    elif link.throughput_bps is not None:
        figures.append(f"a load of {format_rate(link.throughput_bps)}")
    if link.loss is not None:
        figures.append(f"{_percent(link.loss)} loss")
    return _joined(figures)


def _why_down(link: LinkEstimate) -> str:
    if "probes_unsent" in link.warnings:
        return "the host refuses to send its probes"
    return "its probes get no answer" if "hidden_loss" in link.warnings else "no line is up"


def _route_text(move: Move, route: Route) -> str | None:
    """The nodes of one path, and the links by which this route differs from the other one."""
    if not route:
        return None
    nodes = " -> ".join(
        map(named, [move.source, *(hop.peer for hop in path_of(route, move.source))])
    )
    differing = move.before ^ move.after
    forks = {hop.node for hop in differing} - {hop.peer for hop in differing}
    links = sorted(hop.link for hop in route if hop.node in forks)
    return f"{nodes} (by {listed(links)})" if links else nodes
