"""The measured link of each interface, with what the config says of it."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

from msgspec.structs import replace

from daemon.config import Config
from daemon.outputs.linux.kernel import Interface
from estimator import LinkEstimate, Snapshot


class Link(NamedTuple):
    name: str
    interface: Interface
    # Its status is `down` if the interface is drained, or has lost its carrier since the tick.
    estimate: LinkEstimate
    rate_bps: float
    # Whether it has reported since the tick before.
    fresh: bool
    paused: bool
    drained: bool
    overflow: bool
    extra: bool


def own_node(config: Config) -> str | None:
    """The node whose routes this host's kernel has, if any router is driven."""
    if config.linux:
        return config.linux.node
    nodes = [each.node for each in config.routing_daemons]
    if config.agent and config.agent.node in nodes:
        return config.agent.node
    return nodes[0] if nodes else None


def measured_links(
    config: Config, snapshot: Snapshot, interfaces: Mapping[int, Interface]
) -> dict[int, Link]:
    """By the index of their interfaces."""
    node, settings = own_node(config), config.linux
    agent = config.agent if config.agent and config.agent.node == node else None
    listed = {
        each.name: each.link_name
        for router in config.routing_daemons
        for each in router.interfaces
        if router.node == node
    }
    views = {view.estimate.link: view for view in snapshot.views_of(node or "")}
    links = {}
    for index, interface in interfaces.items():
        entry = agent.entry_for(interface.name) if agent else None
        name = entry.link_name if entry else listed.get(interface.name, interface.name)
        if (agent and not entry) or not (view := views.get(name)) or not view.sampled:
            continue
        routing = entry.routing if entry else "auto"
        usable = interface.carrier and routing != "drained"
        links[index] = Link(
            name,
            interface,
            view.estimate if usable else replace(view.estimate, status="down"),
            view.sampled.rate_bps,
            view.sampled.fresh,
            paused=routing == "paused",
            drained=routing == "drained",
            overflow=_matches(name, settings.overflow_links if settings else ()),
            extra=_matches(name, settings.extra_links if settings else ()),
        )
    return links


def _matches(name: str, patterns: Iterable[str]) -> bool:
    return any(name == each or fnmatchcase(name, each) for each in patterns)
