"""Keeps every link's recent delays and costs for the page's chart, in a ring buffer.

It takes four bytes for each link and tick. That is next to nothing for a small network, whose
history is always kept, so that it is there when someone comes to look. A large network's history
is kept only while the page is in use.
"""

import numpy as np
from msgspec import Struct

from daemon.common.ports import Snapshots
from estimator import Snapshot, nullable

TICKS = 120
ALWAYS_KEPT_LINKS = 1000

# Times are kept as 16-bit logarithms, which are right to 0.05% from 1e-13 s to 1e11 s.
_STEPS_PER_OCTAVE = 800
_LEAST_OCTAVE = -44
_UNKNOWN = 0


class Past(Struct, frozen=True):
    """One link's delay and cost at each remembered tick, oldest first."""

    age_seconds: list[float]
    delay_seconds: list[float | None]
    cost_seconds: list[float | None]


class History:
    """A link that the engine forgets is forgotten here too."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, str], int] = {}
        self._codes = np.zeros((0, TICKS, 2), np.uint16)
        self._times = np.full(TICKS, np.nan)
        self._next = 0
        self._ticks_wanted = 0

    async def run(self, snapshots: Snapshots) -> None:
        async for snapshot in snapshots:
            self.record(snapshot)

    def want(self) -> None:
        """Keep the history of all links for the next `TICKS` ticks, however many there are."""
        self._ticks_wanted = TICKS

    def record(self, snapshot: Snapshot) -> None:
        if self._ticks_wanted:
            self._ticks_wanted -= 1
        elif len(snapshot.links) > ALWAYS_KEPT_LINKS:
            self._rearrange([])
            return
        keys = [(link.node, link.link) for link in snapshot.links]
        if keys != list(self._rows):
            self._rearrange(keys)
        delays = [link.delay_seconds for link in snapshot.links]
        costs = [link.cost_seconds for link in snapshot.links]
        with np.errstate(all="ignore"):
            octaves = np.log2(np.array([delays, costs], float).T) - _LEAST_OCTAVE
        codes = np.rint(octaves * _STEPS_PER_OCTAVE)
        self._codes[:, self._next] = np.where((codes > 0) & (codes < 2**16), codes, _UNKNOWN)
        self._times[self._next] = snapshot.now
        self._next = (self._next + 1) % TICKS

    def past(self, node: str, link: str, *, now: float) -> Past:
        row = self._rows.get((node, link))
        if row is None:
            return Past([], [], [])
        ticks = np.roll(np.arange(TICKS), -self._next)
        ticks = ticks[self._times[ticks] <= now]
        codes = self._codes[row, ticks].T
        seconds = np.exp2(codes / _STEPS_PER_OCTAVE + _LEAST_OCTAVE)
        delays, costs = nullable(np.where(codes == _UNKNOWN, np.nan, seconds))
        return Past((now - self._times[ticks]).tolist(), delays, costs)

    def _rearrange(self, keys: list[tuple[str, str]]) -> None:
        before = np.array([self._rows.get(key, -1) for key in keys], np.intp)
        codes = np.full((len(keys), TICKS, 2), _UNKNOWN, np.uint16)
        codes[before >= 0] = self._codes[before[before >= 0]]
        self._codes, self._rows = codes, {key: row for row, key in enumerate(keys)}
