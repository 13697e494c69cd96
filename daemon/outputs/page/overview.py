"""The figures of all links that the map and the table show.

They are sent as compressed columns, which is far less to encode and send than /v1/links.
"""

import asyncio
import gzip
from operator import attrgetter

import msgspec
import numpy as np

from estimator import Snapshot

_NAMES = ("node", "link", "peer", "status", "warnings", "propagation_basis")
_FIGURES = {
    "delay": "delay_seconds",
    "cost": "cost_seconds",
    "idle": "idle_cost_seconds",
    "load": "utilization",
    "loss": "loss",
    "p99": "packet_delay_seconds.p99",
}
# The page rounds again, to three digits. With fewer digits here, that double rounding would often
# make the table disagree with the chosen link's figures.
_DIGITS = 6


def tick_of(snapshot: Snapshot) -> str:
    return repr(snapshot.now)


class Overview:
    """Encodes the overview on demand, and at most once a tick however many pages are open."""

    def __init__(self) -> None:
        self._tick: str | None = None
        self._gzipped: asyncio.Task[bytes] | None = None

    async def gzipped(self, snapshot: Snapshot) -> bytes:
        if self._gzipped is None or self._tick != tick_of(snapshot):
            self._tick = tick_of(snapshot)
            self._gzipped = asyncio.create_task(asyncio.to_thread(encode_overview, snapshot))
        # A page that is closed must not cancel it for the others.
        return await asyncio.shield(self._gzipped)


def encode_overview(snapshot: Snapshot) -> bytes:
    def column(field: str) -> list[object]:
        return list(map(attrgetter(field), snapshot.links))

    names = {name: column(name) for name in _NAMES}
    figures = {name: _rounded(column(field)) for name, field in _FIGURES.items()}
    content = {
        "tick": tick_of(snapshot),
        "interval_seconds": snapshot.settings.interval_seconds,
        "nodes": snapshot.network.nodes,
        "classes": snapshot.network.classes,
        "columns": names | figures,
    }
    return gzip.compress(msgspec.json.encode(content), compresslevel=1)


def _rounded(column: list[object]) -> object:
    """Round to significant digits. None becomes NaN, which encodes as null again."""
    values = np.array(column, float)
    scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.maximum(values, 1e-18))))
    return (np.rint(values * scale) / scale).tolist()
