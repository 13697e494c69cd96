"""The figures of a stable queue that admits every arrival."""

from typing import Any

from queueing.model import Model


class Lossless(Model):
    """A model with an unlimited buffer. A subclass sets `load`, the offered load of a server."""

    load: Any

    @property
    def utilization(self) -> Any:
        """The mean share of its time that a server is busy, which here equals the load."""
        return self.load

    @property
    def blocking(self) -> float:
        """The share of arrivals that is lost: none."""
        return 0.0
