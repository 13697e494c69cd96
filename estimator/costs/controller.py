"""The state machine that sets the cost of one congested link. docs/costs.md has its diagram.

Traffic follows the cost, so a cost that mirrors the queue oscillates. And TCP fills any link, so a
queue does not prove that another path is better. Every rise is therefore a trial: the cost goes up
in steps until traffic leaves, and the last step is kept only if it helped.
"""

import math
from dataclasses import dataclass, field
from enum import StrEnum

from estimator.costs.review import HEAVY_LOSS, SMALLEST_STEP, Review
from estimator.costs.surroundings import Nearby, Surroundings

# Congestion must last this many steps. Another link's trial is over sooner, and is not disturbed.
PATIENCE_STEPS = 3
# The largest step for a link that only has a wait, and the first of a saturated or lossy link.
GENTLE_STEP = 1.08
# While nothing moves, the steps of a saturated or lossy link grow to this.
LARGEST_STEP = 1.5
# A link that is used this much has a standing queue, which no small step will end.
SATURATED = 0.95
# Heavy loss cannot wait for steps. This ratio is dearer than a detour of three equal links.
JUMP_RATIO = 3.3
# A link that keeps less than this share of its traffic has been emptied.
EMPTIED = 0.4
# Traffic has changed if it differs by the first share, and a flow has moved if by the second.
NOISE, NOTABLE = 0.02, 0.1
# Loss that has grown by this much is not that of the same TCP connections.
MORE_LOSS = HEAVY_LOSS / 2
# The shortest time for which a raised cost is held.
HOLD_SECONDS = 60.0
# An overload has ended when a node's traffic falls by this share of the link's rate, or that of
# the links nearby by this share of itself.
FALL = 0.25
# A link that is used this much has little to gain from a lower cost.
WELL_USED = 0.7
# The wait after the first, the second and any later failure, in units of `release_seconds`.
RETRY_WAITS = (4, 8, 16)


class State(StrEnum):
    NORMAL = "normal"
    RAISING = "raising"
    HOLDING = "holding"
    LOWERING = "lowering"
    BACKED_OFF = "backed_off"
    NO_DETOUR = "no_detour"


@dataclass(frozen=True, slots=True)
class Limit:
    """The ratio that a link keeps to after a change that failed."""

    ratio: float
    until: float
    # The traffic with which it failed.
    failed: Review

    def applies_to(self, review: Review) -> bool:
        """A failure says nothing about other traffic, which shows as an overload or more loss."""
        failed = self.failed
        worse = review.loss > failed.loss + MORE_LOSS or (review.full and not failed.overloaded)
        return review.now < self.until and not worse


