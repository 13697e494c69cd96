"""The default policy. It averages a link's figures, and works out what cost they warrant.

A link that has a queue, loss or a raised cost also has a `Controller`, which decides how far to go
towards that cost. A quiet link has none, and takes little time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from estimator.costs.controller import FIRST_STEP, Controller, Review, State
from estimator.costs.policy import Context, Measurement, Policy, Status

# A link is reviewed on its means over at least this time, so that one burst decides nothing.
REVIEW_SECONDS = 3.5
# The time constant of the smoothed figures, which is three default intervals.
SMOOTHING_SECONDS = 15.0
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
    cost_state: State
    change_seconds: float | None
    smoothed_utilization: float
    smoothed_wait_seconds: float
    smoothed_wait_packets: float | None
    smoothed_loss: float
    seconds_since_review: float
    back_off_ratio: float = 0.0
    back_off_seconds_left: float = 0.0
    failed_tries: int = 0

    def variables(self) -> Mapping[str, float | None]:
        own = {name: getattr(self, name) for name in self.__struct_fields__[2:]}
        return own | dict.fromkeys(_NULL_KEYS)

    def state(self) -> tuple[str | None, float | None]:
        return self.cost_state.value, self.change_seconds


@dataclass(slots=True)
class Damped(Policy):
    _controller: Controller | None = None
    # The time since the last review, and the means over that time.
    _seconds: float = 0.0
    _wait_seconds: float = 0.0
    _loss: float = 0.0
    _utilization: float = 0.0
    _overloaded: float = 0.0
    _node_bps: float = 0.0
    # These move on at each review.
    _smoothed_wait_seconds: float = 0.0
    _smoothed_loss: float = 0.0
    _smoothed_utilization: float = 0.0
    _packet_seconds: float = 0.0

    def next_ratio(self, ratio: float, measured: Measurement, context: Context) -> float:
        ratio = min(ratio, context.settings.max_ratio)
        if self._controller is None and ratio > 1:
            self._controller = Controller.resumed(context)
        if measured.elapsed_seconds > 0:
            self._add_to_means(measured, context)
        if self._seconds < REVIEW_SECONDS:
            return ratio
        review = self._review(measured, context)
        self._seconds = 0.0
        if review is None:
            return ratio
        self._controller = self._controller or Controller()
        ratio = self._controller.next_ratio(ratio, review)
        if self._controller.finished(review):
            self._controller = None
        return ratio

    def status(self, ratio: float, context: Context) -> Status:
        wait = self._smoothed_wait_seconds
        packets = wait / self._packet_seconds if self._packet_seconds else None
        figures = self._smoothed_utilization, wait, packets, self._smoothed_loss, self._seconds
        controller = self._controller
        if controller is None and ratio > 1:
            controller = Controller.resumed(context)
        if controller is None:
            return _Status(State.NORMAL, None, *figures)
        left = max(controller.back_off_until - context.now, 0.0)
        return _Status(
            controller.state,
            controller.seconds_to_change(context.now),
            *figures,
            back_off_ratio=controller.failed.from_ratio if controller.failed and left else 0.0,
            back_off_seconds_left=left,
            failed_tries=controller.failures,
        )

    def _add_to_means(self, measured: Measurement, context: Context) -> None:
        link = measured.reading.link
        self._seconds += measured.elapsed_seconds
        weight = measured.elapsed_seconds / self._seconds
        rest = 1 - weight
        self._wait_seconds = rest * self._wait_seconds + weight * (measured.wait_seconds or 0.0)
        self._loss = rest * self._loss + weight * (link.loss or 0.0)
        self._utilization = rest * self._utilization + weight * (link.utilization or 0.0)
        self._overloaded = rest * self._overloaded + weight * (link.status == "overloaded")
        if self._controller or link.loss:
            node_bps = context.surroundings.carried_bps(link.node)
            self._node_bps = rest * self._node_bps + weight * node_bps

    def _review(self, measured: Measurement, context: Context) -> Review | None:
        """Move the smoothed figures on. The result is None if the link needs no controller."""
        settings, reading, idle = context.settings, measured.reading, measured.idle_seconds
        self._packet_seconds = reading.packet_seconds
        free = max(settings.dead_zone_packets * reading.packet_seconds, settings.wait_floor_seconds)
        weight = -math.expm1(-self._seconds / SMOOTHING_SECONDS)
        self._smoothed_wait_seconds += weight * (self._wait_seconds - self._smoothed_wait_seconds)
        self._smoothed_loss += weight * (self._loss - self._smoothed_loss)
        self._smoothed_utilization += weight * (self._utilization - self._smoothed_utilization)
        if not (self._controller or self._wait_seconds > free or self._loss or self._overloaded):
            return None

        def warranted(wait_seconds: float, loss: float) -> float:
            return (1 + max(wait_seconds - free, 0) / idle) * loss_ratio(loss)

        latest = warranted(self._wait_seconds, self._loss)
        usual = warranted(self._smoothed_wait_seconds, self._smoothed_loss)
        # A fast link can be full with a queue too short to matter.
        full = self._overloaded > 0.5 and (latest >= FIRST_STEP or measured.wait_seconds is None)
        if not (self._controller or full or min(latest, usual) >= FIRST_STEP):
            return None
        return Review(
            context=context,
            link=reading.link,
            rate_bps=reading.rate_bps,
            utilization=self._utilization,
            loss=self._loss,
            node_bps=self._node_bps,
            full=full,
            latest_ratio=latest,
            warranted_ratio=min(latest, usual),
        )
