"""Decides which costs a router should get, and in which order, and says why.

It has no I/O and no clock, so that `replay` can drive it as a dry run does.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from daemon.common.changes import Change
from daemon.config.agent import MAX_ISIS_COST, MAX_OSPF_COST
from daemon.config.routers import RouterSettings
from daemon.outputs.routers.driven import DrivenCost, Sent
from daemon.outputs.routers.links import FollowedLinks, Target
from daemon.outputs.routers.ownership import CostRecord
from daemon.outputs.routers.router import (
    Costs,
    CostStatus,
    Key,
    Port,
    RouterState,
    configured_costs,
)
from daemon.outputs.routers.saved import State

if TYPE_CHECKING:
    from estimator import Snapshot

_MOST_ABSENT_INTERFACES = 1000
_MOST_NAMES = 3


class Planner:
    """`follow` takes in the links, and `see` the router. `due` then gives the changes to make."""

    def __init__(self, settings: RouterSettings, state: State | None = None) -> None:
        self.state = state or State(node=settings.node)
        self.links = FollowedLinks(self.state)
        self.costs = {each.key: DrivenCost(each, settings) for each in self.state.costs}
        self._links_at_start = self.state.links
        # Why every cost is to be at rest, once that is so.
        self.stopping: str | None = None
        # The changes that became due together. Where they go one by one, that takes some time.
        self._round: set[Key] = set()
        self._round_at = -math.inf
        self.configure(settings)

    def configure(self, settings: RouterSettings) -> None:
        self.settings = settings
        for each in self.costs.values():
            each.configure(settings)
        if settings.dry_run and not self.costs:
            self.see(RouterState(), ts=0.0)

    def rehearse(self, snapshot: Snapshot) -> list[Change]:
        """One tick of a dry run that does not read the router."""
        self.follow(snapshot)
        return self.pretend(snapshot.now, snapshot.ts)

    def pretend(self, now: float, ts: float) -> list[Change]:
        """Make the changes that are due, in a dry run."""
        self.send(self.due(now), now)
        return self._arrivals(ts)

    def follow(self, snapshot: Snapshot | None) -> None:
        named = [each for each in self.settings.interfaces if not each.is_pattern]
        matched = [each.entry for each in self.costs.values() if not each.record.absent]
        entries = [each for each in (*named, *matched) if each and each.routing == "auto"]
        self.links.follow(snapshot, {each.link_name: each.usual_delay_seconds for each in entries})

    def see(self, router: RouterState, ts: float, *, trust: bool = False) -> list[Change]:
        """Take in what the router has. With `trust`, a cost with no record counts as ours."""
        ports = self._for_dry_run(router) if self.settings.dry_run else router.ports
        handovers = []
        for key, port in ports.items():
            if each := self.costs.get(key):
                hold, ours = each.hold, False
            elif self._takes_up(key, port):
                record = CostRecord(protocol=key.protocol, interface=key.interface)
                each = self.costs[key] = DrivenCost(record, self.settings)
                saved = self._links_at_start.get(each.link)
                hold, ours = None, each.is_presumed_ours(port, saved, trust=trust)
            else:
                continue
            each.see(port, presumed_ours=ours)
            if each.hold != hold and each.entry:
                handovers.append(self._handover(each, hold, ts))
        for key in self.costs.keys() - ports.keys():
            self.costs[key].port = None
            self.costs[key].record.absent |= key.protocol not in router.errors
        changes = self._arrivals(ts) + handovers
        self._forget()
        return changes

    def needed_changes(self) -> dict[Key, Target]:
        found = (
            (k, each.needed_change(self.links, self.stopping)) for k, each in self.costs.items()
        )
        return {key: target for key, target in found if target}

    def due(self, now: float) -> dict[Key, Target]:
        """The changes to make now, in a safe order.

        Rises come first, from the highest new cost down, and then falls, from the lowest up. So
        where they are made one by one, an interface that costs less than another both before and
        after them does so at every step, and no traffic is sent to and fro.
        """
        targets = self.needed_changes()
        self._round &= targets.keys()
        if now - self._round_at < self.settings.min_interval_seconds:
            targets = {k: each for k, each in targets.items() if each.urgent or k in self._round}

        def place(key: Key) -> tuple[int, int]:
            old, new = self.costs[key].cost or 0, targets[key].cost
            return (-new, -old) if new > old else (new, old)

        return {key: targets[key] for key in sorted(targets, key=place)}

    def send(self, targets: Mapping[Key, Target], now: float) -> Costs:
        """Note changes that are about to be made. `state` must be saved before they are."""
        if targets and now - self._round_at >= self.settings.min_interval_seconds:
            self._round, self._round_at = set(self.needed_changes()), now
        for key, target in targets.items():
            self.costs[key].send(target)
        return {key: target.cost for key, target in targets.items()}

    def statuses(self) -> Iterator[CostStatus]:
        """The costs that the config gives, and the others that the router was last seen to have."""
        configured = configured_costs(self.settings)
        for key in dict.fromkeys([*configured, *self.costs]):
            each, entry = self.costs.get(key), self.settings.entry_for(key.interface, key.protocol)
            if entry and each and not each.record.absent:
                normal = each.configured or each.record.normal
                why = each.hold, each.reason(self.links)
                yield CostStatus(*key, each.link, normal, each.in_force, entry.routing, *why)
            elif entry and key in configured:
                yield CostStatus(*key, entry.link_name, configured[key], routing=entry.routing)

    def routing(self) -> tuple[list[list[str]], dict[str, float]]:
        """The links that share traffic by multipath, and each link's normal cost."""
        normal: dict[str, float] = {}
        groups = defaultdict(list)
        for key, each in self.costs.items():
            if each.entry and each.at_rest and not (each.hold or each.record.absent):
                if key.protocol == self.settings.driven_protocols[0]:
                    normal[each.link] = each.at_rest
                if peer := self.links.peer(each.link):
                    groups[key.protocol, peer, each.at_rest].append(each.link)
        return [links for links in groups.values() if len(set(links)) > 1], normal

    def _takes_up(self, key: Key, port: Port) -> bool:
        """A passive interface is driven only if the config gives its cost."""
        entry = self.settings.entry_for(key.interface, key.protocol)
        return bool(entry and (not port.passive or self.settings.configured(entry, key.protocol)))

    def _for_dry_run(self, router: RouterState) -> dict[Key, Port]:
        """What has not been read is taken to be as the config says."""
        configured = {
            key: Port(cost, cost, limit=MAX_ISIS_COST if key.protocol == "isis" else MAX_OSPF_COST)
            for key, cost in configured_costs(self.settings).items()
        }
        last = {k: c.port for k, c in self.costs.items() if c.port and k.protocol in router.errors}
        return configured | last | router.ports

    def _forget(self) -> None:
        """Drop the costs that have left the config and are at rest, and the oldest absent ones."""
        absent = [key for key, each in self.costs.items() if each.record.absent]
        gone = [key for key, each in self.costs.items() if not (each.entry or each.may_be_raised)]
        for key in {*absent[:-_MOST_ABSENT_INTERFACES], *gone}:
            del self.costs[key]
        self.state.costs = [each.record for each in self.costs.values()]

    def _arrivals(self, ts: float) -> list[Change]:
        """The changes that the router now shows."""
        arrived = {key: sent for key, each in self.costs.items() if (sent := each.arrival())}
        self._round -= arrived.keys()
        changes = []
        for key, (before, target) in arrived.items():
            each, dry = self.costs[key], " (dry run)" if self.settings.dry_run else ""
            if before != target.cost:
                said = f"{before or 'unknown'} to {target.cost}{dry}, because {target.reason}"
                said = ". ".join([said, *self._effects(each, arrived)])
                changes.append(self._change(each, ts, before, target.cost, said))
        return changes

    def _handover(self, each: DrivenCost, hold_before: str | None, ts: float) -> Change:
        before, after = ("operator" if hold else "linkdelay" for hold in (hold_before, each.hold))
        said = f"is left to the operator, because {each.hold}" if each.hold else "is driven again"
        return self._change(each, ts, before, after, said)

    def _change(
        self, each: DrivenCost, ts: float, before: int | str | None, after: int | str, said: str
    ) -> Change:
        return Change(
            ts=ts,
            kind="router_cost",
            node=self.settings.node,
            link=each.link,
            before=before,
            after=after,
            reason=f"{each.key.interface}: {each.title} {said}.",
        )

    def _effects(self, changed: DrivenCost, arrived: Mapping[Key, Sent]) -> Iterator[str]:
        """What a change does to the choice between its interface and the router's others."""
        verb, peer = "would be" if self.settings.dry_run else "is", self.links.peer(changed.link)
        before, after = arrived[changed.key].before, changed.cost
        others = defaultdict(list)
        for key, other in self.costs.items():
            was = arrived[key].before if key in arrived else other.cost
            if key.protocol != changed.key.protocol or not (
                before and after and was and other.cost
            ):
                continue
            lead_before, lead = before - was, after - other.cost
            if other.record.normal == changed.record.normal and bool(lead_before) != bool(lead):
                split = f"It no longer equals that of {{}}, so any multipath with it {verb} split"
                others[split if lead else "It equals that of {} again"].append(key.interface)
            elif peer and peer == self.links.peer(other.link) and lead_before * lead < 0:
                side, way = ("above", "there") if lead > 0 else ("below", "here")
                passed = (
                    f"It is {side} that of {{}} to the same peer, so traffic {verb} moved {way}"
                )
                others[passed].append(key.interface)
        for sentence, names in others.items():
            more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
            yield sentence.format(", ".join(names[:_MOST_NAMES]) + more)
