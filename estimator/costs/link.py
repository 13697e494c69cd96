"""One link's cost from tick to tick: its idle cost, times the higher of the two parts' ratios."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from msgspec import Struct

from estimator.costs.classic import Classic
from estimator.costs.congestion import Congestion
from estimator.costs.idle import IdleCost
from estimator.costs.inputs import CostInput, in_ms
from estimator.costs.path import Path
from estimator.costs.surroundings import Surroundings

# A link of which nothing can be measured is not taken for a healthy one. One that had a delay gets
# some time first, so that a few incomplete reports move no route.
_UNKNOWN_RATIO = 3.0
_UNKNOWN_GRACE_SECONDS = 30.0
_ROUNDING = 1e-12


class Price(Struct, frozen=True, gc=False):
    """A link's costs at one tick, and the reasons for them. A link that is down has no costs."""

    cost_seconds: float | None
    idle_cost_seconds: float | None
    # The state of the default policy, and the cause of the cost's last change. That is a clause
    # which can follow "because", and it is empty until there has been a change.
    state: str | None
    reason: str
    # The packet in the idle cost, and its sending time.
    packet_bytes: float
    packet_seconds: float
    # The path's usual delay as it was last stated, and when that was, on the engine's clock.
    usual_delay_seconds: float | None = None
    usual_since: float = 0.0
    # An earlier statement that this one corrects, as opposed to a change of the path.
    corrects_seconds: float | None = None
    # The time until the state ends by itself, and the policy's variables.
    change_seconds: float | None = None
    variables: Mapping[str, float | None] | None = None


