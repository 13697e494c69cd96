"""The events of the event stream, found by comparing each snapshot with the one before.

A topic is all links, or one node's routes or shares. It is compared once a tick, however many
clients listen to it.
"""

import asyncio
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct, field

from daemon.common.workers import Worker
from estimator import Snapshot, Status

_EVENTS_PER_PIECE = 250
# Shares move a little at every tick, so they are sent again only when one has moved this far.
_SHARE_STEP = 0.05


class Reset(Struct, frozen=True):
    """The client must forget all links and routes. The present ones follow."""


class Synced(Struct, frozen=True):
    """The events so far add up to the state at `ts`."""

    ts: float


class LinkGone(Struct, frozen=True, gc=False):
    """The link is forgotten."""

    node: str
    link: str


class LinkChange(LinkGone, frozen=True, gc=False):
    """The link is new, or one of these fields has changed."""

    peer: str | None
    status: Status
    cost_seconds: float | None


class RouteGone(Struct, frozen=True, gc=False):
    """A node at one end of the route is forgotten."""

    source: str = field(name="from")
    to: str


class RouteChange(RouteGone, frozen=True, gc=False):
    """The route is new, or one of these fields has changed."""

    reachable: bool
    path: tuple[str, ...] = ()
    links: tuple[str, ...] = ()
    status: Literal["ok", "overloaded", "stale"] | None = None
    cost_seconds: float | None = None


class SharesGone(Struct, frozen=True, gc=False):
    """The destination is out of reach."""

    source: str = field(name="from")
    to: str


class SharesChange(SharesGone, frozen=True, gc=False):
    """The destination is new, its links have changed, or a share has moved by 0.05."""

    shares: dict[str, float]


EVENT_NAMES: dict[type[Struct], str] = {
    Reset: "reset",
    LinkChange: "link",
    LinkGone: "link_gone",
    RouteChange: "route",
    RouteGone: "route_gone",
    SharesChange: "shares",
    SharesGone: "shares_gone",
    Synced: "synced",
}

# An entry has two events for one link, route or destination. The first announces its removal and
# serves as its key. The second describes its present state.
Entry = tuple[Struct, Struct]


def link_entries(snapshot: Snapshot) -> Iterator[Entry]:
    for each in snapshot.links:
        change = LinkChange(each.node, each.link, each.peer, each.status, each.cost_seconds)
        yield LinkGone(each.node, each.link), change


def route_entries(source: str, target: str | None, snapshot: Snapshot) -> Iterator[Entry]:
    paths = snapshot.paths
    if paths.column(source) is None:
        return
    for to in (node for node in paths.nodes if node != source) if target is None else [target]:
        if paths.column(to) is None:
            continue
        change = RouteChange(source, to, reachable=False)
        if (links := paths.links(source, to)) is not None:
            hops = [link.estimate for link in links]
            statuses = {hop.status for hop in hops}
            change = RouteChange(
                source,
                to,
                reachable=True,
                path=(source, *(hop.peer or "" for hop in hops)),
                links=tuple(hop.link for hop in hops),
                status="stale"
                if "stale" in statuses
                else "overloaded"
                if statuses - {"ok"}
                else "ok",
                cost_seconds=math.fsum(hop.cost_seconds or 0 for hop in hops),
            )
        yield RouteGone(source, to), change


def share_entries(source: str, target: str | None, snapshot: Snapshot) -> Iterator[Entry]:
    if source in snapshot.share_table.kept:
        for to, shares in snapshot.shares(source).items():
            if target in (None, to):
                yield SharesGone(source, to), SharesChange(source, to, shares)


def _has_changed(sent: Struct | None, present: Struct) -> bool:
    if isinstance(sent, SharesChange) and isinstance(present, SharesChange):
        return sent.shares.keys() != present.shares.keys() or any(
            abs(share - sent.shares[link]) >= _SHARE_STEP for link, share in present.shares.items()
        )
    return sent != present


def encoded(events: Iterable[Struct]) -> Iterator[bytes]:
    """Encode many events to a piece. JSON escapes line ends, so no name can break the framing."""
    texts = (
        b"event: %b\ndata: %b\n\n" % (EVENT_NAMES[type(each)].encode(), msgspec.json.encode(each))
        for each in events
    )
    while piece := b"".join(islice(texts, _EVENTS_PER_PIECE)):
        yield piece


class Version(NamedTuple):
    """A topic's state. `changes` are the encoded events since the version with the last number."""

    number: int
    state: dict[Struct, Struct]
    changes: list[bytes]


class Topic:
    """What clients listen to. The first client to see a new tick finds the changes for all."""

    def __init__(self, entries: Callable[[Snapshot], Iterable[Entry]], worker: Worker) -> None:
        self._entries, self._worker = entries, worker
        self._version = Version(0, {}, [])
        self._as_of = -math.inf
        self._updating = asyncio.Lock()

    async def at(self, snapshot: Snapshot) -> Version:
        async with self._updating:
            if snapshot.now > self._as_of:
                self._version = await self._worker.run(self._following, self._version, snapshot)
                self._as_of = snapshot.now
            return self._version

    def _following(self, last: Version, snapshot: Snapshot) -> Version:
        state, events = {}, []
        for gone, present in self._entries(snapshot):
            if _has_changed(last.state.get(gone), present):
                state[gone] = present
                events.append(present)
            else:
                state[gone] = last.state[gone]
        events += [gone for gone in last.state if gone not in state]
        return Version(last.number + 1, state, list(encoded(events))) if events else last
