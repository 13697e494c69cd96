"""The path part of a cost: what probes say of the way to the peer, apart from our own load.

The usual delay goes into the idle cost. Lasting loss, and a queue that others' traffic keeps
standing, give a ratio. Each of the three is held until there is evidence that it has changed, so
the cost moves in few and large steps. There are no trials.
"""

import math
from dataclasses import dataclass, field

from estimator.costs.inputs import HEAVY_LOSS, CostInput, in_ms
from estimator.settings import CostSettings

# How long a light loss or a queue must last before the cost rises. The usual delay needs no wait,
# since it moves only once a step is confirmed.
_RISE_SECONDS = 20.0
# The first usual delay rests on few probes, and is stated once more after this time.
_SETTLING_SECONDS = 60.0
# A rise this soon after a fall is a relapse. Loss is measured over at most this time too.
_MEMORY_SECONDS = 600.0
# The wait before a fall grows by this factor at each relapse, and this many times.
_RELAPSE_FACTOR, _MOST_RELAPSES = 4, 3
# Ratios are powers of this, so that two paths that are about equally bad cost the same.
_RATIO_STEP = 1.5
# The half-width of the loss's confidence interval, in standard deviations.
_DEVIATIONS = 2.5
# The loss that a TCP connection is assumed to meet on its path anyway.
_USUAL_LOSS = 0.01


def loss_ratio(loss: float) -> float:
    """The factor on the round-trip time that would slow TCP as much as this loss does."""

    def round_trips_per_packet(p: float) -> float:
        # The throughput equation of RFC 5348, section 3.1, with a timeout of four round trips.
        return math.sqrt(2 * p / 3) + 12 * math.sqrt(3 * p / 8) * p * (1 + 32 * p**2)

    return round_trips_per_packet(_USUAL_LOSS + loss) / round_trips_per_packet(_USUAL_LOSS)


@dataclass(slots=True)
class Held:
    """A figure that follows its measurement only after a wait, as in route flap damping."""

    value: float = 0.0
    changed_at: float = -math.inf
    relapses: int = 0
    # Whether the measurement is worse (1) or better (-1) than the value, and since when.
    _direction: int = 0
    _since: float = 0.0
    _fell: bool = False

    def follow(
        self, measured: float, direction: int, now: float, rise_seconds: float, fall_seconds: float
    ) -> bool:
        """Take the measurement if it has been off in this direction for long enough."""
        if direction != self._direction:
            self._direction, self._since = direction, now
        fall_seconds *= _RELAPSE_FACTOR**self.relapses
        # Ticks are never exactly on time.
        wait = 0.98 * (rise_seconds if direction > 0 else fall_seconds)
        if not direction or now - self._since < wait:
            return False
        if direction > 0 and self._fell:
            soon = now - self.changed_at < max(_MEMORY_SECONDS, 2 * fall_seconds)
            self.relapses = min(self.relapses + 1, _MOST_RELAPSES) if soon else 0
        self.value, self.changed_at, self._fell, self._direction = measured, now, direction < 0, 0
        return True


