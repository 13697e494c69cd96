"""The default policy. It averages a link's figures, and works out what cost they warrant.

A link that has a queue, loss or a raised cost also has a state `Machine`, which decides how far to
go towards that cost. A calm link has none, and nothing is kept for it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from estimator.costs.machine import Machine
from estimator.costs.policy import Context, Measurement, Policy, Status
from estimator.costs.reading import Reading
from estimator.costs.review import SMALLEST_STEP, Review
from estimator.costs.states import Holding, Normal
from estimator.settings import CostSettings

# A step takes one review, and is counted as at most this time, in which routers act on a new cost.
# So a link that is polled slowly needs fewer reviews.
LONGEST_STEP_SECONDS = 5.0
# The time constant of the smoothed figures.
SMOOTHING_STEPS = 3
# The loss that a TCP connection is assumed to meet on its path anyway.
USUAL_LOSS = 0.01

# Programs may look these keys up in `damping`. They belong to rules that this policy does not have.
_NULL_KEYS = (
    *("suspect_intervals", "suspect_wait_packets", "returned_load", "reviewed_jam_ratio"),
    *("shed_from_ratio", "lured_seconds_left", "given_up_load", "given_up_seconds_left"),
    *("jammed_seconds", "calm_seconds", "raised_seconds", "reviewed_load"),
    *("just_crept_from_ratio", "watch_seconds_left", "released_from_ratio"),
    "probation_seconds_left",
)


def loss_ratio(loss: float) -> float:
    """The factor on the round-trip time that would slow TCP as much as this loss does."""
    return _tcp_round_trips_per_packet(USUAL_LOSS + loss) / _tcp_round_trips_per_packet(USUAL_LOSS)


def _tcp_round_trips_per_packet(loss: float) -> float:
    """The throughput equation of RFC 5348, section 3.1, with a timeout of four round trips."""
    return math.sqrt(2 * loss / 3) + 12 * math.sqrt(3 * loss / 8) * loss * (1 + 32 * loss**2)


class _Status(Status, frozen=True):
    cost_state: str = Normal.name
    change_seconds: float | None = None
    smoothed_utilization: float | None = None
    smoothed_wait_seconds: float | None = None
    smoothed_wait_packets: float | None = None
    smoothed_loss: float | None = None
    seconds_since_review: float = 0.0
    back_off_ratio: float = 0.0
    back_off_seconds_left: float = 0.0
    failed_tries: int = 0

    def variables(self) -> Mapping[str, float | None]:
        own = {name: getattr(self, name) for name in self.__struct_fields__[2:]}
        return own | dict.fromkeys(_NULL_KEYS)

    def state(self) -> tuple[str | None, float | None]:
        return self.cost_state, self.change_seconds


_CALM = _Status()


@dataclass(slots=True)
class _Figures:
    """Means over time."""

    wait_seconds: float = 0.0
    loss: float = 0.0
    utilization: float = 0.0
    # The share of the time for which the link was overloaded.
    overloaded: float = 0.0
    node_bps: float = 0.0

    def move_towards(self, new: "_Figures", weight: float) -> None:
        rest = 1 - weight
        self.wait_seconds = rest * self.wait_seconds + weight * new.wait_seconds
        self.loss = rest * self.loss + weight * new.loss
        self.utilization = rest * self.utilization + weight * new.utilization
        self.overloaded = rest * self.overloaded + weight * new.overloaded
        self.node_bps = rest * self.node_bps + weight * new.node_bps


class _Watch:
    """What is kept for a link that is not calm."""

    def __init__(self, machine: Machine, reading: Reading) -> None:
        self.machine = machine
        # The time since the last review, and the means over that time.
        self.seconds, self.latest = 0.0, _Figures()
        self.usual = _Figures(utilization=reading.link.utilization or 0.0)
        # This follows a longer wait at once, and a shorter one as slowly as the usual wait does.
        self.recent_wait_seconds = 0.0
        self.packet_seconds = reading.packet_seconds

    def add(self, measured: Measurement, context: Context) -> None:
        link = measured.reading.link
        new = _Figures(
            measured.wait_seconds or 0.0,
            link.loss or 0.0,
            link.utilization or 0.0,
            link.status == "overloaded",
            context.surroundings.carried_bps(link.node),
        )
        self.seconds += measured.elapsed_seconds
        self.latest.move_towards(new, measured.elapsed_seconds / self.seconds)

    def review(self, ratio: float, measured: Measurement, context: Context) -> Review:
        """End the present review, and move the smoothed figures on."""
        settings, reading, idle = context.settings, measured.reading, measured.idle_seconds
        latest, usual = self.latest, self.usual
        step_seconds = min(self.seconds, max(LONGEST_STEP_SECONDS, settings.review_seconds))
        weight = -math.expm1(-self.seconds / (SMOOTHING_STEPS * step_seconds))
        usual.move_towards(latest, weight)
        self.recent_wait_seconds += weight * (latest.wait_seconds - self.recent_wait_seconds)
        self.recent_wait_seconds = max(self.recent_wait_seconds, latest.wait_seconds)
        self.seconds, self.packet_seconds = 0.0, reading.packet_seconds

        free = _free_wait_seconds(reading, settings)
        now_warranted, usually_warranted = (
            (1 + max(each.wait_seconds - free, 0) / idle) * loss_ratio(each.loss)
            for each in (latest, usual)
        )
        # A fast link can be full with a queue too short to matter.
        harmful = now_warranted >= SMALLEST_STEP or measured.wait_seconds is None
        full, most = latest.overloaded > 0.5 and harmful, settings.max_ratio
        recent = self.recent_wait_seconds
        confirmed_loss = latest.loss if "hidden_loss" in reading.link.warnings else 0.0
        return Review(
            now=context.now,
            step_seconds=step_seconds,
            settings=settings,
            link=reading.link,
            rate_bps=reading.rate_bps,
            utilization=latest.utilization,
            loss=latest.loss,
            node_bps=latest.node_bps,
            nearby=context.surroundings.nearby(reading.link),
            full=full,
            ratio=ratio,
            goal=most if full else min(now_warranted, usually_warranted, most),
            least_ratio=min(loss_ratio(confirmed_loss), most),
            wait_ratio=1 + recent / idle if recent > settings.wait_floor_seconds else 1.0,
        )


@dataclass(slots=True)
class Damped(Policy):
    _watch: _Watch | None = None

    def ignores(self, wait_seconds: float, reading: Reading, settings: CostSettings) -> bool:
        return self._watch is None and wait_seconds <= _free_wait_seconds(reading, settings)

    def next_ratio(self, ratio: float, measured: Measurement, context: Context) -> float:
        settings, reading = context.settings, measured.reading
        ratio = min(ratio, settings.max_ratio)
        if self._watch is None:
            calm = reading.link.status == "ok" and not reading.link.loss and ratio == 1
            if calm and self.ignores(measured.wait_seconds or 0.0, reading, settings):
                return ratio
            self._watch = _Watch(_machine_for(ratio, context), reading)
        watch = self._watch
        if measured.elapsed_seconds > 0:
            watch.add(measured, context)
        # Ticks are never exactly on time.
        if watch.seconds < 0.9 * settings.review_seconds:
            return ratio
        review = watch.review(ratio, measured, context)
        ratio = watch.machine.next_ratio(review, context.surroundings)
        calm = watch.latest.wait_seconds <= _free_wait_seconds(reading, settings)
        if calm and not review.loss and watch.machine.finished(context.now):
            self._watch = None
        return ratio

    def status(self, ratio: float, context: Context) -> Status:
        watch, now = self._watch, context.now
        if watch is None:
            return _CALM if ratio == 1 else _Status(Holding.name, context.settings.release_seconds)
        machine, usual, limit = watch.machine, watch.usual, watch.machine.limit
        limit = limit if limit and limit.until > now else None
        return _Status(
            machine.state.name,
            machine.state.until - now if machine.state.until > now else None,
            usual.utilization,
            usual.wait_seconds,
            usual.wait_seconds / watch.packet_seconds if watch.packet_seconds else None,
            usual.loss,
            seconds_since_review=watch.seconds,
            back_off_ratio=limit.ratio if limit else 0.0,
            back_off_seconds_left=limit.until - now if limit else 0.0,
            failed_tries=machine.failures,
        )


def _machine_for(ratio: float, context: Context) -> Machine:
    if ratio == 1:
        return Machine()
    return Machine.resumed(context.now, context.settings.release_seconds)


def _free_wait_seconds(reading: Reading, settings: CostSettings) -> float:
    """The wait that costs nothing."""
    return max(settings.dead_zone_packets * reading.packet_seconds, settings.wait_floor_seconds)
