"""Logs when a node's links turn stale, and when they report again or are forgotten.

It follows the status of each link, so it has no time limit of its own.
"""

import logging

from daemon.common.ports import Snapshots
from estimator import Snapshot, quoted

_NAMES_PER_LINE = 10

log = logging.getLogger(__name__)


class SilenceLog:
    async def run(self, snapshots: Snapshots) -> None:
        before: set[str] = set()
        async for snapshot in snapshots:
            now = _with_stale_links(snapshot)
            if newly_stale := now - before:
                log.warning("links turned stale on %s", _listed(newly_stale))
            if no_longer_stale := before - now:
                known = {link.node for link in snapshot.links}
                if forgotten := no_longer_stale - known:
                    log.warning("forgot %s, after a long silence", _listed(forgotten))
                if recovered := no_longer_stale & known:
                    log.info("no stale links are left on %s", _listed(recovered))
            before = now


def _with_stale_links(snapshot: Snapshot) -> set[str]:
    return {link.node for link in snapshot.links if link.status == "stale"}


def _listed(nodes: set[str]) -> str:
    names = ", ".join(map(quoted, sorted(nodes)[:_NAMES_PER_LINE]))
    more = len(nodes) - _NAMES_PER_LINE
    return f"{names} and {more} more nodes" if more > 0 else names
