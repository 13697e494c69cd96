"""The congestion part of a cost: the last resort, for a full link whose load nothing can split.

TCP fills any link, so a queue does not prove that another path is better. Every change is therefore
a trial: change the cost, compare the traffic with how it was before, keep or revert, and wait.
docs/costs.md has the diagram of the states.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean, median_low
from typing import Literal, NamedTuple

from estimator.costs.inputs import HEAVY_LOSS, CostInput
from estimator.costs.surroundings import Edges, Surroundings

# In the first six the link rests, and in the others it is on trial.
State = Literal[
    "normal", "holding", "backed_off", "no_detour", "multipath", "dry_run",
    "raising", "lowering", "releasing",
]  # fmt: skip

# The factor of one step. Sources that leave a link at costs this far apart are told apart.
STEP = 1.25
_FINE_STEP = STEP ** (1 / 4)
# The first step after heavy loss, which costs more than a detour of three equal links.
JUMP = 3.3
# Routers act on a cost within this time. A link that is polled more slowly needs fewer reviews.
_STEP_SECONDS = 5.0
# Congestion must last for this many steps before a trial, and a gain before it is believed.
_PATIENCE_STEPS, _PROOF_STEPS = 3, 6
# How long the highest cost is left for traffic to answer.
_AT_CAP_SECONDS = 60.0
# These are shares of some traffic. A smaller change than the first is noise, a larger one than the
# second means that flows have moved, and a link that keeps less than the third is emptied.
_NOISE, _MOVED, _EMPTIED = 0.025, 0.1, 0.4
# A figure that falls to this share is clearly less.
_LESS = 0.7
# The waits after one, two and more failures, in units of `release_seconds`.
_BACK_OFF = (4, 8, 16)
_TRYING, _FAILED = "so a higher cost is being tried", "the trial did not help"


class Review(NamedTuple):
    """One link's mean figures over some time, and the links in sight at its end."""

    seconds: float
    harm: float
    loss: float
    carried_bps: float
    edges: Edges

    @property
    def offered_bps(self) -> float:
        return self.carried_bps / max(1 - self.loss, 0.01)


@dataclass(slots=True)
class Trial:
    """A change of cost that has yet to be judged, with the ratio and the figures before it."""

    ratio: float
    before: Review
    # The time of the latest step, the review that led to it, and the reviews that show its effect.
    stepped_at: float = 0.0
    last: Review | None = None
    after: list[Review] = field(default_factory=list)


