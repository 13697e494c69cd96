"""The state machine that sets the cost of one congested link. docs/costs.md has its diagram.

Traffic follows the cost, so a cost that mirrors the queue oscillates. And TCP fills any link, so a
queue does not prove that another path is better. Every rise is therefore a trial: the cost goes up
in steps until traffic leaves, and the last step is kept only if it helped. `steps` has the size of
each step, and `trial` judges it.
"""

from collections import deque
from dataclasses import dataclass, field

from estimator.costs import steps
from estimator.costs.review import HEAVY_LOSS, SMALLEST_STEP, Review
from estimator.costs.states import (
    BackedOff,
    Holding,
    Lowering,
    NoDetour,
    Normal,
    Raising,
    State,
    TakingBack,
)
from estimator.costs.surroundings import Surroundings
from estimator.costs.trial import MOVED, Trial

# Congestion must last this many steps. Another link's trial is over sooner, and is not disturbed.
PATIENCE_STEPS = 3
# The shortest time for which a raised cost is held.
HOLD_SECONDS = 60.0
# The wait after a first failure, and the limit of its doubling, in units of `release_seconds`.
LONG_WAIT, LONGEST_WAIT = 4, 16
# A link that is used this much has little to gain from a lower cost.
WELL_USED = 0.7
# An overload has ended when a node's traffic falls by this share of the link's rate, or that of
# the links nearby by this share of itself.
FALL = 0.25


@dataclass(frozen=True, slots=True)
class Limit:
    """The ratio that a link keeps to after a change that failed."""

    ratio: float
    until: float
    failed: Trial

    def applies_to(self, review: Review) -> bool:
        """A failure says nothing about other traffic, which shows as an overload or more loss."""
        before = self.failed.before
        more_loss = review.loss > before.loss + HEAVY_LOSS / 2
        new_overload = review.full and not before.overloaded
        return review.now < self.until and not (more_loss or new_overload)


