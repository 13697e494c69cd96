"""Counts and logs the failures that concern one link, which the daemon survives.

Like the log, the count belongs to the process, and each part adds to it from its own thread.
"""

import logging
import time
from typing import Literal, get_args

from estimator import quoted

Part = Literal["figures", "message", "metrics"]

# Within this time a link's failure is logged once, and only so many are logged in all.
_REMEMBER_SECONDS, _MOST_LOGGED = 3600.0, 20

FAILURES: dict[str, int] = dict.fromkeys(get_args(Part), 0)
_logged_at: dict[tuple[Part, str, str], float] = {}

log = logging.getLogger(__name__)


def note_failure(part: Part, node: str, link: str, traceback: str | None) -> None:
    """Without a traceback, the failure is one that goes on, and is only counted."""
    FAILURES[part] += 1
    now = time.monotonic()
    for key, logged in _logged_at.copy().items():
        if now - logged > _REMEMBER_SECONDS:
            _logged_at.pop(key, None)
    if traceback and (part, node, link) not in _logged_at and len(_logged_at) < _MOST_LOGGED:
        _logged_at[part, node, link] = now
        what = f"link {quoted(link)} of node {quoted(node)} has estimate_failed, in its {part}"
        what = f"{what}; the other links go on" if node else "the shares could not be worked out"
        log.error("%s\n%s", what, traceback.rstrip())