@dataclass(slots=True)
class Congestion:
    """The congestion part of one link. A link that has nothing to remember has none."""

    ratio: float = 1.0
    state: State = "normal"
    reason: str = ""
    failures: int = 0
    # When a higher cost may be tried again, and when a lower one is.
    retry_at: float = -math.inf
    release_at: float = math.inf
    _reviews: deque[Review] = field(default_factory=lambda: deque(maxlen=_PROOF_STEPS))
    _ticks: list[Review] = field(default_factory=list)
    _trial: Trial | None = None
    # The loss before the last failure, and the review with which the present hold began.
    _failed_loss: float = 0.0
    _held: Review | None = None

    def update(self, link: CostInput, least: float, seconds: float, around: Surroundings) -> None:
        """Take figures that cover `seconds`. `least` is the ratio that the path part sets."""
        if self.ratio > around.settings.max_ratio:
            self.ratio, self.reason = around.settings.max_ratio, "max_ratio was lowered"
        if seconds <= 0:
            return
        edges = around.in_sight(link.node)
        self._ticks.append(Review(seconds, *around.congestion(link), link.carried_bps, edges))
        review = _mean(self._ticks)
        # Ticks are never exactly on time.
        if review.seconds < 0.9 * around.settings.review_seconds:
            return
        self._ticks.clear()
        self._reviews.append(review)
        trial = self._trial
        if self.ratio > 1 and around.under_shares(link):
            self._end(1.0, "shares now split the link's load", around)
        elif trial is None:
            self._rest(link, least, around)
        elif trial.last and _differ(review, trial.last, trial.before):
            # The review in which traffic moves is a mix of before and after, and is left out.
            trial.last, trial.after = None, []
        else:
            trial.after.append(review)
            if self.state == "releasing":
                self._judge_release(trial, around)
            else:
                self._judge_rise(trial, link, least, around)

    def change_seconds(self, now: float) -> float | None:
        """The rest of a hold, or of the wait after a failure."""
        until = {"holding": self.release_at, "backed_off": self.retry_at}.get(self.state)
        return None if until is None else max(until - now, 0.0)

    def finished(self, around: Surroundings) -> bool:
        """Whether there is nothing left to do or to remember."""
        forgotten = around.now > self.retry_at + _BACK_OFF[0] * around.settings.release_seconds
        calm = not any(each.harm for each in (*self._reviews, *self._ticks))
        return self.state == "normal" and forgotten and calm

    def _rest(self, link: CostInput, least: float, around: Surroundings) -> None:
        """Start a trial if one is due."""
        now, reviews = around.now, list(self._reviews)
        held = self._held = self._held or reviews[-1]
        congested = [each for each in reviews if each.harm]
        if self.ratio > 1 and (around.settings.dry_run or self.state == "dry_run"):
            if not (congested and around.settings.dry_run):
                self._end(1.0, "the dry run's congestion has ended", around)
        elif self.ratio > 1 and (now >= self.release_at or _ebbed(held, reviews, link.node)):
            why = "the hold is over" if now >= self.release_at else "the traffic has fallen"
            self._trial, self.retry_at = Trial(self.ratio, _mean(reviews)), -math.inf
            self._step(1.0, "releasing", f"{why}, so the normal cost is being tried", now)
        else:
            self._end(self.ratio, self.reason, around)
            # The loss at the end of TCP's slow start is heavy too, but it falls at once.
            loss, earlier = reviews[-1].loss, reviews[-2].loss if len(reviews) > 1 else 0.0
            heavy = loss >= HEAVY_LOSS and 0 < earlier < STEP * loss
            if reviews[-1].harm and (heavy or _lasts(congested, _PATIENCE_STEPS, around)):
                before = _usual(congested)
                # A failure says nothing about other traffic, which shows as more loss.
                if now >= self.retry_at or before.loss > self._failed_loss + HEAVY_LOSS / 2:
                    self._start(link, before, max(self.ratio, least), around, heavy=heavy)

    def _start(
        self, link: CostInput, before: Review, ratio: float, around: Surroundings, *, heavy: bool
    ) -> None:
        """Take the first step up from `ratio`, unless no step can help."""
        if around.under_shares(link):
            self.state = "multipath"
            return
        most, sharing = around.settings.max_ratio, around.multipath(link)
        room = [0.0 if each.harm else each.spare_bps for each in sharing or around.others(link)]
        spare = sum(room) if sharing else max(room, default=math.inf)
        fits = heavy and spare >= before.offered_bps
        why = _cause(link, before)
        steps = 0
        if around.settings.dry_run:
            # Without a known detour, one of two equal links is assumed.
            steps = math.floor(math.log(max(around.leaves_at(link) or 2.0, 1.0), STEP)) + 1
        if sharing and not fits:
            self.state = "multipath"
        elif ratio >= most or STEP**steps > most or around.no_better_detour(link):
            self.state = "no_detour"
        elif around.settings.dry_run:
            self.ratio, self.state = STEP**steps, "dry_run"
            self.reason = (
                f"{why}, and its route would move at about this cost; whether that would help"
                " cannot be known in a dry run"
            )
        else:
            self._trial, higher = Trial(self.ratio, before), max(ratio * STEP, JUMP if fits else 1)
            self._step(min(higher, most), "raising", f"{why}, {_TRYING}", around.now)

    def _judge_rise(
        self, trial: Trial, link: CostInput, least: float, around: Surroundings
    ) -> None:
        now, most = around.now, around.settings.max_ratio
        before, after = trial.before, _mean(trial.after)
        margin, proven = _MOVED * before.offered_bps, _lasts(trial.after, _PROOF_STEPS, around)
        left = after.offered_bps < before.offered_bps - margin
        was, is_now = _carried(link.node, before, trial.after)
        full = sum(bool(each.harm) for each in after.edges.values())
        why = f"{_FAILED}: the congestion only moved, and left {full} of the links in sight full"
        # If only part of the traffic has left, a smaller step may move less of it.
        emptied = after.offered_bps < _EMPTIED * before.offered_bps
        lower = self.ratio / (STEP if emptied else _FINE_STEP)
        # The node's other traffic varies by itself.
        margin += _NOISE * (was - before.carried_bps)
        # More than the packets that were being dropped means that TCP has sped up.
        sped_up = is_now > was + margin + before.offered_bps - before.carried_bps
        if self.ratio >= most and now >= trial.stepped_at + _AT_CAP_SECONDS:
            self._judge_cap(trial, around)
        elif left and is_now < was - margin:
            figures = f"{_mbit(was)} Mbit/s before and {_mbit(is_now)} after"
            self._revert(trial, f"{_FAILED}: the node carried {figures}", around)
        elif sped_up or _eased(link, before, trial.after):
            if proven or left or not after.harm:
                if self.state == "lowering":
                    self._fail(before, around)
                # A step that has left congestion in sight is looked at again sooner.
                waits = 1 if full and not sped_up else _BACK_OFF[0]
                self._hold(
                    self.ratio, now + waits * around.settings.release_seconds, self.reason, around
                )
        elif left and lower > 1.01 * max(trial.ratio, least):
            self._step(lower, "lowering", why, now)
        elif left:
            self._revert(trial, why, around)
        elif self.state == "lowering":
            # The traffic that left last is back, but other traffic may have stayed away. The
            # effect of that is slight, so it is measured once more as the cost goes back.
            if proven:
                self._fail(before, around)
                self._trial = Trial(self.ratio, after)
                self._step(trial.ratio, "releasing", self.reason, now)
        elif self.ratio < most:
            why = f"{_cause(link, after)}, {_TRYING}"
            self._step(min(self.ratio * STEP, most), "raising", why, now)

    def _judge_cap(self, trial: Trial, around: Surroundings) -> None:
        """No cost has moved any traffic. Heavy loss is still worth its price while it lasts."""
        latest = trial.after.pop()
        if not latest.harm:
            self._end(trial.ratio, "the congestion has ended", around)
        elif min(latest.loss, trial.before.loss) < HEAVY_LOSS:
            self._revert(trial, f"{_FAILED}: no traffic left the link", around)

    def _judge_release(self, trial: Trial, around: Surroundings) -> None:
        after, proven = _mean(trial.after), _lasts(trial.after, _PROOF_STEPS, around)
        # TCP's loss is noisy, so a verdict on few reviews takes a larger difference.
        if trial.before.harm < after.harm * (_LESS if proven else _LESS**3):
            why = f"the link was more congested at the lower cost, and lost {after.loss:.1%}"
            if self.retry_at <= around.now:
                self._fail(after, around)
            self._hold(trial.ratio, self.retry_at, why, around)
        elif proven:
            self._end(self.ratio, self.reason, around)

    def _step(self, ratio: float, state: State, reason: str, now: float) -> None:
        self.ratio, self.state, self.reason = ratio, state, reason
        if trial := self._trial:
            trial.stepped_at, trial.last, trial.after = now, self._reviews[-1], []

    def _fail(self, review: Review, around: Surroundings) -> None:
        waits = _BACK_OFF[min(self.failures, len(_BACK_OFF) - 1)]
        self.retry_at = around.now + waits * around.settings.release_seconds
        self.failures, self._failed_loss = self.failures + 1, review.loss

    def _revert(self, trial: Trial, reason: str, around: Surroundings) -> None:
        self._fail(trial.before, around)
        self._end(trial.ratio, reason, around)

    def _hold(self, ratio: float, until: float, reason: str, around: Surroundings) -> None:
        self.release_at, self._held = until, None
        self._end(ratio, reason, around)

    def _end(self, ratio: float, reason: str, around: Surroundings) -> None:
        """Rest at this ratio."""
        self.ratio, self.reason, self._trial = ratio, reason, None
        waiting = around.now < self.retry_at
        self.state = "holding" if ratio > 1 else "backed_off" if waiting else "normal"


