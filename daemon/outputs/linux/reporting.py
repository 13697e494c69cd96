"""What the operator and the engine are told: log lines, the journal's entries, and a status."""

import logging
import socket
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from daemon.common.ports import Change, Recorder
from daemon.common.units import format_seconds
from daemon.config import Config
from daemon.outputs.linux import host, kernel
from daemon.outputs.linux.choice import Choice, is_transit
from daemon.outputs.linux.kernel import Destination
from daemon.outputs.linux.links import Link, own_node
from daemon.outputs.linux.split import Split
from estimator import quoted

# A share must move this far from where it was last recorded to be recorded again.
_LARGE_SHARE = 0.25
_PREFIXES_NAMED = 3
_NOT_CHOSEN = "the main table, the measured links or the config no longer give a choice of links"

log = logging.getLogger(__name__)


class Status(NamedTuple):
    node: str = ""
    problem: str | None = None
    routes: int = 0
    over_limit: int = 0
    # Each link's mean share of the routes that it is in.
    shares: Mapping[str, float] = {}
    moves: Mapping[str, int] = {}
    multipath: Collection[frozenset[str]] = ()
    under_shares: Collection[str] = ()


class _Told(NamedTuple):
    routes: frozenset[Destination] = frozenset()
    shares: Mapping[str, float] = {}
    failed: Collection[str] = ()


class Reporter:
    def __init__(self, record: Recorder) -> None:
        # It is replaced whole, so any thread may read it.
        self.status = Status()
        self._record = record
        self._node, self._dry_run = "", False
        self._told: dict[Split, _Told] = {}
        self._advice: set[str] = set()

    def update(
        self,
        config: Config,
        choice: Choice,
        weighted: Mapping[Split, frozenset[Destination]],
        problem: str | None,
        moves: Mapping[str, int],
    ) -> None:
        self._configure(config)
        self._note(problem)
        used = {split: routes for split, routes in weighted.items() if routes}
        self._tell_changes(
            used, choice.plans, problem or "a next hop has changed, or no link can be used"
        )
        advice = set(_advice(choice, used))
        for text in sorted(advice - self._advice):
            self._log(logging.WARNING, text)
        self._advice = advice
        shares: defaultdict[str, float] = defaultdict(float)
        counts: Counter[str] = Counter()
        for split, routes in used.items():
            for name, share in split.shares.items():
                shares[name] += share * len(routes)
                counts[name] += len(routes)
        carrying = [split for split, routes in used.items() if not all(map(is_transit, routes))]
        self.status = Status(
            node=self._node,
            problem=problem,
            routes=sum(map(len, used.values())),
            over_limit=choice.over_limit,
            shares={name: total / counts[name] for name, total in shares.items()},
            moves=dict(moves),
            multipath=choice.multipath,
            under_shares=() if self._dry_run else {n for s in carrying for n in s.shares},
        )

    def fail(self, config: Config, problem: str, *, trace: bool = False) -> None:
        self._configure(config)
        self._note(problem, trace=trace)
        self.status = Status(node=self._node, problem=problem)

    def cleaned_up(self, config: Config, count: int) -> None:
        self._configure(config)
        if count:
            self._log(logging.INFO, f"removed {count} rules and next hops of an earlier run")

    def give_up_all(self, cause: str) -> None:
        self._tell_changes({}, None, cause)
        self.status = Status(node=self._node, problem=self.status.problem)

    def moved(self, source: str, target: str, reason: str) -> None:
        self._change("kernel_flows", source, source, target, reason)

    def _configure(self, config: Config) -> None:
        self._node = own_node(config) or ""
        self._dry_run = bool(config.linux and config.linux.dry_run)

    def _note(self, problem: str | None, *, trace: bool = False) -> None:
        if problem != self.status.problem:
            level = logging.ERROR if problem else logging.INFO
            self._log(level, problem or "working again", trace=trace)

    def _tell_changes(
        self,
        used: Mapping[Split, frozenset[Destination]],
        chosen: Collection[Destination] | None,
        cause: str,
    ) -> None:
        """`cause` is why a route is given up, unless it is no longer among the `chosen`."""
        before, self._told = self._told, {}
        held = frozenset().union(*used.values())
        for told in before.values():
            if gone := told.routes - held:
                verb = "Would leave" if self._dry_run else "Left"
                why = cause if chosen is None or not gone.isdisjoint(chosen) else _NOT_CHOSEN
                reason = f"{verb} {_routes(gone)} to the main table again, because {why}."
                self._change("kernel_route", None, _shares(told.shares), None, reason)
        for split, routes in used.items():
            told, shares = before.get(split, _Told()), _shares(split.shares)
            if new := routes - told.routes:
                verb = "Would weight" if self._dry_run else "Took over"
                reason = f"{verb} {_routes(new)}, with {shares}."
                self._change("kernel_route", None, None, shares, reason)
            moved = {n: share - told.shares.get(n, 0) for n, share in split.shares.items()}
            large = max(map(abs, moved.values())) >= _LARGE_SHARE or split.failed != told.failed
            if told.routes and (large or split.shares.keys() != told.shares.keys()):
                because = "; ".join(map(_state, split.links.values()))
                verb = "would go" if self._dry_run else "went"
                reason = f"The weights of {_routes(routes)} {verb} to {shares}: {because}."
                loser = min(moved, key=moved.__getitem__)
                self._change("kernel_weights", loser, _shares(told.shares), shares, reason)
            elif told.routes:
                self._told[split] = told._replace(routes=routes)
                continue
            self._told[split] = _Told(routes, split.shares, split.failed)

    def _change(
        self, kind: str, link: str | None, before: str | None, after: str | None, reason: str
    ) -> None:
        self._log(logging.INFO, reason)
        ts, node = time.time(), self._node
        self._record(
            Change(
                ts=ts, kind=kind, node=node, link=link, before=before, after=after, reason=reason
            )
        )

    def _log(self, level: int, text: str, *, trace: bool = False) -> None:
        log.log(level, "router %s: %s", quoted(f"linux:{self._node}"), text, exc_info=trace)