@dataclass(slots=True)
class LinkCost:
    """What is kept for one link."""

    # The cost and the idle cost from before a restart, until the link is first priced.
    resumed: tuple[float, float | None] | None = None
    idle_seconds: float = 0.0
    last: Price | None = None
    _idle: IdleCost = field(default_factory=IdleCost)
    # Each of these exists only while the link needs it.
    _path: Path | None = None
    _congestion: Congestion | None = None
    _classic: Classic | None = None
    _ratio: float = 1.0
    _cost_seconds: float = 0.0
    _reason: str = ""
    _measured_at: float | None = None
    _unknown_since: float | None = None

    def price(self, link: CostInput, around: Surroundings) -> Price:
        now, last = around.now, self.last
        if link.status == "down":
            self.last = self._price(None, None, around)
            return self.last
        seconds = 0.0 if self._measured_at is None else now - self._measured_at
        heard = link.fresh and link.status != "stale" and "estimate_failed" not in link.warnings
        unknown = _why_unknown(link) if heard else None
        if resumed := self.resumed:
            self._resume(link, around, *resumed)
        self._idle.update(link, seconds)
        why = None
        if heard and not unknown:
            self._measured_at, self._unknown_since = now, None
            why = "" if resumed else self._set_ratio(link, seconds, around)
        before, priced = self.idle_seconds, self._path.priced_seconds if self._path else None
        idle = self.idle_seconds = _unless_same(self._idle.seconds(priced), before)
        if last and last.cost_seconds == idle == before and why is None and not unknown:
            # Most links are calm at most ticks, and keep their price with little work.
            return last

        ratio = self._ratio
        if unknown and not resumed and self._long_unknown(link, around) and ratio < _UNKNOWN_RATIO:
            ratio, why = _UNKNOWN_RATIO, unknown
        cost = _unless_same(idle * ratio, self._cost_seconds)
        # A link that is silent, or whose figures failed, never gets cheaper.
        cost = cost if heard else max(cost, self._cost_seconds)
        if self._cost_seconds and cost != self._cost_seconds:
            change = f"the idle delay went from {in_ms(before)} to {in_ms(idle)}"
            if last and last.packet_bytes != (size := self._idle.packet_bytes):
                change = f"the mean packet went from {last.packet_bytes:.0f} to {size:.0f} bytes"
            self._reason = why or (change if idle != before else "its reports or settings changed")
        elif why and ratio > 1 and not self._reason:
            self._reason = why
        self._cost_seconds = cost
        self.last = self._price(cost, idle, around)
        return self.last

    def _set_ratio(self, link: CostInput, seconds: float, around: Surroundings) -> str | None:
        """Give the figures to the policy. The result is its reason, or None if nothing is new."""
        settings = around.settings
        if settings.policy != "damped":
            self._path = self._congestion = None
            self._classic = self._classic or Classic()
            idle = self._idle.seconds(None)
            self._ratio = self._classic.next_ratio(settings.policy, self._ratio, link, idle)
            return f"the policy {settings.policy} gives {self._ratio:.3g} times the idle cost"
        why = None
        if self._classic:
            self._classic, why = None, ""
            self._hold("the cost was raised by another policy", around)

        path, part, least = self._path, self._congestion, 1.0
        if path or link.usual_delay_seconds is not None or link.hidden_loss is not None:
            path = self._path = path or Path(around.now)
            idle = self._idle.seconds(path.priced_seconds)
            if path.update(link, self._idle.propagation_seconds, idle, around.now, settings):
                why = path.reason
            least = min(path.ratio, settings.max_ratio)
        self._ratio = least
        if part or (around.may_be_congested(link) and around.congestion(link)[0]):
            part = self._congestion = part or Congestion()
            before = part.ratio
            part.update(link, least, seconds, around)
            why = part.reason if part.ratio != before else why or ""
            self._ratio = max(least, part.ratio)
            if part.finished(around):
                self._congestion = None
        return why

    def _resume(
        self, link: CostInput, around: Surroundings, cost: float, idle: float | None
    ) -> None:
        """The ratio is kept, because a router's own cost is multiplied by it."""
        if idle is None:
            self._idle.update(link, 0.0)
            idle = self._idle.seconds(None)
        self._idle.resume(link, idle)
        self._ratio = max(_unless_same(cost / idle, 1.0), 1.0)
        self._cost_seconds, self.idle_seconds, self.resumed = cost, idle, None
        self._hold("the cost was raised before the restart", around)

    def _hold(self, reason: str, around: Surroundings) -> None:
        """Hold a raised cost whose cause is not known, as if a trial had just been kept."""
        if self._ratio > 1:
            until, self._reason = around.now + around.settings.release_seconds, reason
            self._congestion = Congestion(self._ratio, "holding", reason, release_at=until)

    def _long_unknown(self, link: CostInput, around: Surroundings) -> bool:
        if self._unknown_since is None:
            at_once = self._measured_at is None or "probes_unsent" in link.warnings
            self._unknown_since = -math.inf if at_once else around.now
        overdue = around.now - self._unknown_since > _UNKNOWN_GRACE_SECONDS
        return overdue and around.settings.policy != "static"

    def _price(self, cost: float | None, idle: float | None, around: Surroundings) -> Price:
        path, part, now = self._path or Path(around.now), self._congestion, around.now
        state: str | None = part.state if part else "normal"
        if cost and idle and self._unknown_since is not None and cost > 1.001 * idle * self._ratio:
            state = "unmeasured"
        elif state == "normal" and path.ratio > 1:
            state = "impaired"
        variables: dict[str, float | None] = {
            "path_ratio": path.ratio,
            "priced_loss": path.loss.value,
            "failed_tries": part.failures if part else 0,
            "back_off_seconds_left": max(part.retry_at - now, 0.0) if part else 0.0,
        }
        if around.settings.policy != "damped":
            state, variables = None, self._classic.variables() if self._classic else {}
        return Price(
            cost_seconds=cost,
            idle_cost_seconds=idle,
            state=state,
            reason=self._reason,
            packet_bytes=self._idle.packet_bytes,
            packet_seconds=self._idle.packet_seconds,
            usual_delay_seconds=path.delay.value or None,
            usual_since=path.delay.changed_at,
            corrects_seconds=path.corrects_seconds,
            change_seconds=part.change_seconds(now) if part else None,
            variables=variables,
        )


def _why_unknown(link: CostInput) -> str | None:
    """Suspect readings, and counters that are not yet renewed, are no sign of a fault."""
    if not link.warnings and link.wait_seconds is not None:
        return None
    if "probes_unsent" in link.warnings:
        return "the host refuses to send the link's probes"
    measured = link.wait_seconds is not None or link.hidden_delay_seconds is not None
    if measured or link.has_counters or any(each.endswith("_suspect") for each in link.warnings):
        return None
    return "the link reports neither a queue nor counters"


def _unless_same(new: float, old: float) -> float:
    """Keep `old` if only rounding differs, because the last bit decides between equal paths."""
    return old if abs(new - old) <= _ROUNDING * new else new
