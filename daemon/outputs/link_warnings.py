"""What an operator is told about a link's warning, and the log line that tells it once."""

import logging

from daemon.common.ports import Snapshots
from estimator import WARNINGS, Snapshot, quoted

_MAX_LINES_PER_TICK = 10
_UNKNOWN_REASON = "A newer daemon gave this warning. Run `linkdelay explain` on that daemon."

log = logging.getLogger(__name__)


def advice(reason: str, similar_node: str | None = None) -> str:
    """What the warning means and what to do about it, in full sentences.

    `similar_node` is the node that the link's unknown peer probably stands for.
    """
    text = WARNINGS.get(reason, _UNKNOWN_REASON)
    if reason == "peer_unknown" and similar_node is not None:
        return f"{text} The node is probably {quoted(similar_node)}."
    return text


class WarningLog:
    """Logs each reason once for a link, however often it comes and goes, until it is forgotten.

    A learned link is left to the daemon that measures it.
    """

    async def run(self, snapshots: Snapshots) -> None:
        logged: set[tuple[str, str, str]] = set()
        async for snapshot in snapshots:
            new = [
                (link.node, link.link, reason)
                for link in snapshot.links
                for reason in link.warnings
                if not link.learned and (link.node, link.link, reason) not in logged
            ]
            for each in new[:_MAX_LINES_PER_TICK]:
                _log(snapshot, *each)
            if (more := len(new) - _MAX_LINES_PER_TICK) > 0:
                log.warning("there are %d more new warnings: see `linkdelay links`", more)
            logged = {each for each in logged.union(new) if each[:2] in snapshot.views}


def _log(snapshot: Snapshot, node: str, link: str, reason: str) -> None:
    text = advice(reason, snapshot.views[node, link].similar_node)
    log.warning("link %s of node %s has %s: %s", quoted(link), quoted(node), reason, text)
