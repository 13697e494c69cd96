"""linkdelay's own routing table, with its next-hop groups and the rules that lead to it.

The main table is never written, since FRR withdraws its route when another appears beside it. Our
rules stand just before the main table's, and must not hide its longer prefixes. In IPv4 there are
two rules for each prefix length L in our table, longest first:

    lookup main suppress_prefixlength L         a longer route of the main table wins
    lookup OURS suppress_prefixlength L - 1     otherwise our copy does

In IPv6 that fails for routes with next-hop objects, which are ours and FRR's: the kernel takes the
length from a cached route, which all prefixes with the same next hop share. So there is one plain
rule, and our table has a throw route for each longer prefix.

Every `sync` reads what the kernel has and writes the difference, so it also repairs what the kernel
or another program has removed.
"""

import itertools
import math
import socket
import time
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence

from daemon.common.far_end import read_addressing
from daemon.outputs.linux import kernel
from daemon.outputs.linux.host import filters_strictly
from daemon.outputs.linux.kernel import (
    MAIN_TABLE,
    PROTOCOL,
    Destination,
    Hop,
    NextHopObject,
    OwnRoute,
    Rule,
)
from daemon.outputs.linux.split import Split

# Weights move only buckets that have been idle for this long, which cannot reorder a flow. With
# this many buckets, a third are still idle while 2,000 flows are active.
BUCKETS, IDLE_SECONDS = 2048, 1.0
_HEAVIEST = 256
_ROUTES_AT_A_TIME = 200
# FRR would use an object with a low ID for its own routes, which would then go with it.
_FIRST_ID = 978_800_000

# Each route's next-hop object and further attributes.
_Routes = dict[OwnRoute, tuple[int, bytes]]


