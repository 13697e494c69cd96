"""When to publish a node's costs: as they change, and as a keep-alive."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from estimator.fleet.message import CostMessage, compose
from estimator.snapshot import Snapshot
from estimator.view import LinkView

# Delays move a little every interval. Only a move of this size is worth a message of its own.
_P99_CHANGE = 0.5


class _Sent(NamedTuple):
    when: float
    routing: list[tuple[object, ...]]
    p99: list[float]


class Advertiser:
    def __init__(self, daemon: str) -> None:
        self.daemon = daemon
        self._sent: dict[str, _Sent] = {}

    def resend_all(self) -> None:
        """After a reconnection: the broker may have lost what it kept."""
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
            known = snapshot.views_of(node)
            links = [link for link in known if link.sampled is not None]
            if links and self._note_if_due(node, links, snapshot.now, keep_alive - interval / 2):
                yield (
                    node,
                    compose(node, links, daemon=self.daemon, ts=snapshot.ts, valid_seconds=valid),
                )
            elif not links and any(link.estimate.up for link in known):
                # Another daemon has taken the node over, and the topic with it.
                self._sent.pop(node, None)
            elif not known and node in self._sent:
                del self._sent[node]
                yield node, None

    def _note_if_due(self, node: str, links: list[LinkView], now: float, quiet: float) -> bool:
        estimates = [link.estimate for link in links]
        state = _Sent(
            now,
            [(each.link, each.peer, each.status, each.cost_seconds) for each in estimates],
            [each.packet_delay_seconds.p99 or 0.0 for each in estimates],
        )
        last = self._sent.get(node)
        # A node that fell silent is left to age out; keep-alives would only outshout its new home.
        heard = any(link.sampled and now - link.sampled.heard < 2 * quiet for link in links)
        due = (
            last is None
            or last.routing != state.routing
            or ((heard or any(each.up for each in estimates)) and now - last.when >= quiet)
            or not all(map(_alike, last.p99, state.p99))
        )
        if due:
            self._sent[node] = state
        return due


def _alike(before: float, after: float) -> bool:
    return math.isclose(before, after, rel_tol=_P99_CHANGE)
