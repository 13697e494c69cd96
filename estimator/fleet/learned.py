"""Keeps the links that other daemons advertise, until they turn stale and then expire."""

from collections.abc import Iterator
from dataclasses import dataclass

from estimator.estimate import LinkEstimate
from estimator.fleet.message import CostMessage, read_links
from estimator.report import Refusal, quoted
from estimator.settings import Settings
from estimator.view import LinkView, without_measurements


@dataclass
class _Advertisement:
    daemon: str
    ts: float
    valid_seconds: float
    received: float
    # When the message was sent, on this engine's clock.
    sent: float
    links: dict[str, LinkView]
    stale: bool = False


class Learned:
    """The newest advertisement of each node."""

    def __init__(self) -> None:
        self._nodes: dict[str, _Advertisement] = {}
        self._link_count = 0

    def learn(
        self, message: CostMessage, settings: Settings, *, now: float, ts: float, retained: bool
    ) -> Refusal | None:
        """Store a message in place of the node's last one. `Engine.learn` has the arguments."""
        stored = self._nodes.get(message.node)
        same_run = stored is not None and stored.daemon == message.daemon
        if stored is not None and same_run and stored.ts == message.ts:
            # Every reconnection brings the retained messages again, and makes them no newer.
            return None
        # A second live message proves that its sender is running, whatever its clock says. A
        # first one may be years old: bridges pass retained messages on as if they were new.
        age = 0.0 if same_run and not retained else abs(ts - message.ts)
        if stored is not None and retained and now - age < stored.sent:
            return None
        if excess := self._excess(message, stored, settings):
            return Refusal("over_limit", f"costs of node {quoted(message.node)}: {excess}")
        self.withdraw(message.node)
        links = {link.estimate.link: link for link in read_links(message)}
        self._nodes[message.node] = _Advertisement(
            message.daemon, message.ts, message.valid_seconds, now, now - age, links
        )
        self._link_count += len(links)
        return None

    def withdraw(self, node: str) -> None:
        if (stored := self._nodes.pop(node, None)) is not None:
            self._link_count -= len(stored.links)

    def last_estimate(self, node: str, link: str, oldest: float) -> LinkEstimate | None:
        """What was advertised for a link, unless that was before `oldest`."""
        stored = self._nodes.get(node)
        if stored is None or stored.sent < oldest or link not in stored.links:
            return None
        return stored.links[link].estimate

    def links(self, now: float, silence_limit: float) -> Iterator[tuple[LinkView, float]]:
        """Each link that has not expired, with the time at which it was advertised."""
        for node, stored in list(self._nodes.items()):
            remembered = max(silence_limit, 2 * stored.valid_seconds)
            if now - stored.received > remembered:
                self.withdraw(node)
            if now - stored.sent > remembered:
                continue
            if now - stored.sent > stored.valid_seconds and not stored.stale:
                stored.links = {name: _as_stale(link) for name, link in stored.links.items()}
                stored.stale = True
            for link in stored.links.values():
                yield link, stored.sent

    def _excess(
        self, message: CostMessage, stored: _Advertisement | None, settings: Settings
    ) -> str | None:
        """The limit that storing this message would exceed, in words."""
        limits = settings.limits
        names = [message.node, *(n for link in message.links for n in (link.link, link.peer or ""))]
        names += [each.name for link in message.links for each in link.classes]
        if max(map(len, names)) > limits.name_characters:
            return f"a name is over {limits.name_characters} characters"
        if len(message.links) > limits.links_per_node:
            return f"over {limits.links_per_node} links on the node"
        # Flow queueing adds one class to those of the queues.
        if any(len(link.classes) > limits.queues_per_line + 1 for link in message.links):
            return f"over {limits.queues_per_line + 1} classes on a link"
        if stored is None and len(self._nodes) >= limits.nodes:
            return f"over {limits.nodes} learned nodes"
        if (
            self._link_count + len(message.links) - (len(stored.links) if stored else 0)
            > limits.links
        ):
            return f"over {limits.links} learned links"
        return None


def _as_stale(link: LinkView) -> LinkView:
    return LinkView(without_measurements(link.estimate, "stale")) if link.estimate.up else link
