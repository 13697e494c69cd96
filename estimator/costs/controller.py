"""The state machine that sets the cost of one congested link. docs/costs.md has its diagram.

Traffic follows the cost, so a cost that mirrors the queue oscillates. And TCP fills any link, so a
queue does not prove that another path is better. Every rise is therefore an experiment: the cost
goes up in steps until traffic leaves, and the last step is kept only if it helped.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from estimator.costs.policy import Context
from estimator.estimate import LinkEstimate

# The time for routers to act on a step, and for a whole review to see the result. It also keeps
# steps further apart than the 5 s that OSPF leaves between two advertisements.
SETTLE_SECONDS = 7.0
# Small steps come first, because they move the traffic that loses least by leaving.
FIRST_STEP = 1.02
# A step that is taken back also takes back any good move in it, so steps stay this small.
LARGEST_STEP = 1.16
BUSY_STEP = 1.04
GROWTH = 2
# TCP slows down before it loses this much, so such loss comes from traffic that does not.
HEAVY_LOSS = 0.1
# Heavy loss cannot wait for steps. This ratio is dearer than a detour of three equal links.
JUMP_RATIO = 3.3
# A raised cost is held at least this long after the congestion has gone.
HOLD_SECONDS = 60.0
# Each failed try doubles the wait for the next one, up to this many times.
MOST_DOUBLINGS = 4
# A change in traffic of less than this share is taken as noise.
NOTABLE = 0.1
# A link that keeps less than this share of its traffic has been emptied.
EMPTIED = 0.4
# A link that is used this much has little to gain from a lower cost.
WELL_USED = 0.7
DOWN = 2


class State(StrEnum):
    NORMAL = "normal"
    RAISING = "raising"
    HOLDING = "holding"
    LOWERING = "lowering"
    BACKED_OFF = "backed_off"
    NO_DETOUR = "no_detour"


class Review(NamedTuple):
    """A link's mean figures since its last review."""

    context: Context
    link: LinkEstimate
    rate_bps: float
    utilization: float
    loss: float
    # What all the links of its node carry.
    node_bps: float
    # The link is overloaded, and that causes delay or loss.
    full: bool
    # The ratio that the wait and the loss warrant in this review, and that they also usually do.
    latest_ratio: float
    warranted_ratio: float

    @property
    def now(self) -> float:
        return self.context.now

    @property
    def goal(self) -> float:
        """The highest ratio to go to. An overload is no equilibrium, so its wait sets no limit."""
        most = self.context.settings.max_ratio
        return most if self.full else min(self.warranted_ratio, most)


class Step(NamedTuple):
    """A rise, and how things were just before it."""

    from_ratio: float
    is_jump: bool
    utilization: float
    loss: float
    node_bps: float
    congested_near: int