class Table:
    def __init__(self, number: int) -> None:
        self.number = number
        # When the weights of a trial are to give way to the shares again, by a `sync`.
        self.held_until = math.inf
        self._held: Split | None = None
        self._ids: dict[Hashable, int] = {}
        self._objects: dict[int, NextHopObject] = {}
        self._routes: _Routes = {}
        self._written_at: dict[int, float] = {}

    def sync(
        self,
        splits: Iterable[Split],
        covered: Collection[Destination],
        meanwhile: Callable[[], None],
    ) -> str | None:
        """Make the kernel as the splits say. What it refuses is left out, and the error returned.

        `covered` are the main table's IPv6 prefixes that lie within a copy. `meanwhile` is called
        often, and may withdraw routes.
        """
        self._objects = kernel.read_objects()
        self._ids = {key: id_ for key, id_ in self._ids.items() if self._is_ours(id_)}
        if time.monotonic() >= self.held_until:
            self.held_until = math.inf
        problem, written = None, []
        for split in splits:
            try:
                if self._weigh(split):
                    written.append(split)
            except OSError as error:
                problem = f"the kernel refused a next hop: {error}"
            meanwhile()
        if self.held_until == math.inf:
            self._held = None
        for family in kernel.FAMILIES:
            own = [split for split in written if split.key.family == family]
            throws = covered if family == socket.AF_INET6 else ()
            problem = self._route(family, own, throws, meanwhile) or problem
            meanwhile()
        used = {target for target, _ in self._routes.values()} | {self._ids[s] for s in written}
        used.update(*(self._objects[id_].members for id_ in used if id_ in self._objects))
        unused = [id_ for id_ in self._objects if self._is_ours(id_) and id_ not in used]
        for id_ in sorted(unused, key=lambda id_: not self._objects[id_].members):
            kernel.delete_object(id_)
            self._written_at.pop(id_, None)
        return problem

    def has(self, destination: Destination) -> bool:
        return OwnRoute(self.number, destination) in self._routes

    def withdraw(self, destinations: Collection[Destination]) -> None:
        """The main table's own routes take over at once. The groups stay, with their flows."""
        keys = [key for key in self._routes if key.destination in destinations and not key.throws]
        kernel.delete_routes((key, self._routes.pop(key)[0]) for key in keys)

    def busy_buckets(self, split: Split, hop: Hop) -> list[int]:
        """The places, among this next hop's buckets, of those that carry a flow now."""
        group, member = self._ids.get(split), self._ids.get(_key(split, hop))
        if not group or not member:
            return []
        # A bucket that has just been given to another next hop looks as if it had been used.
        recent = min(IDLE_SECONDS, time.monotonic() - self._written_at.get(group, -math.inf)) / 2
        buckets = kernel.read_buckets(group, member)
        return [place for place, each in enumerate(buckets) if each.idle_seconds < recent]

    def start_trial(self, split: Split, source: Hop, target: Hop, count: int) -> None:
        """Move the first buckets of `source`, busy or not.

        They go to a second next-hop object for `target`, so that just these can be taken back.
        """
        counts, giver = self._bucket_counts(split), self._member(split, source)
        moved = min(count, counts[giver])
        counts.update({giver: -moved, self._member(split, target, second=True): moved})
        weights = {id_: max(round(n * _HEAVIEST / BUCKETS), 1) for id_, n in counts.items() if n}
        self._force(split, weights, idle_seconds=0)
        split.on_trial = target

    def end_trial(self, split: Split, target: Hop, heir: Hop) -> None:
        """Give the buckets that were moved to `heir`, as the only member that has too few."""
        split.on_trial = None
        counts, taker = self._bucket_counts(split), self._member(split, heir)
        counts[taker] += counts.pop(self._member(split, target, second=True), 0)
        weights = {id_: max(n * _HEAVIEST // BUCKETS, 1) for id_, n in counts.items()}
        weights[taker] = min(weights[taker] + len(weights), _HEAVIEST)
        self._force(split, weights, IDLE_SECONDS)

    def _bucket_counts(self, split: Split) -> Counter[int]:
        return Counter(each.member for each in kernel.read_buckets(self._ids.get(split, 0)))

    def _force(self, split: Split, weights: dict[int, int], idle_seconds: float) -> None:
        """A moved bucket is idle until its next packet, so these weights are held for a while."""
        self._set_group(split, weights, idle_seconds)
        self._held, self.held_until = split, time.monotonic() + IDLE_SECONDS

    def _weigh(self, split: Split) -> bool:
        """Write the split's group. False if none of its links can be used."""
        shares, present = split.hop_shares(), self._members(split)
        if not (most := max(shares.values(), default=0)):
            return False
        if split is self._held and present and self.held_until < math.inf:
            return True
        weights, emptied = {}, set()
        for hop, share in shares.items():
            link = split.links[hop.interface]
            may_stay = share > 0 or not (link.name in split.failed or link.overflow)
            # A member that is removed loses all its buckets. So one without a share keeps the
            # least weight while it has flows, and also if rp_filter needs it in the route.
            if share or (may_stay and self._has_flows(split, hop)):
                weights[self._member(split, hop)] = max(round(_HEAVIEST * share / most), 1)
            elif link.interface.carrier and filters_strictly(split.key.family, link.interface.name):
                weights[member := self._member(split, hop)] = 1
                if present.get(member, 0) > 1:
                    emptied.add(member)
            if may_stay and (hop == split.on_trial or self._has_flows(split, hop, second=True)):
                weights[self._member(split, hop, second=True)] = 1
        # The kernel notes which buckets are busy only in a group of two or more.
        if len(weights) == 1:
            weights[self._member(split, max(shares, key=shares.__getitem__), second=True)] = 1
        if emptied:
            self._set_group(split, {id_: n for id_, n in weights.items() if id_ not in emptied})
        if weights != present or split is self._held:
            self._set_group(split, weights)
        return True

    def _has_flows(self, split: Split, hop: Hop, *, second: bool = False) -> bool:
        member = self._ids.get(_key(split, hop, second), 0)
        return member in self._members(split) and any(
            each.idle_seconds < IDLE_SECONDS
            for each in kernel.read_buckets(self._ids[split], member)
        )

    def _members(self, split: Split) -> dict[int, int]:
        group = self._objects.get(self._ids.get(split, 0))
        return group.members if group else {}

    def _set_group(
        self, split: Split, weights: dict[int, int], idle_seconds: float = IDLE_SECONDS
    ) -> None:
        id_ = self._ids.get(split) or self._free_id()
        kernel.set_group(id_, weights, BUCKETS, idle_seconds)
        self._ids[split], self._objects[id_] = id_, NextHopObject(PROTOCOL, None, weights)
        self._written_at[id_] = time.monotonic()

    def _member(self, split: Split, hop: Hop, *, second: bool = False) -> int:
        """The ID of the next hop's first or second object, which is made if it is missing."""
        key = _key(split, hop, second)
        if key not in self._ids:
            id_ = self._free_id()
            kernel.add_next_hop(id_, split.key.family, hop)
            self._ids[key], self._objects[id_] = id_, NextHopObject(PROTOCOL, hop, {})
        return self._ids[key]

    def _free_id(self) -> int:
        return next(id_ for id_ in itertools.count(_FIRST_ID) if id_ not in self._objects)

    def _is_ours(self, id_: int) -> bool:
        return id_ in self._objects and self._objects[id_].protocol == PROTOCOL

    def _route(
        self,
        family: int,
        splits: Sequence[Split],
        covered: Iterable[Destination],
        meanwhile: Callable[[], None],
    ) -> str | None:
        """Write one family's routes and rules."""
        # Reading takes long, so it comes first, and what is withdrawn meanwhile is not put back.
        joined = (len(s.key.hops) for s in splits if any(p.joined for p in s.routes.values()))
        in_use = range(self.number, self.number + max(joined, default=0) + 1) if splits else ()
        read = {*in_use, *(route.table for route in self._routes)}
        present, foreign = _read_routes(family, read, meanwhile)
        copies: _Routes = {}
        sources: list[Rule] = []
        for split in splits:
            for destination, plan in split.routes.items():
                copies[OwnRoute(self.number, destination)] = self._ids[split], plan.options
                if plan.joined:
                    sources = self._route_by_source(split, destination, copies)
        tables = {route.table for route in copies}
        # A throw route is written before the copies that cover it, and is deleted after them.
        throws = (OwnRoute(table, each, throws=True) for table in tables for each in covered)
        wanted = dict.fromkeys(throws, (0, b"")) | copies
        others = {k: route for k, route in self._routes.items() if k.destination.family != family}
        rules, problem = kernel.read_rules(family), None
        priority = _priority_before_main(rules)
        if wanted and foreign:
            wanted, problem = {}, f"table {foreign} has routes of another program: set `table`"
        if wanted and not priority:
            wanted, problem = {}, "no rule can be put just before `from all lookup main`"
        for key, route in list(wanted.items()):
            if present.get(key) != route[0] or self._routes.get(key) != route:
                try:
                    kernel.set_route(key, *route)
                except OSError as error:
                    if key.throws:
                        raise
                    problem = f"the kernel refused the route to {key.destination.network}: {error}"
                    del wanted[key]
        unwanted = sorted(present.keys() - wanted.keys(), key=lambda each: each.throws)
        kernel.delete_routes((key, present[key]) for key in unwanted)
        self._routes = others | wanted
        lengths = {route.destination.length for route in wanted}
        ordered = self._rules(family, lengths, sources) if wanted else []
        _lay_rules(family, rules, [rule._replace(priority=priority) for rule in ordered])
        return problem

    def _rules(self, family: int, lengths: Iterable[int], sources: list[Rule]) -> list[Rule]:
        if family == socket.AF_INET6:
            return [*sources, Rule(0, self.number)]
        rules = []
        for length in sorted(lengths, reverse=True):
            rules += [Rule(0, MAIN_TABLE, length), *(() if length else sources)]
            rules += [Rule(0, self.number, length - 1)]
        return rules

    def _route_by_source(self, split: Split, default: Destination, routes: _Routes) -> list[Rule]:
        """Add a table for each uplink, and give the rules that send its own addresses there.

        The host's own connections get the address of the uplink that their first lookup finds, and
        another provider would drop packets with that source.
        """
        addressing, rules = read_addressing(), []
        for table, (hop, _) in enumerate(split.key.hops, self.number + 1):
            if (link := split.links.get(hop.interface)) and link.name not in split.failed:
                routes[OwnRoute(table, default)] = (
                    self._member(split, hop),
                    split.routes[default].options,
                )
                rules += [
                    Rule(0, table, source=own.packed, source_length=own.max_prefixlen)
                    for own, _ in addressing[hop.interface].own
                    if own.version == default.network.version and not own.is_link_local
                ]
        return rules


def _key(split: Split, hop: Hop, second: bool = False) -> Hashable:
    """IPv6 caches a route's MTU and source with its next hop, so unlike routes do not share one."""
    return split.key.family, split.key.options, hop, second


def _read_routes(
    family: int, tables: Iterable[int], meanwhile: Callable[[], None]
) -> tuple[dict[OwnRoute, int], int | None]:
    """Our routes with their next-hop objects, and a table that has others too."""
    ours, foreign = {}, None
    for table in tables:
        for count, message in enumerate(list(kernel.read_routes(family, table))):
            if count % _ROUTES_AT_A_TIME == 0:
                meanwhile()
            if found := kernel.own_route(message):
                ours[found[0]] = found[1]
            else:
                foreign = table
    return ours, foreign


def _priority_before_main(rules: Iterable[Rule]) -> int:
    """The priority at which a new rule is the last before the main table's, or else 0."""
    earlier = -1
    for rule in rules:
        if rule == Rule(rule.priority, MAIN_TABLE, protocol=rule.protocol):
            return rule.priority - 1 if earlier < rule.priority else 0
        earlier = rule.priority
    return 0


def _lay_rules(family: int, present: Sequence[Rule], wanted: Sequence[Rule]) -> None:
    old = [each for each in present if each.protocol == PROTOCOL]
    before_main = [each for each in present if wanted and each.priority <= wanted[0].priority]
    if old == wanted and before_main[len(before_main) - len(old) :] == old:
        return
    for rule in wanted:
        kernel.add_rule(family, rule)
    kernel.delete_rules(family, old)
