"""Tells this daemon's cost messages, also those from before a restart, from other daemons'."""

import hashlib
import socket

from daemon.config import Config
from estimator import CostMessage


class Identity:
    """`name` goes into each message. Its start is new in each run, and its end stays the same."""

    def __init__(self, config: Config, client_id: str) -> None:
        self._node = config.agent.node if config.agent else None
        place = socket.gethostname(), config.http.address, self._node, config.mqtt.nodes
        self._lasting = "@" + hashlib.sha256(repr(place).encode()).hexdigest()[:12]
        self.name = client_id + self._lasting

    def left_behind(self, retained: CostMessage) -> bool:
        """Whether an earlier run sent this. Earlier releases gave no lasting name.

        Two containers can have the same host name and config. So this is asked only of retained
        messages, and such a twin is still learned at its next keep-alive.
        """
        return retained.daemon.endswith(self._lasting) or retained.node == self._node
