"""One link's cost from tick to tick, with the rules that hold under every policy."""

import math
from dataclasses import dataclass, field

from msgspec import Struct

from estimator.costs.idle import IdleCost
from estimator.costs.policy import Context, Measurement, Policy, Status
from estimator.costs.reading import Reading

# A link that reports neither a queue nor counters is priced as a congested one. A link that had a
# delay gets some time first, so that a few incomplete reports move no route.
_UNKNOWN_RATIO = 3.0
_UNKNOWN_GRACE_SECONDS = 30.0
_ROUNDING = 1e-12


class Price(Struct, frozen=True, gc=False):
    """A link's costs at one tick, and the reasons for them. A link that is down has no costs."""

    cost_seconds: float | None
    idle_cost_seconds: float | None
    packet_bytes: float
    status: Status


@dataclass(slots=True)
class LinkCost:
    """What is kept for one link."""

    policy: Policy
    # The cost and the idle cost from before a restart, until the link is first priced.
    resumed: tuple[float, float | None] | None = None
    _idle: IdleCost = field(default_factory=IdleCost)
    _ratio: float = 1.0
    _cost_seconds: float = 0.0
    _idle_seconds: float = 0.0
    _measured_at: float | None = None
    _unknown_since: float | None = None
    # The last price, if it was the idle cost of a link that was calm.
    _calm_price: Price | None = None

    def price(self, reading: Reading, context: Context) -> Price:
        now = context.now
        elapsed = 0.0 if self._measured_at is None else now - self._measured_at
        if (price := self._calm_price) and self._is_calm(reading, context):
            idle = self._idle_seconds
            if _unless_same(self._idle.update(reading, elapsed), idle) == idle:
                self._measured_at = now
                return price
            # The idle cost has changed, and has already taken this reading's time into account.
            elapsed = 0.0
        price = self._new_price(reading, elapsed, context)
        at_idle = price.cost_seconds == price.idle_cost_seconds
        self._calm_price = price if at_idle and self._is_calm(reading, context) else None
        return price

    def use(self, policy: Policy) -> None:
        """Go on under another policy."""
        self.policy, self._calm_price = policy, None

    def _is_calm(self, reading: Reading, context: Context) -> bool:
        link = reading.link
        if not reading.fresh or link.status != "ok" or link.loss or link.delay_seconds is None:
            return False
        wait = link.delay_seconds - (link.propagation_seconds or 0.0) - reading.packet_seconds
        return self.policy.ignores(wait, reading, context.settings)

    def _new_price(self, reading: Reading, elapsed: float, context: Context) -> Price:
        link, now = reading.link, context.now
        if link.status == "down":
            status = self.policy.status(self._ratio, context)
            return Price(None, None, self._idle.packet_bytes, status)

        if resumed := self.resumed:
            self._resume(reading, *resumed)
        idle = self._idle_seconds = _unless_same(
            self._idle.update(reading, elapsed), self._idle_seconds
        )
        heard = reading.fresh and link.status != "stale"
        informative = link.delay_seconds is not None or _unknown_is_explained(reading)
        if heard and informative:
            self._measured_at, self._unknown_since = now, None
            if not resumed:
                measured = Measurement(reading, elapsed, idle, _wait_seconds(reading))
                self._ratio = self.policy.next_ratio(self._ratio, measured, context)

        ratio = self._ratio
        if not (informative or resumed) and heard and self._long_unknown(context):
            ratio = max(ratio, _UNKNOWN_RATIO)
        cost = _unless_same(idle * ratio, self._cost_seconds)
        # A link that is silent never gets cheaper.
        self._cost_seconds = cost if heard else max(cost, self._cost_seconds)
        status = self.policy.status(self._ratio, context)
        return Price(self._cost_seconds, idle, self._idle.packet_bytes, status)

    def _resume(self, reading: Reading, cost_seconds: float, idle_seconds: float | None) -> None:
        """The ratio is kept, because a router's own cost is multiplied by it."""
        if idle_seconds is None:
            idle_seconds = self._idle.update(reading, 0.0)
        self._idle.resume(reading, idle_seconds)
        self._ratio = max(_unless_same(cost_seconds / idle_seconds, 1.0), 1.0)
        self._cost_seconds, self._idle_seconds, self.resumed = cost_seconds, idle_seconds, None

    def _long_unknown(self, context: Context) -> bool:
        if self._unknown_since is None:
            self._unknown_since = -math.inf if self._measured_at is None else context.now
        overdue = context.now - self._unknown_since > _UNKNOWN_GRACE_SECONDS
        return overdue and context.settings.policy != "static"


def _unknown_is_explained(reading: Reading) -> bool:
    """Readings that are suspect, and counters that are not yet renewed, are no sign of a queue."""
    return reading.has_counters or any(each.endswith("_suspect") for each in reading.link.warnings)


def _wait_seconds(reading: Reading) -> float | None:
    link = reading.link
    # What probes measure does not rest on the device's readings.
    hidden = link.hidden_delay_seconds if "hidden_delay" in link.warnings else None
    if link.delay_seconds is None:
        return hidden
    if "queue_suspect" in link.warnings or "rate_suspect" in link.warnings:
        # The local delay is then a model's, and the device's own reading contradicts it.
        return hidden or 0.0
    wait = link.delay_seconds - (link.propagation_seconds or 0.0) - reading.packet_seconds
    return wait if wait > _ROUNDING * link.delay_seconds else 0.0


def _unless_same(new: float, old: float) -> float:
    """Keep `old` if only rounding differs, because the last bit decides between equal paths."""
    return old if abs(new - old) <= _ROUNDING * new else new
