"""The figures of all links that the map and the table show.

They are sent as compressed columns, which is far less to encode and send than /v1/links. A column
of figures is little-endian 32-bit floats in base64, with NaN for unknown.
"""

import gzip
from operator import attrgetter

import msgspec
import numpy as np

from estimator import Snapshot

_LINKS_PER_BATCH = 250
_NAMES = ("node", "link", "peer", "status")
_FIGURES = {
    "delay": "delay_seconds",
    "cost": "cost_seconds",
    "idle": "idle_cost_seconds",
    "load": "utilization",
    "loss": "loss",
    "p99": "packet_delay_seconds.p99",
}


def tick_of(snapshot: Snapshot) -> str:
    return repr(snapshot.now)


class Overview:
    """Encodes the overview on demand, and at most once a tick however many pages are open."""

    def __init__(self) -> None:
        self._tick, self._gzipped = "", b""

    def gzipped(self, snapshot: Snapshot) -> bytes:
        if self._tick != tick_of(snapshot):
            self._tick, self._gzipped = tick_of(snapshot), encode_overview(snapshot)
        return self._gzipped


def encode_overview(snapshot: Snapshot) -> bytes:
    names: dict[str, list[object]] = {name: [] for name in _NAMES}
    figures = {name: bytearray() for name in _FIGURES}
    warnings: dict[int, tuple[str, ...]] = {}
    local_only = bytearray()
    # All columns of one batch are read together, while its links are in the CPU's cache.
    for start in range(0, len(snapshot.links), _LINKS_PER_BATCH):
        batch = snapshot.links[start : start + _LINKS_PER_BATCH]
        for name, column in names.items():
            column += map(attrgetter(name), batch)
        for name, field in _FIGURES.items():
            figures[name] += np.array(list(map(attrgetter(field), batch)), "<f4").tobytes()
        warnings |= {row: link.warnings for row, link in enumerate(batch, start) if link.warnings}
        local_only.extend([link.propagation_basis == "unknown" for link in batch])
    content = {
        "tick": tick_of(snapshot),
        "interval_seconds": snapshot.settings.interval_seconds,
        "nodes": snapshot.network.nodes,
        "classes": snapshot.network.classes,
        "names": names,
        "figures": figures,
        "warnings": warnings,
        "local_only": local_only,
    }
    return gzip.compress(msgspec.json.encode(content), compresslevel=1)