def _advice(choice: Choice, splits: Collection[Split]) -> Iterator[str]:
    if choice.over_limit:
        yield "there are more multipath routes than max_routes allows, so some are left alone"
    for family in {split.key.family for split in splits}:
        if text := host.hash_advice(family):
            yield text
    for family in {s.key.family for s in splits if any(plan.joined for plan in s.routes.values())}:
        if family == socket.AF_INET6:
            yield (
                "several IPv6 default routes share the traffic: if a provider accepts only its own"
                ' prefix as the source, set prefixes = ["0.0.0.0/0"]'
            )
        elif not any(rule.by_mark for rule in kernel.read_rules(family)):
            yield (
                "several default routes share the traffic, and no rule pins a connection to its"
                " uplink: behind NAT it must keep that, as in configs/two-uplinks"
            )
    idle = {
        link.interface.name
        for split in splits
        for link in split.links.values()
        if split.key.family == socket.AF_INET and (link.overflow or link.name in split.failed)
    }
    for name in idle:
        if host.filters_strictly(socket.AF_INET, name):
            yield f"{quoted(name)} keeps 0.4% of the flows, as its rp_filter is 1: set it to 2"


def _routes(destinations: Collection[Destination]) -> str:
    named = ", ".join(str(each.network) for each in sorted(destinations)[:_PREFIXES_NAMED])
    more = len(destinations) - _PREFIXES_NAMED
    return f"the route{'s' * (len(destinations) > 1)} to {named}" + f" and {more} more" * (more > 0)


def _shares(shares: Mapping[str, float]) -> str:
    return " and ".join(f"{share:.0%} on {quoted(name)}" for name, share in shares.items())


def _state(link: Link) -> str:
    estimate, name = link.estimate, quoted(link.name)
    if not estimate.up:
        return f"{name} is {'drained' if link.drained else estimate.status}"
    text = f"{name} has a marginal delay of {format_seconds(estimate.marginal_delay_seconds)}"
    text += f" at {estimate.utilization:.0%} load" if estimate.utilization is not None else ""
    return text + (f", and loses {estimate.loss:.1%}" if (estimate.loss or 0) >= 0.001 else "")