@dataclass(slots=True)
class Controller:
    state: State = State.NORMAL
    # When the state next acts, if the traffic stays as it is.
    until: float = 0.0
    # The review at which the state began or took its latest step, and the review before this one.
    before: Review | None = None
    previous: Review | None = None
    # The links nearby at the latest step up, or when the hold began.
    nearby: Nearby = field(default_factory=Nearby)
    # For how many steps the link has wanted a higher cost, less a part of those when it has not.
    congested_steps: float = 0.0
    # Whether the link has been overloaded, and has had heavy loss, since its cost left idle.
    overloaded: bool = False
    heavy: bool = False
    # While holding: the latest time at which the reason for the hold was still seen.
    needed_at: float = 0.0
    # While taking a step back: the factor by which the cost goes down each time.
    descent: float = 1.0
    failures: int = 0
    limit: Limit | None = None

    @classmethod
    def resumed(cls, now: float, hold_seconds: float) -> "Controller":
        """For a cost that was raised before a restart, or by another policy."""
        return cls(State.HOLDING, now + hold_seconds, overloaded=True, needed_at=now)

    def next_ratio(self, review: Review, around: Surroundings) -> float:
        self._note(review)
        before = self.before or review
        if review.least_ratio >= review.ratio * SMALLEST_STEP:
            self._enter(State.HOLDING, review, HOLD_SECONDS)
            ratio = review.least_ratio
        elif self.state is State.RAISING:
            ratio = self._while_raising(before, review, around)
        elif self.state is State.LOWERING:
            ratio = self._while_lowering(before, review, around)
        elif self.state is State.BACKED_OFF and self.limit and before is self.limit.failed:
            ratio = self._while_taking_back(before, review)
        else:
            ratio = self._raise_or_hold(review, around)
        self.previous = review
        return ratio

    def finished(self, review: Review) -> bool:
        """Whether there is nothing left to do or to remember."""
        if self.limit and review.now < self.limit.until + _retry_seconds(self.failures, review):
            return False
        return self.state is State.NORMAL and not self.congested_steps

    def _note(self, review: Review) -> None:
        raised = review.ratio > 1
        self.overloaded = review.overloaded or (self.overloaded and raised)
        self.heavy = review.heavy or (self.heavy and raised)
        # A noisy wait is not always above the dead zone, so a calm review takes only a quarter off.
        steps = (review.now - self.previous.now) / review.step_seconds if self.previous else 1
        steps *= 1 if review.wants_more else -1 / 4
        self.congested_steps = min(max(self.congested_steps + steps, 0), PATIENCE_STEPS + 1)

    def _raise_or_hold(self, review: Review, around: Surroundings) -> float:
        if review.wants_more:
            return self._raise(review, around)
        if review.ratio == 1:
            self._enter(State.NORMAL, review, 0)
        elif self.state is not State.HOLDING or review.goal * SMALLEST_STEP >= review.ratio:
            self._hold(review, around.nearby(review.link))
        elif self._hold_is_over(review, around):
            return self._step_down(review)
        return review.ratio

    # Raising

    def _raise(self, review: Review, around: Surroundings) -> float:
        """Take a step up, unless that has failed, cannot help, or is too early."""
        most = review.goal
        if self.limit and self.limit.applies_to(review):
            most = min(most, self.limit.ratio)
            if most < review.ratio * SMALLEST_STEP:
                self._enter(State.BACKED_OFF, review, self.limit.until - review.now)
                return review.ratio
        if review.full and not review.heavy and around.no_better_detour(review.link):
            self._enter(State.NO_DETOUR, review, 0)
            return review.ratio
        if review.heavy and review.ratio < JUMP_RATIO and _has_room(review, around):
            # The loss at the end of TCP's slow start is heavy too, but it falls at once.
            if not (self.previous and 0 < self.previous.loss < 1.25 * review.loss):
                return review.ratio
            return self._step_up(min(JUMP_RATIO, most), review, around)
        lasting = self.congested_steps > PATIENCE_STEPS - 0.5
        if not (lasting or review.heavy or self.state is State.RAISING):
            return review.ratio
        if self.state is State.HOLDING and review.full:
            # The overload is back, so another link has turned it away. Lowering would not help.
            self.failures = max(self.failures, 1)
        return self._step_up(min(review.ratio * self._step(review), most), review, around)

    def _step(self, review: Review) -> float:
        """Small steps come first, because they move the traffic that loses least by leaving."""
        before, urgent = self.before, review.overloaded or review.utilization >= SATURATED
        if self.state is not State.RAISING or not before or review.load < before.load - NOISE:
            return GENTLE_STEP if urgent and review.ratio == 1 else SMALLEST_STEP
        last = review.ratio / before.ratio
        if urgent:
            return min(max(last**4, SMALLEST_STEP), LARGEST_STEP)
        # Any other link goes a tenth of the way to the cost of its wait.
        gentle = math.pow(review.goal / review.ratio, NOTABLE)
        return max(min(last**2, gentle, GENTLE_STEP), SMALLEST_STEP)

    def _step_up(self, higher: float, review: Review, around: Surroundings) -> float:
        self._enter(State.RAISING, review, review.step_seconds)
        self.nearby = around.nearby(review.link)
        return higher

    def _while_raising(self, before: Review, review: Review, around: Surroundings) -> float:
        kept = review.kept_of(before)
        # The review in which traffic leaves is a mix of before and after. The next one decides.
        if kept < 1 - NOTABLE and self.previous is before:
            return review.ratio
        if kept >= EMPTIED and self._caused_heavy_loss(before, review, around):
            # The links that now drop this traffic may soon shed other traffic, so try again soon.
            self.failures += 1
            doubled = HOLD_SECONDS * 2.0 ** min(self.failures - 2, 9)
            seconds = min(doubled, _retry_seconds(self.failures, review))
            self.limit = Limit(before.ratio, review.now + seconds, before)
            self._enter(State.BACKED_OFF, review, seconds)
            return before.ratio
        relieved = kept < 1 - NOTABLE and not review.wants_more
        if relieved:
            # If the traffic comes back, that is another link's trial, which needs its time.
            self.congested_steps = 0
        if not (relieved and self._only_moved_congestion(before, review, around)):
            return self._raise_or_hold(review, around)
        self.failures += 1
        # A large step may have moved several flows. Going down in thirds brings back only the last.
        step = review.ratio / before.ratio
        self.descent = math.pow(step, 1 / 3) if step > GENTLE_STEP**2 else max(step, SMALLEST_STEP)
        return self._take_back(before, review)

    def _caused_heavy_loss(self, before: Review, review: Review, around: Surroundings) -> bool:
        if not before.full or before.heavy or review.load > before.load - NOISE:
            return False
        return around.nearby(review.link).loss > self.nearby.loss + MORE_LOSS

    def _only_moved_congestion(self, before: Review, review: Review, around: Surroundings) -> bool:
        """Whether the traffic that has left the link is no better off for it."""
        gain, kept = review.gain_over(before), review.kept_of(before)
        if gain > before.loss + NOTABLE or not review.rate_bps:
            return False
        # After heavy loss, it takes a flow that fills a link by itself to fit nowhere.
        emptied = kept < (NOISE if self.heavy else EMPTIED)
        if around.nearby(review.link).congested > self.nearby.congested:
            return emptied or not self.overloaded
        left_the_node = abs(gain + 1 - kept) < NOISE
        if self.heavy and (left_the_node or not before.full):
            return False
        # TCP fills its next path too, where this daemon may not see it.
        return emptied and gain < max(before.loss / 2, NOISE)

    # Backing off

    def _take_back(self, before: Review, review: Review) -> float:
        """Go down towards the highest cost at which the traffic comes back."""
        seconds = _settle_seconds(review)
        if review.ratio < before.ratio * SMALLEST_STEP:
            # A slow router has acted on an earlier step.
            lower = (
                review.ratio * min(review.ratio / before.ratio, 1) / max(self.descent, GENTLE_STEP)
            )
        elif review.gain_over(before) < -NOTABLE:
            # A collapse leaves no time for a search.
            lower = before.ratio / GENTLE_STEP
        else:
            lower = review.ratio / self.descent
            if lower >= before.ratio * SMALLEST_STEP:
                seconds = review.step_seconds / 2
        lower = max(lower if lower >= SMALLEST_STEP else 1.0, review.least_ratio)
        self.limit = Limit(lower, review.now + _retry_seconds(self.failures, review), before)
        self.state, self.until = State.BACKED_OFF, review.now + seconds
        return lower

    def _while_taking_back(self, before: Review, review: Review) -> float:
        if review.now < self.until:
            return review.ratio
        kept, earlier = review.kept_of(before), (self.previous or review).kept_of(before)
        back = kept >= min(EMPTIED, earlier + NOTABLE)
        if not back and review.ratio > review.least_ratio:
            return self._take_back(before, review)
        self._enter(State.BACKED_OFF, review, _retry_seconds(self.failures, review))
        return review.ratio

    # Holding

    def _hold(self, review: Review, nearby: Nearby) -> None:
        """If the other links have lost traffic too since the last rise, that counts as a fall."""
        before, by_itself = self.before, False
        lowering_failed = self.limit and self.limit.failed is before
        if self.state is State.RAISING and before and not lowering_failed:
            others = self.nearby.utilization - before.utilization
            by_itself = _has_fallen(others, nearby.utilization - review.utilization)
        self._enter(State.HOLDING, review, self._hold_seconds(review))
        if not by_itself:
            self.nearby = nearby

    def _hold_seconds(self, review: Review) -> float:
        before, release = self.before, review.settings.release_seconds
        if self.state is State.RAISING and before:
            # Traffic that a rise has sent away would come back: it has done so before, or it is
            # still seen on the node's other links.
            seen = review.kept_of(before) < EMPTIED and review.gain_over(before) > -NOTABLE
            if self.failures or seen:
                return _retry_seconds(self.failures + seen, review)
        return release if review.utilization > WELL_USED else min(HOLD_SECONDS, release)

    def _hold_is_over(self, review: Review, around: Surroundings) -> bool:
        """A hold ends early when its reason has been gone for half of the shortest hold."""
        nearby = around.nearby(review.link)
        if not (self.before and self.nearby.utilization):
            self.before, self.nearby = review, nearby
        fallen = review.node_bps < self.before.node_bps - FALL * review.rate_bps
        fallen |= _has_fallen(self.nearby.utilization, nearby.utilization)
        # After a failure, the traffic that is gone may only be overloading a detour.
        fallen = fallen and not (self.failures and nearby.congested)
        unwarranted = not self.overloaded and review.ratio > review.wait_ratio
        if not (fallen or unwarranted):
            self.needed_at = review.now
        return review.now >= min(self.until, self.needed_at + HOLD_SECONDS / 2)

    # Lowering

    def _step_down(self, review: Review) -> float:
        """The fuller the link, the smaller the step, because less traffic will fit on it."""
        self._enter(State.LOWERING, review, _settle_seconds(review))
        share = min(max(review.utilization, EMPTIED), WELL_USED + NOTABLE)
        lower = max(1 + (review.ratio - 1) * share, review.goal)
        if not self.overloaded:
            lower = min(lower, review.wait_ratio)
        return lower if lower >= SMALLEST_STEP else 1.0

    def _while_lowering(self, before: Review, review: Review, around: Surroundings) -> float:
        returned = review.goal > before.ratio and review.load > before.load + NOTABLE
        if review.full or (returned and review.overloaded):
            # The traffic has come back, and it still does not fit. The limit only records that.
            self.failures += 1
            self.limit = Limit(math.inf, review.now, review)
            return self._step_up(min(before.ratio, review.goal), review, around)
        if returned:
            # A mere wait is not worth sending the same traffic back and forth.
            self.failures += 1
            until = review.now + _retry_seconds(self.failures, review)
            self.limit = Limit(review.ratio, until, before)
        elif review.now < self.until:
            return review.ratio
        elif review.ratio >= review.goal * SMALLEST_STEP:
            return self._step_down(review)
        self._enter(State.HOLDING, review, HOLD_SECONDS)
        return self._raise_or_hold(review, around)

    def _enter(self, state: State, review: Review, seconds: float) -> None:
        self.state, self.before = state, review
        self.until, self.needed_at = review.now + seconds, review.now


def _retry_seconds(failures: int, review: Review) -> float:
    return review.settings.release_seconds * RETRY_WAITS[min(failures, len(RETRY_WAITS)) - 1]


def _has_fallen(utilization_before: float, utilization: float) -> bool:
    return utilization < (1 - FALL) * utilization_before - NOTABLE


def _settle_seconds(review: Review) -> float:
    """Until the second review from now, which is the first that sees only the new routes."""
    return 1.5 * review.step_seconds


def _has_room(review: Review, around: Surroundings) -> bool:
    """A jump moves all the traffic. Loss on a link that is not full is worse than a full detour."""
    return not review.full or around.has_room(review.link, review.load * review.rate_bps)