def _cause(link: CostInput, review: Review) -> str:
    where = "a queue farther on the path" if link.fills_hidden_queue else "the link"
    return f"{where} was full and lost {review.loss:.1%}".removesuffix(" and lost 0.0%")


def _differ(one: Review, other: Review, before: Review) -> bool:
    return abs(one.offered_bps - other.offered_bps) > _MOVED * before.offered_bps


def _eased(link: CostInput, before: Review, reviews: Sequence[Review]) -> bool:
    """Whether the harm of all links in sight has fallen by enough of this link's own."""
    after = _mean(reviews)
    harmed = {key for r in (before, *reviews) for key, edge in r.edges.items() if edge.harm}
    others = [
        (before.edges[key].harm, _mean_of(key, "harm", reviews))
        for key in sorted(harmed & before.edges.keys() - {(link.node, link.link)})
    ]
    kept = after.offered_bps / (before.offered_bps or 1.0)
    if kept < _EMPTIED and before.loss < HEAVY_LOSS and any(new and not old for old, new in others):
        # TCP has only filled another link, where it loses little at first.
        return False
    # A link that is offered less has lost traffic for sure, so a smaller gain is believed.
    enough = 1 - _MOVED if kept < 1 - _NOISE else _LESS
    return after.harm + sum(new - old for old, new in others) < enough * before.harm