@dataclass(slots=True)
class Path:
    """The path part of one probed link."""

    # When its first probes came.
    _first_at: float
    # The usual delay and the wait in others' queue, in seconds, and the share that is lost.
    delay: Held = field(default_factory=Held)
    queue: Held = field(default_factory=Held)
    loss: Held = field(default_factory=Held)
    # What the idle cost has in place of the propagation delay, if anything.
    priced_seconds: float | None = None
    # The earlier usual delay, if the present one is only a better measurement of the same path.
    corrects_seconds: float | None = None
    ratio: float = 1.0
    reason: str = ""
    # The loss that our own traffic caused in a hidden queue, and when that queue was last seen.
    _own_loss: float = 0.0
    _own_queue_at: float = -math.inf
    _settled: bool = False

    def update(
        self, link: CostInput, floor: float, idle: float, now: float, settings: CostSettings
    ) -> bool:
        """Whether anything has changed. `floor` is the propagation delay in the idle cost."""
        if link.fills_hidden_queue:
            # The delay and the loss are then congestion, which is the other part's to judge.
            self._own_loss = min(max((link.hidden_loss or 0.0) - self.loss.value, 0.0), HEAVY_LOSS)
            self._own_queue_at = now
            return False
        changed = self._follow_delay(link, floor, now, settings)
        changed |= self._follow_queue(link, idle, now, settings)
        changed |= self._follow_loss(link, now, settings)
        if changed:
            ratio = (1 + self.queue.value / idle) * loss_ratio(self.loss.value)
            steps = max(round(math.log(ratio, _RATIO_STEP)), 1)
            self.ratio = _RATIO_STEP**steps if ratio > 1 else 1.0
        return changed

    def _follow_delay(
        self, link: CostInput, floor: float, now: float, settings: CostSettings
    ) -> bool:
        usual, before = link.usual_delay_seconds, self.delay.value
        if usual is None:
            return False
        if self.delay.changed_at == -math.inf:
            self.delay.value, self.delay.changed_at = usual, now
            self.reason = f"the path's usual delay is {in_ms(usual)}"
        elif not (self._settled or "path_changed" in link.warnings):
            if now - self._first_at < _SETTLING_SECONDS:
                return False
            self.delay.value, self.corrects_seconds, self._settled = usual, before, True
            self.reason = f"the path's usual delay is {in_ms(usual)}"
            if not settings.delay_change(before, usual):
                return True
        else:
            self._settled, direction = True, settings.delay_change(before, usual)
            if not self.delay.follow(usual, direction, now, 0.0, settings.recovery_seconds):
                return False
            self.corrects_seconds = None
            verb = "rose" if direction > 0 else "fell"
            self.reason = f"the path's delay {verb} from {in_ms(before)[:-3]} to {in_ms(usual)}"
        # The propagation delay is the steadier figure, so it is priced if it is near enough.
        if settings.delay_change(floor, usual):
            self.priced_seconds = usual
        else:
            self.priced_seconds = floor if link.propagation_basis == "measured" else None
        return True

    def _follow_queue(
        self, link: CostInput, idle: float, now: float, settings: CostSettings
    ) -> bool:
        wait = link.hidden_wait_seconds
        if wait:
            # The idle cost may have part of it already.
            total = wait + (link.propagation_seconds or 0.0) + link.packet_seconds
            wait = total - idle if settings.delay_change(idle, total) > 0 else 0.0
        direction = settings.delay_change(idle + self.queue.value, idle + wait)
        if self.queue.value and not wait:
            direction = -1
        if not self.queue.follow(wait, direction, now, _RISE_SECONDS, settings.recovery_seconds):
            return False
        waiting = f"probes wait {in_ms(wait)} in a queue that other traffic fills"
        self.reason = waiting if wait else "the queue on the path has gone"
        return True

    def _follow_loss(self, link: CostInput, now: float, settings: CostSettings) -> bool:
        loss, priced = link.hidden_loss or 0.0, self.loss.value
        # The measured share remembers our own loss for a while after the queue has gone.
        recent = now - self._own_queue_at < _MEMORY_SECONDS
        self._own_loss = min(self._own_loss, loss) if recent else 0.0
        loss -= self._own_loss
        if not (loss or priced):
            return self.loss.follow(0.0, 0, now, 0.0, 0.0)
        least, most = _confidence_interval(loss, link.loss_probes or 0)
        # Losses come in runs, which makes the interval too narrow, so a change must be large too.
        direction = int(
            least > max(priced, settings.loss_threshold) and loss > _RATIO_STEP * priced
        )
        if _RATIO_STEP * loss < priced and (most < priced or loss < settings.loss_threshold / 2):
            direction = -1
        loss = loss if loss >= settings.loss_threshold else 0.0
        # A few probes are often lost while a link comes up, so one of the first is no evidence.
        sure = (
            loss >= HEAVY_LOSS and least >= HEAVY_LOSS / 2 and now - self._first_at >= _RISE_SECONDS
        )
        rise_seconds = 0.0 if sure else _RISE_SECONDS
        if not self.loss.follow(loss, direction, now, rise_seconds, settings.recovery_seconds):
            return False
        self.reason = f"{loss:.1%} of probes are lost" if loss else "the loss of probes has ended"
        return True


def _confidence_interval(share: float, count: int) -> tuple[float, float]:
    """Wilson's interval for a share of `count` probes."""
    extra = _DEVIATIONS**2
    middle = share * count + extra / 2
    spread = _DEVIATIONS * math.sqrt(count * share * (1 - share) + extra / 4)
    return (middle - spread) / (count + extra), (middle + spread) / (count + extra)