@dataclass(slots=True)
class Machine:
    """One link's state, and what it remembers from state to state."""

    state: State = field(default_factory=Normal)
    # The latest reviews, the present one last.
    reviews: deque[Review] = field(default_factory=lambda: deque(maxlen=PATIENCE_STEPS))
    # For how many steps the link has wanted a higher cost, less a part of those when it has not.
    congested_steps: float = 0.0
    # Whether the link has been overloaded, and has had heavy loss, since its cost left idle.
    overloaded: bool = False
    heavy: bool = False
    # The changes that were undone, the wait after the latest, and when they are all forgotten.
    failures: int = 0
    retry_seconds: float = 0.0
    forget_at: float = 0.0
    limit: Limit | None = None
    # The most that the links nearby have carried, and the latest hold with much less than that.
    peak_nearby: float = 0.0
    short_hold_seconds: float = 0.0

    @classmethod
    def resumed(cls, now: float, hold_seconds: float) -> "Machine":
        """For a cost that was raised before a restart, or by another policy."""
        return cls(Holding(now + hold_seconds, now, None), overloaded=True)

    def next_ratio(self, review: Review, around: Surroundings) -> float:
        self._remember(review)
        if review.least_ratio >= review.ratio * SMALLEST_STEP:
            self._hold(review, HOLD_SECONDS)
            return review.least_ratio
        match self.state:
            case Raising() as state:
                return self._while_raising(state, review, around)
            case TakingBack() as state:
                return self._while_taking_back(state, review)
            case BackedOff(trial=trial) if trial.emptied_onto_other_links(review):
                # It was the detour's own trial that had brought the traffic back, and that is over.
                if review.ratio > review.least_ratio:
                    return self._take_back(trial, review)
            case Lowering() as state:
                return self._while_lowering(state, review, around)
        return self._raise_or_hold(review, around)

    def finished(self, now: float) -> bool:
        """Whether there is nothing left to do or to remember."""
        return isinstance(self.state, Normal) and not self.congested_steps and now >= self.forget_at

    def _remember(self, review: Review) -> None:
        if self.failures and review.now >= self.forget_at:
            self.failures = 0
            self.retry_seconds = self.short_hold_seconds = self.peak_nearby = 0.0
        raised = review.ratio > 1
        self.overloaded = review.overloaded or (self.overloaded and raised)
        self.heavy = review.heavy or (self.heavy and raised)
        self.peak_nearby = max(self.peak_nearby, review.nearby.utilization)
        # A noisy wait is not always above the dead zone, so a calm review takes only a quarter off.
        passed = (review.now - self.reviews[-1].now) / review.step_seconds if self.reviews else 1
        passed *= 1 if review.wants_more else -1 / 4
        self.congested_steps = min(max(self.congested_steps + passed, 0), PATIENCE_STEPS + 1)
        self.reviews.append(review)

    def _raise_or_hold(self, review: Review, around: Surroundings) -> float:
        if review.wants_more:
            return self._raise(review, around)
        if review.ratio == 1:
            self.state = Normal()
        elif not isinstance(self.state, Holding) or review.goal * SMALLEST_STEP >= review.ratio:
            self._hold(review, self._hold_seconds(review))
        else:
            return self._while_holding(self.state, review)
        return review.ratio

    def _fail(self, review: Review) -> None:
        """Count a change that is undone, and double the wait for the next try."""
        longest = LONGEST_WAIT * review.settings.release_seconds
        self.failures += 1
        self.retry_seconds = min(max(2 * self.retry_seconds, _long_seconds(review)), longest)
        self.forget_at = review.now + 2 * self.retry_seconds

    # Raising

    def _raise(self, review: Review, around: Surroundings) -> float:
        """Take a step up, unless that has failed, cannot help, or is too early."""
        most = review.goal
        if self.limit and self.limit.applies_to(review):
            most = min(most, self.limit.ratio)
            if most < review.ratio * SMALLEST_STEP:
                self.state = BackedOff(self.limit.until, self.limit.failed)
                return review.ratio
        if review.full and not review.heavy and around.no_better_detour(review.link):
            self.state = NoDetour()
            return review.ratio
        patient = round(self.congested_steps) >= PATIENCE_STEPS
        if steps.can_jump(review, around):
            # The loss at the end of TCP's slow start is heavy too, but it falls at once.
            lasting = len(self.reviews) > 1 and 0 < self.reviews[-2].loss < 1.25 * review.loss
            if not (lasting or patient):
                return review.ratio
            return self._step_up(min(steps.JUMP_RATIO, most), review)
        last = self.state.trial.before if isinstance(self.state, Raising) else None
        if not (last or review.heavy or patient):
            return review.ratio
        return self._step_up(min(steps.higher(review, last), most), review)

    def _step_up(self, higher: float, review: Review) -> float:
        self.state = Raising(review.now + review.step_seconds, Trial.after(self.reviews, higher))
        return higher

    def _while_raising(self, state: Raising, review: Review, around: Surroundings) -> float:
        trial = state.trial
        if not self.overloaded and trial.congested_others(review):
            # No wait is worth an overload elsewhere, so this step needs no second look.
            return self._reject(trial, review)
        if trial.moved_traffic(review):
            # The review in which traffic leaves is a mix of before and after. The next one decides.
            if self.reviews[-2] is trial.before:
                return review.ratio
            if not review.wants_more:
                # If the traffic comes back, that is another link's trial, which needs its time.
                self.congested_steps = 0
                if trial.only_moved_congestion(review, self.heavy):
                    return self._reject(trial, review)
        return self._raise_or_hold(review, around)

    # Taking a step back

    def _reject(self, trial: Trial, review: Review) -> float:
        """Count the step as a failure, which sets the wait, and start to take it back."""
        self._fail(review)
        return self._take_back(trial, review)

    def _take_back(self, trial: Trial, review: Review) -> float:
        """Go down towards the highest cost at which the traffic comes back."""
        lower = steps.back(review, trial)
        within_the_step = lower >= trial.before.ratio * SMALLEST_STEP
        until = review.now + review.step_seconds / 2 if within_the_step else _settled_at(review)
        self.limit = Limit(lower, review.now + self.retry_seconds, trial)
        self.state = TakingBack(until, trial)
        return lower

    def _while_taking_back(self, state: TakingBack, review: Review) -> float:
        if review.now < state.until:
            return review.ratio
        trial = state.trial
        back = trial.kept(review) >= min(trial.kept(self.reviews[-2]) + MOVED, 1 - MOVED)
        if not back and review.ratio > review.least_ratio:
            return self._take_back(trial, review)
        self.state = BackedOff(review.now + self.retry_seconds, trial)
        return review.ratio

    # Holding

    def _hold(self, review: Review, seconds: float) -> None:
        trial = self.state.trial if isinstance(self.state, Raising) else None
        unproven = trial if trial and trial.congested_others(review) else None
        self.state = Holding(review.now + seconds, review.now, review, unproven)

    def _hold_seconds(self, review: Review) -> float:
        if isinstance(self.state, Raising):
            if _has_fallen(self.peak_nearby, review):
                # The overload is ending, and other links' costs may be what sent traffic here.
                longest = LONGEST_WAIT * review.settings.release_seconds
                self.short_hold_seconds = min(2 * self.short_hold_seconds or HOLD_SECONDS, longest)
                return self.short_hold_seconds
            # Traffic that a rise has sent away would come back: it has done so before, or it is
            # still seen on the node's other links.
            if self.failures or self.state.trial.emptied_onto_other_links(review):
                self.retry_seconds = max(self.retry_seconds, _long_seconds(review))
                return self.retry_seconds
        release = review.settings.release_seconds
        return release if review.utilization > WELL_USED else min(HOLD_SECONDS, release)

    def _while_holding(self, state: Holding, review: Review) -> float:
        """A hold ends early when its reason has been gone for half of the shortest hold."""
        start = state.start = state.start or review
        if state.unproven and review.now >= start.now + HOLD_SECONDS:
            trial, state.unproven = state.unproven, None
            if trial.caused_more_loss(self.reviews):
                return self._reject(trial, review)
        fallen = review.node_bps < start.node_bps - FALL * review.rate_bps
        fallen |= _has_fallen(start.nearby.utilization, review)
        # After a failure, the traffic that is gone may only be overloading a detour.
        fallen &= not (self.failures and review.nearby.congested)
        unwarranted = not self.overloaded and review.ratio > review.wait_ratio
        if not (fallen or unwarranted):
            state.needed_at = review.now
        over = review.now >= min(state.until, state.needed_at + HOLD_SECONDS / 2)
        return self._step_down(review) if over else review.ratio

    # Lowering

    def _step_down(self, review: Review) -> float:
        self.state = Lowering(_settled_at(review), review)
        return steps.lower(review, self.overloaded)

    def _while_lowering(self, state: Lowering, review: Review, around: Surroundings) -> float:
        before = state.before
        returned = review.load > before.load + MOVED
        if review.full or (returned and review.overloaded and review.goal > before.ratio):
            # The traffic has come back, and it still does not fit.
            self._fail(review)
            return self._step_up(min(before.ratio, review.goal), review)
        if returned and review.utilization > WELL_USED:
            # A mere wait is not worth sending the same traffic back and forth.
            self._fail(review)
            failed = Trial.after([before], review.ratio)
            self.limit = Limit(review.ratio, review.now + self.retry_seconds, failed)
        elif review.now < state.until:
            return review.ratio
        elif review.ratio >= review.goal * SMALLEST_STEP:
            return self._step_down(review)
        self._hold(review, HOLD_SECONDS)
        return self._raise_or_hold(review, around)


def _long_seconds(review: Review) -> float:
    return LONG_WAIT * review.settings.release_seconds


def _has_fallen(nearby_before: float, review: Review) -> bool:
    return review.nearby.utilization < (1 - FALL) * nearby_before - MOVED


def _settled_at(review: Review) -> float:
    """The second review from now is the first that sees only the new routes."""
    return review.now + 1.5 * review.step_seconds