def _carried(node: str, before: Review, reviews: Sequence[Review]) -> tuple[float, float]:
    """What a node carried before a step and after it, in bit/s.

    Traffic may turn off at an earlier node. So the nodes in sight that now send it less count as
    one with it.
    """
    nodes, least = [node], _NOISE * before.carried_bps
    for each in nodes:
        for key, edge in before.edges.items():
            upstream = edge.peer == each and edge.node not in nodes
            if upstream and _mean_of(key, "carried_bps", reviews) < edge.carried_bps - least:
                nodes.append(edge.node)
    leaving = [k for k, e in before.edges.items() if e.node in nodes and e.peer not in nodes]
    was = sum(before.edges[key].carried_bps for key in leaving)
    return was, sum(_mean_of(key, "carried_bps", reviews) for key in leaving)


def _mean_of(key: tuple[str, str], figure: str, reviews: Sequence[Review]) -> float:
    """The mean of one figure of a link in sight. A link that is down counts as 0."""
    return fmean(getattr(each.edges.get(key), figure, 0.0) for each in reviews)


def _ebbed(held: Review, reviews: Sequence[Review], node: str) -> bool:
    """Whether the node, or all that is in sight, has had much less traffic in each review."""

    def total(review: Review, only: str | None) -> float:
        return sum(e.carried_bps for e in review.edges.values() if only in (None, e.node))

    return any(
        all(total(r, only) < _LESS * total(held, only) for r in reviews) for only in (node, None)
    )


def _lasts(reviews: Sequence[Review], steps: int, around: Surroundings) -> bool:
    longest = max(_STEP_SECONDS, around.settings.review_seconds)
    return sum(max(each.seconds / longest, 1) for each in reviews) > steps - 0.5


def _usual(reviews: Sequence[Review]) -> Review:
    """The latest review, with the medians of those like it. They leave out a slow start."""
    last = reviews[-1]
    latest = [each for each in reviews if each.carried_bps >= (1 - _MOVED) * last.carried_bps]
    harm, loss = median_low(each.harm for each in latest), median_low(each.loss for each in latest)
    return last._replace(harm=harm, loss=loss)


def _mean(reviews: Sequence[Review]) -> Review:
    seconds = sum(each.seconds for each in reviews)
    harm, loss, carried = (
        sum(each.seconds * figure for each, figure in zip(reviews, column, strict=True)) / seconds
        for column in zip(*((r.harm, r.loss, r.carried_bps) for r in reviews), strict=True)
    )
    return Review(seconds, harm, loss, carried, reviews[-1].edges)


def _mbit(bps: float) -> str:
    return f"{float(f'{bps / 1e6:.3g}'):g}"
