"""From link estimates to costs that are safe to route on.

A cost is the link's idle delay times a ratio. The policy sets the ratio of links that have just
been measured; what holds under every policy is here.
"""

import math
from collections.abc import Sequence

import numpy as np

from estimator.arrays import Floats, fill_unknown, take_rows
from estimator.costs import classic, damped, sizes
from estimator.costs.policy import MeasuredLinks, Memory, Policy, Prices, Readings
from estimator.settings import CostSettings, PolicyName, Settings
from estimator.view import LinkView

_POLICIES: dict[PolicyName, Policy] = {
    "damped": damped.DAMPED,
    "static": classic.STATIC,
    "delay": classic.DELAY,
    "pooled_upper": classic.POOLED_UPPER,
    "babel": classic.BABEL,
    "arpanet": classic.ARPANET,
}
# A link of unknown delay is priced as a congested one, after a grace that covers a counter reset.
_UNKNOWN_RATIO = 3.0
_UNKNOWN_GRACE_SECONDS = 30.0
_ROUNDING = 1e-12
_REMEMBERS = ("cost", "idle", "ratio", "measured_at", "unknown_since", *sizes.REMEMBERS)


class Costs:
    def __init__(self, settings: CostSettings) -> None:
        self._settings, self._policy = settings, _POLICIES[settings.policy]
        self._links = Memory(_REMEMBERS)
        self._damping = Memory(self._policy.remembers)
        self._resumed: dict[int, float] = {}

    def configure(self, settings: CostSettings) -> None:
        """Another policy starts from the present costs."""
        if settings.policy != self._settings.policy:
            self._policy = _POLICIES[settings.policy]
            self._damping = Memory(self._policy.remembers)
        self._settings = settings

    def forget(self, slot: int) -> None:
        """The link in this slot is gone."""
        self._links.forget(slot)
        self._damping.forget(slot)
        self._resumed.pop(slot, None)

    def resume(self, slot: int, cost_seconds: float) -> None:
        """Go on from the cost that this link had before a restart."""
        if not 0 < cost_seconds < math.inf:
            raise ValueError(f"a cost must be positive and finite, got {cost_seconds}")
        self._damping.forget(slot)
        self._resumed[slot] = cost_seconds

    def price(
        self,
        views: Sequence[LinkView],
        learned: Sequence[LinkView],
        settings: Settings,
        now: float,
        ts: float,
    ) -> Prices:
        """The costs of this engine's own links, in their order. `learned` are other daemons'."""
        return self.update(Readings.of(views, settings.estimate), now, ts)

    def update(self, readings: Readings, now: float, ts: float | None = None) -> Prices:
        """`ts` is `now` in Unix seconds, by which daemons release their costs together."""
        state = self._links.read(readings.slots)
        elapsed = fill_unknown(now - state["measured_at"], 0)
        heard = readings.fresh & ~readings.stale & ~readings.down
        measured = heard & np.isfinite(readings.delay_seconds)
        resumed = self._take_resumed(readings)
        resuming = ~np.isnan(resumed)

        packet = sizes.steady_packet_seconds(readings, elapsed, resumed, state)
        idle = _unless_same(readings.propagation_seconds + packet, state["idle"])
        ratio = np.where(resuming, np.maximum(_unless_same(resumed / idle, 1), 1), state["ratio"])
        everyone = MeasuredLinks(
            clock_seconds=np.full(len(idle), now if ts is None else ts),
            elapsed_seconds=elapsed,
            ratio=fill_unknown(ratio, 1),
            idle_seconds=idle,
            packet_seconds=packet,
            wait_seconds=_wait(readings.delay_seconds, readings),
            pooled_wait_seconds=_wait(readings.pooled_upper_seconds, readings),
            utilization=readings.utilization,
            loss=fill_unknown(readings.loss, 0),
            overloaded=readings.overloaded,
        )
        rows = np.flatnonzero(measured & ~resuming)
        damping = self._damping.read(readings.slots[rows])
        ratio[rows] = self._policy.step(take_rows(everyone, rows), damping, self._settings)
        self._damping.write(readings.slots[rows], damping)

        since = np.where(heard, fill_unknown(state["unknown_since"], now), state["unknown_since"])
        since[measured] = np.nan
        unknown = np.isnan(ratio) | (now - since > _UNKNOWN_GRACE_SECONDS)
        floor = 1 if self._policy is classic.STATIC else _UNKNOWN_RATIO
        before = fill_unknown(resumed, state["cost"])
        cost = _unless_same(idle * np.where(unknown, np.fmax(ratio, floor), ratio), before)
        cost = np.where(heard, cost, np.fmax(cost, before))
        cost[readings.down] = np.nan

        at = np.where(measured, now, state["measured_at"])
        state.update(cost=cost, idle=idle, ratio=ratio, measured_at=at, unknown_since=since)
        self._links.write(readings.slots, state)
        shown = {"cost_ratio": cost / idle, "priced_packet_bytes": state["priced_packet_bytes"]}
        return Prices(readings.slots, cost, idle, shown | self._damping.read(readings.slots))

    def _take_resumed(self, readings: Readings) -> Floats:
        """The costs to go on from, NaN for other links. A link that is down keeps its for later."""
        costs = np.full(len(readings.slots), np.nan)
        if self._resumed:
            up = ~readings.down
            costs[up] = [self._resumed.pop(slot, np.nan) for slot in readings.slots[up].tolist()]
        return costs


def _unless_same(new: Floats, old: Floats | float) -> Floats:
    """Rounding errors must not change a cost: the last bit decides between equal paths."""
    return np.where(abs(new - old) <= _ROUNDING * new, old, new)


def _wait(delay_seconds: Floats, readings: Readings) -> Floats:
    wait = delay_seconds - readings.propagation_seconds - readings.packet_seconds
    return np.where(wait > _ROUNDING * delay_seconds, wait, 0)
