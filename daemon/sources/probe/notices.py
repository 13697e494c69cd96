"""The log messages of one probed link, each written once for as long as it holds."""

import logging

from estimator import quoted

log = logging.getLogger(__name__)


class Notices:
    def __init__(self, node: str, link: str) -> None:
        self._subject = f"node {quoted(node)}, link {quoted(link)}"
        self._last: dict[str, str] = {}

    def tell(self, topic: str, message: str, level: int = logging.WARNING) -> None:
        """Log the message, unless it is the last one on its topic."""
        if self._last.get(topic) != message:
            self._last[topic] = message
            log.log(level, "%s: %s", self._subject, message)
