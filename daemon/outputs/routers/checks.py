"""Finds `[[routers]]` sections that are valid in themselves, but could never set a cost."""

import difflib
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from daemon.common.errors import UserError
from daemon.config import Config
from daemon.config.routers import RouterSettings
from daemon.outputs.routers.bird.include_file import read_costs
from daemon.outputs.routers.router import RouterError
from estimator import quoted

_MOST_NAMES = 10


def check_routers(config: Config) -> list[str]:
    """Raise `UserError` for a certain fault, and return a warning for each possible one.

    Nothing is contacted, so a node that only a broker or telemetry could report is not a fault.
    """
    warnings = []
    for index, router in enumerate(config.routers):
        if not isinstance(router, RouterSettings):
            continue
        _check_include_file(router, index)
        if missing := _unreported(router, config):
            if _only_the_agent_reports(router.node, config):
                raise UserError(f"routers[{index}]: nothing reports {missing}")
            warnings.append(f"routers[{index}]: check that some source reports {missing}")
    return warnings


def _check_include_file(router: RouterSettings, index: int) -> None:
    # The daemon's user may be able to read a file that this user cannot.
    with suppress(OSError):
        try:
            if router.include_file:
                read_costs(Path(router.include_file))
        except RouterError as error:
            raise UserError(f"routers[{index}]: {error}") from None


def _unreported(router: RouterSettings, config: Config) -> str | None:
    """The router's node or links that the rest of the config does not name, in words."""
    agent = config.agent
    nodes = {
        *([agent.node] if agent else []),
        *(config.mqtt.nodes or ()),
        *(name for each in config.telemetry for name in each.node_names.values()),
    }
    if not _only_the_agent_reports(router.node, config):
        nodes.update(each.node for each in config.links)
    if router.node not in nodes:
        return f"the node {quoted(router.node)}{_alternatives(router.node, nodes)}"
    # An agent without a list of interfaces samples all that are up when it runs.
    if agent and agent.node == router.node and agent.interfaces:
        links = {each.link_name for each in agent.interfaces}
        for link in (each.link_name for each in router.interfaces if not each.is_pattern):
            entry = agent.entry_for(link)
            if link not in links and not (entry and entry.link_name == link):
                return f"the link {quoted(link)}{_alternatives(link, links)}"
    return None


def _only_the_agent_reports(node: str, config: Config) -> bool:
    if config.telemetry:
        return False
    if config.mqtt.broker is None:
        # A config with no source at all is meant for `run --broker`.
        return config.agent is not None
    subscribed = config.mqtt.nodes is None or node in config.mqtt.nodes
    return not (subscribed or config.fleet.learn)


def _alternatives(name: str, known: Collection[str]) -> str:
    """The names that the config does have, with the most similar first."""
    nearest = difflib.get_close_matches(name, known, _MOST_NAMES, cutoff=0)
    return f"; the config has {', '.join(map(quoted, nearest))}" if nearest else ""