@dataclass(slots=True)
class Controller:
    state: State = State.NORMAL
    # When the state began, or last took a step.
    since: float = 0.0
    # The loss in the review before. Without one, nothing is decided, as it may be a single burst.
    last_loss: float | None = None
    # The latest rise, and whether the review before this one saw traffic leave after it.
    step: Step | None = None
    relieved: bool = False
    # The latest rise that was taken back. It is not repeated until `back_off_until`.
    failed: Step | None = None
    back_off_until: float = 0.0
    # How many rises and lowerings have failed.
    failures: int = 0
    # While holding: when the hold ends, and what the node carried when it began.
    hold_until: float = 0.0
    held_node_bps: float = 0.0
    # While lowering: the ratio before the latest step down.
    lowered_from: float = 1.0

    @classmethod
    def resumed(cls, context: Context) -> "Controller":
        """For a cost that was raised before a restart, or by another policy."""
        until = context.now + context.settings.release_seconds
        return cls(State.HOLDING, since=context.now, hold_until=until)

    def next_ratio(self, ratio: float, review: Review) -> float:
        # The loss at the end of TCP's slow start is heavy too, but it falls at once.
        # Hidden loss comes with a warning only when several probes have confirmed it.
        last_loss, self.last_loss = self.last_loss, review.loss
        lasting = 0 < (last_loss or 0) < 1.25 * review.loss or "hidden_loss" in review.link.warnings
        if review.loss >= HEAVY_LOSS and lasting and self._may_jump(ratio, review):
            return self._step_up(ratio, min(JUMP_RATIO, review.goal), review, is_jump=True)
        if last_loss is None:
            return ratio
        match self.state:
            case State.RAISING:
                return self._while_raising(ratio, review)
            case State.LOWERING:
                return self._while_lowering(ratio, review)
            case State.BACKED_OFF if self.step:
                return self._while_taking_back(ratio, self.step, review)
            case _:
                return self._raise_or_hold(ratio, review)

    def finished(self, review: Review) -> bool:
        """Whether there is nothing left to do or to remember."""
        forgotten_at = self.back_off_until + review.context.settings.release_seconds
        remembers = self.failed is not None and review.now < forgotten_at
        return self.state is State.NORMAL and review.goal < FIRST_STEP and not remembers

    def seconds_to_change(self, now: float) -> float | None:
        """The least time until the next step, if the traffic stays as it is."""
        ends = {
            State.RAISING: self.since + SETTLE_SECONDS,
            State.LOWERING: self.since + SETTLE_SECONDS,
            State.HOLDING: self.hold_until,
            State.BACKED_OFF: self.back_off_until,
        }.get(self.state, now - 1)
        return ends - now if ends >= now else None

    def _raise_or_hold(self, ratio: float, review: Review) -> float:
        """Take a step up if that is wanted and allowed. Otherwise stay, until the hold ends."""
        if review.goal >= ratio * FIRST_STEP:
            failed = self._failure_in_force(review)
            most = review.goal if not failed or failed.is_jump else failed.from_ratio
            if most < ratio * FIRST_STEP:
                self._enter(State.BACKED_OFF, review)
            elif self._no_better_detour(review):
                self._enter(State.NO_DETOUR, review)
            else:
                higher = min(ratio * self._step_size(ratio, review), most, review.goal)
                return self._step_up(ratio, higher, review)
        elif ratio == 1:
            self._enter(State.NORMAL, review)
        elif self.state is not State.HOLDING or review.goal >= ratio:
            self._hold(review)
        elif self._hold_is_over(review):
            return self._step_down(ratio, review)
        return ratio

    def _may_jump(self, ratio: float, review: Review) -> bool:
        if self.state is State.LOWERING or self._failure_in_force(review):
            return False
        return min(JUMP_RATIO, review.goal) > ratio * LARGEST_STEP

    def _failure_in_force(self, review: Review) -> Step | None:
        """A failed rise says nothing about other traffic, which shows as much more loss."""
        if self.failed and review.now < self.back_off_until:
            return self.failed if review.loss < self.failed.loss + HEAVY_LOSS else None
        return None

    def _no_better_detour(self, review: Review) -> bool:
        """Only a full link asks. Loss that is heavy, or is not from a full queue, always counts."""
        if not review.full or review.loss >= HEAVY_LOSS:
            return False
        return review.context.surroundings.no_better_detour(review.link)

    def _step_size(self, ratio: float, review: Review) -> float:
        """Steps grow for as long as they move nothing."""
        last = self.step
        if last is None or abs(_offered(review) - _offered(last)) > 0.03:
            return FIRST_STEP
        severe = review.full or review.goal > JUMP_RATIO * ratio or review.loss > 0.005
        most = LARGEST_STEP if severe else BUSY_STEP
        return float(min(max((ratio / last.from_ratio) ** GROWTH, FIRST_STEP), most))

    def _step_up(
        self, ratio: float, higher: float, review: Review, *, is_jump: bool = False
    ) -> float:
        self._enter(State.RAISING, review)
        near = review.context.surroundings.congested_near(review.link)
        self.step = Step(ratio, is_jump, review.utilization, review.loss, review.node_bps, near)
        self.relieved = False
        return higher

    def _while_raising(self, ratio: float, review: Review) -> float:
        step = self.step
        assert step is not None
        # The review in which traffic leaves is a mix of before and after, so the next one decides.
        relieved = review.utilization < (1 - NOTABLE) * step.utilization
        mixed, self.relieved = relieved and not self.relieved, relieved
        if mixed or not self._settled(review):
            return ratio
        if review.goal >= ratio or not _only_moved_congestion(step, review):
            return self._raise_or_hold(ratio, review)
        self.failures += not step.is_jump
        self.failed, self.back_off_until = step, review.now + self._retry_seconds(review)
        self.state, self.since = State.BACKED_OFF, review.now
        return step.from_ratio

    def _while_taking_back(self, ratio: float, step: Step, review: Review) -> float:
        """Slow routers may have acted on an earlier step, so go down until the traffic is back."""
        if not self._settled(review):
            return ratio
        if review.utilization >= EMPTIED * step.utilization or ratio == 1:
            self.step = None
            return self._raise_or_hold(ratio, review)
        lower = max(ratio / LARGEST_STEP, 1.0)
        self.failed, self.since = step._replace(from_ratio=lower), review.now
        return lower

    def _hold(self, review: Review) -> None:
        self._enter(State.HOLDING, review)
        release = review.context.settings.release_seconds
        if self.failures:
            seconds = self._retry_seconds(review)
        else:
            seconds = release if review.utilization > WELL_USED else min(HOLD_SECONDS, release)
        self.hold_until, self.held_node_bps = review.now + seconds, review.node_bps

    def _hold_is_over(self, review: Review) -> bool:
        """A long hold ends early when the node's traffic falls, as the overload has then ended."""
        if review.now >= self.hold_until:
            return True
        self.held_node_bps = self.held_node_bps or review.node_bps
        fallen = review.node_bps < 0.75 * self.held_node_bps - NOTABLE * review.rate_bps
        return fallen and review.now >= self.since + HOLD_SECONDS

    def _step_down(self, ratio: float, review: Review) -> float:
        """Halve what the cost adds to the idle cost, but stay at what the link warrants."""
        self._enter(State.LOWERING, review)
        self.lowered_from = ratio
        lower = max(1 + (ratio - 1) / DOWN, review.goal)
        return lower if lower >= FIRST_STEP else 1.0

    def _while_lowering(self, ratio: float, review: Review) -> float:
        if review.full or review.latest_ratio > self.lowered_from * LARGEST_STEP:
            # The traffic has come back, and it still does not fit.
            self.failures += 1
            self._step_up(
                ratio, self.lowered_from, review, is_jump=ratio * LARGEST_STEP < self.lowered_from
            )
            return self.lowered_from
        if not self._settled(review):
            return ratio
        if ratio == 1 or review.goal * FIRST_STEP > ratio:
            return self._raise_or_hold(ratio, review)
        return self._step_down(ratio, review)

    def _enter(self, state: State, review: Review) -> None:
        self.state, self.since, self.step = state, review.now, None

    def _settled(self, review: Review) -> bool:
        return review.now >= self.since + SETTLE_SECONDS

    def _retry_seconds(self, review: Review) -> float:
        doublings = min(self.failures, MOST_DOUBLINGS)
        return review.context.settings.release_seconds * float(2**doublings)


def _offered(figures: Review | Step) -> float:
    return figures.utilization / max(1 - figures.loss, 0.01)


def _only_moved_congestion(step: Step, review: Review) -> bool:
    """Whether traffic has left the link, and is no better off for it."""
    if review.utilization >= (1 - NOTABLE) * step.utilization or not review.rate_bps:
        return False
    # What the node now carries beyond what it did, as a share of what this link carried.
    gain = (review.node_bps - step.node_bps) / (step.utilization * review.rate_bps)
    if gain > _offered(step) / step.utilization - 1 + NOTABLE:
        return False
    if review.context.surroundings.congested_near(review.link) > step.congested_near:
        return gain < NOTABLE
    # Traffic that slows down for loss fills its next path too, where this node may not see it.
    emptied = review.utilization < EMPTIED * step.utilization
    return emptied and step.loss < HEAVY_LOSS and gain < 0.02
