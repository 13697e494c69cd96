"""The links that other daemons advertise, and how long to believe them."""

from collections.abc import Iterator
from dataclasses import dataclass

from estimator.fleet.message import CostMessage, read_links
from estimator.report import Refusal, quoted
from estimator.settings import Settings
from estimator.view import LinkView, without_measurements


@dataclass
class _Held:
    daemon: str
    ts: float
    valid_seconds: float
    received: float
    # When the message was sent, on our clock.
    sent: float
    links: dict[str, LinkView]
    aged: bool = False


class Learned:
    def __init__(self) -> None:
        self._nodes: dict[str, _Held] = {}
        self._link_count = 0

    def learn(
        self, message: CostMessage, settings: Settings, *, now: float, ts: float, retained: bool
    ) -> Refusal | None:
        held = self._nodes.get(message.node)
        same_run = held is not None and held.daemon == message.daemon
        if held is not None and same_run and held.ts == message.ts:
            # Every reconnection brings the retained messages again, and makes them no newer.
            return None
        # A second live message proves that its sender is running, whatever its clock says. A
        # first one may be years old: bridges pass retained messages on as if they were new.
        age = 0.0 if same_run and not retained else abs(ts - message.ts)
        if held is not None and retained and now - age < held.sent:
            return None
        if excess := self._excess(message, held, settings):
            return Refusal("over_limit", f"costs of node {quoted(message.node)}: {excess}")
        self.withdraw(message.node)
        links = {link.estimate.link: link for link in read_links(message)}
        self._nodes[message.node] = _Held(
            message.daemon, message.ts, message.valid_seconds, now, now - age, links
        )
        self._link_count += len(links)
        return None

    def withdraw(self, node: str) -> None:
        if (held := self._nodes.pop(node, None)) is not None:
            self._link_count -= len(held.links)

    def last_cost(self, node: str, link: str, oldest: float) -> float | None:
        """The cost advertised for a link, unless that was before `oldest`."""
        held = self._nodes.get(node)
        if held is None or held.sent < oldest or link not in held.links:
            return None
        return held.links[link].estimate.cost_seconds

    def links(self, now: float, silence_limit: float) -> Iterator[tuple[LinkView, float]]:
        """Each link still remembered, with when it was advertised."""
        for node, held in list(self._nodes.items()):
            remembered = max(silence_limit, 2 * held.valid_seconds)
            if now - held.received > remembered:
                self.withdraw(node)
            if now - held.sent > remembered:
                continue
            if now - held.sent > held.valid_seconds and not held.aged:
                held.links = {name: _aged(link) for name, link in held.links.items()}
                held.aged = True
            for link in held.links.values():
                yield link, held.sent

    def _excess(self, message: CostMessage, held: _Held | None, settings: Settings) -> str | None:
        limits = settings.limits
        names = [message.node, *(n for link in message.links for n in (link.link, link.peer or ""))]
        if max(map(len, names)) > limits.name_characters:
            return f"a name is over {limits.name_characters} characters"
        if len(message.links) > limits.links_per_node:
            return f"over {limits.links_per_node} links on the node"
        if held is None and len(self._nodes) >= limits.nodes:
            return f"over {limits.nodes} learned nodes"
        if self._link_count + len(message.links) - (len(held.links) if held else 0) > limits.links:
            return f"over {limits.links} learned links"
        return None


def _aged(link: LinkView) -> LinkView:
    return LinkView(without_measurements(link.estimate, "stale")) if link.estimate.up else link
