"""Compares the nodes and lines that telemetry names with those that the config lists."""

import functools
import logging

from estimator import Settings, nearest_name, quoted

_CACHED_LINES = 50_000
_MOST_HINTS = 100

log = logging.getLogger(__name__)


class ConfiguredLines:
    def __init__(self, settings: Settings) -> None:
        # By node and line, the name of the link.
        self._links: dict[str, dict[str, str]] = {}
        for link in settings.links:
            lines = self._links.setdefault(link.node, {})
            lines.update((line.line, link.link) for line in link.lines)
        self._nearest_node = functools.lru_cache(_CACHED_LINES)(self._find_nearest_node)
        self._mismatch = functools.lru_cache(_CACHED_LINES)(self._find_mismatch)
        self._hints: set[str] = set()

    def link_of(self, node: str, line: str) -> str | None:
        return self._links[node].get(line) if node in self._links else None

    def why_unknown(self, node: str, line: str) -> str:
        """For a line that the config does not list."""
        cause, near = self._mismatch(node, line)
        return f"{cause}; did you mean {quoted(near)}?" if near else cause

    def warn_if_misspelled(self, node: str, line: str) -> None:
        """For a line that is taken although the config does not list it."""
        if len(self._hints) < _MOST_HINTS and self._mismatch(node, line)[1]:
            hint = self.why_unknown(node, line)
            if hint not in self._hints:
                self._hints.add(hint)
                log.warning("telemetry: %s", hint)

    def _find_mismatch(self, node: str, line: str) -> tuple[str, str | None]:
        """What does not match, and the configured name that nearly does."""
        if node not in self._links:
            cause = f"no [[links]] entry has the node {quoted(node)} (see node_names)"
            return cause, self._nearest_node(node)
        cause = f"no [[links]] entry of node {quoted(node)} has the line {quoted(line)}"
        return cause, nearest_name(line, self._links[node])

    def _find_nearest_node(self, node: str) -> str | None:
        return nearest_name(node, self._links)
