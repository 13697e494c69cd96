"""Decides when to publish a node's costs: when they change, and at intervals as a keep-alive."""

from collections.abc import Iterator
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

from estimator.fleet.message import CostMessage, OnFailure, compose
from estimator.shares.links import is_sound
from estimator.snapshot import Snapshot
from estimator.view import LinkView

# Delays change a little in every interval, so a p99 causes a message only if it halves or doubles.
_P99_CHANGE = 0.5
# The facts of a link of which any change is sent at once. So is a change of a class's status, or
# of whether the link may have a share.
_routing = attrgetter("link", "peer", "status", "cost_seconds", "idle_cost_seconds", "warnings")


class _Sent(NamedTuple):
    when: float
    routing: list[object]
    p99: list[float]


class Advertiser:
    """Remembers what was last sent for each node. `daemon` names this run of the sender."""

    def __init__(self, daemon: str, on_failure: OnFailure | None = None) -> None:
        self.daemon, self._on_failure = daemon, on_failure
        self._sent: dict[str, _Sent] = {}

    def resend_all(self) -> None:
        """Make every node due, since a broker may lose its retained messages in a restart."""
        self._sent = {node: sent._replace(routing=[]) for node, sent in self._sent.items()}

    def due(
        self, snapshot: Snapshot, keep_alive_seconds: float | None = None
    ) -> Iterator[tuple[str, CostMessage | None]]:
        """The messages to publish now. None withdraws a node that has been forgotten."""
        settings = snapshot.settings
        interval = settings.interval_seconds
        keep_alive = max(keep_alive_seconds or settings.stale_after_seconds, interval)
        # One keep-alive may be lost, and the next a tick late.
        valid = 2 * keep_alive + interval
        for node in sorted({*snapshot.own_nodes, *self._sent}):
            views = snapshot.views_of(node)
            links = [link for link in views if link.sampled is not None]
            if links and self._note_if_due(node, links, snapshot.now, keep_alive - interval / 2):
                message = compose(
                    node,
                    links,
                    daemon=self.daemon,
                    ts=snapshot.ts,
                    valid_seconds=valid,
                    on_failure=self._on_failure,
                )
                yield node, message
            elif not links and any(link.estimate.up for link in views):
                # Another daemon has taken the node over, and the topic with it.
                self._sent.pop(node, None)
            elif not views and node in self._sent:
                del self._sent[node]
                yield node, None

    def _note_if_due(self, node: str, links: list[LinkView], now: float, period: float) -> bool:
        estimates = [link.estimate for link in links]
        routing: list[object] = list(chain.from_iterable(map(_routing, estimates)))
        routing += map(is_sound, estimates)
        p99 = [each.packet_delay_seconds.p99 or 0.0 for each in estimates]
        for link in estimates:
            for each in link.classes:
                routing += link.link, each.name, each.overloaded
                p99.append(each.packet_delay_seconds.p99 or 0.0)
        last = self._sent.get(node)
        due = (
            last is None
            or last.routing != routing
            or (now - last.when >= period and any(_is_alive(each, now, period) for each in links))
            or not all(map(_alike, last.p99, p99))
        )
        if due:
            self._sent[node] = _Sent(now, routing, p99)
        return due


def _is_alive(link: LinkView, now: float, period: float) -> bool:
    """A silent node gets no keep-alives, since they could overwrite its next daemon's messages."""
    return link.estimate.up or (link.sampled is not None and now - link.sampled.heard < 2 * period)


def _alike(before: float, after: float) -> bool:
    return _P99_CHANGE * before <= after and _P99_CHANGE * after <= before
