"""How far the default policy moves a link's cost in one step. Each result is a new cost ratio."""

import math

from estimator.costs.review import SMALLEST_STEP, Review
from estimator.costs.surroundings import Surroundings
from estimator.costs.trial import MOVED, NOISE, Trial

# The largest step for a link that only has a wait, and the first of a saturated or lossy link.
GENTLE_STEP = 1.08
# While nothing moves, the steps of a saturated or lossy link grow to this.
LARGEST_STEP = 1.5
# A link that is used this much has a standing queue, which no small step will end.
SATURATED = 0.95
# Heavy loss cannot wait for steps. This ratio costs more than a detour of three equal links.
JUMP_RATIO = 3.3


def can_jump(review: Review, around: Surroundings) -> bool:
    """Whether the loss is heavy, and all the traffic would be better off on another link.

    Loss on a link that is not full is worse than a full detour, so that needs no room elsewhere.
    """
    if not review.heavy or review.ratio >= JUMP_RATIO:
        return False
    return not review.full or around.has_room(review.link, review.load * review.rate_bps)


def higher(review: Review, last: Review | None) -> float:
    """A step up. `last` is the review at which this rise took its previous step, if it has.

    Small steps come first, because they move the traffic that loses least by leaving. They grow
    while no traffic moves.
    """
    urgent = review.overloaded or review.utilization >= SATURATED
    if last is None or review.load < last.load - NOISE:
        return review.ratio * (GENTLE_STEP if urgent and review.ratio == 1 else SMALLEST_STEP)
    last_step = review.ratio / last.ratio
    if urgent:
        step = min(last_step**4, LARGEST_STEP)
    else:
        # Any other link goes at most a tenth of the way to the cost of its wait.
        step = min(last_step**2, math.pow(review.goal / review.ratio, 0.1), GENTLE_STEP)
    return review.ratio * max(step, SMALLEST_STEP)


def back(review: Review, trial: Trial) -> float:
    """A step down after a failed trial.

    A large step may have moved several flows, and going down in thirds brings back only the last.
    Smaller parts would take so long that the detour would start a trial of its own.
    """
    start, step = trial.before.ratio, trial.ratio / trial.before.ratio
    descent = math.pow(step, 1 / 3) if step > GENTLE_STEP**2 else max(step, SMALLEST_STEP)
    if review.ratio < start * SMALLEST_STEP:
        # The step is undone and the traffic is not back, so a slow router acted on an earlier one.
        ratio = review.ratio * min(review.ratio / start, 1) / max(descent, GENTLE_STEP)
    elif trial.gain(review) < -MOVED:
        # A collapse of the node's traffic leaves no time for a search.
        ratio = start / GENTLE_STEP
    else:
        ratio = review.ratio / descent
    return max(_idle_if_close(ratio), review.least_ratio)


def lower(review: Review, overloaded: bool) -> float:
    """A step down after a hold. `overloaded` says whether the cost was raised for an overload.

    The fuller the link, the more of its extra cost it keeps, because less traffic will fit on it.
    """
    kept = min(max(review.utilization, 0.4), 0.8)
    ratio = max(1 + (review.ratio - 1) * kept, review.goal)
    return _idle_if_close(ratio if overloaded else min(ratio, review.wait_ratio))


def _idle_if_close(ratio: float) -> float:
    return ratio if ratio >= SMALLEST_STEP else 1.0
