"""The default policy: find the least cost that sheds enough traffic, and stay there.

Traffic moves in lumps, so a cost that mirrors the queue swings for ever. This one searches: it
climbs fast out of a jam, creeps up while the queue warrants more, and otherwise holds.

A link cannot see whether the traffic that left still exists, so it has to try its idle cost now and
then, and go back if congestion returns. All links try at the same time. One that tried alone would
draw the traffic that the others still turn away, and they would keep each other dear for ever.

The constants were chosen on the tuning networks of benchmarks/routing.
"""

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.costs import congestion, futility
from estimator.costs.congestion import HUGE_LUMP, LUMP, Congestion
from estimator.costs.policy import MeasuredLinks, Policy, State
from estimator.settings import CostSettings

# Dearer than a detour of three like links. Beyond it, haste starts bidding wars.
_JAM_RATIO = 3.3
# In idle costs. Small steps come first, because they shed the traffic that loses least by leaving.
_FIRST_STEP, _STEP_GROWTH, _GROWING_STEPS = 0.02, 3.05, 5
# A jam that has come back is shed in slower steps, so as not to push it straight out again.
_RETURNED, _SLOW_STEP_GROWTH = 0.02, 1.5
_FUTILE_HASTE = 0.3

# All but the climb happens at reviews, so that a short interval does not hurry it.
_REVIEW_SECONDS = 4.0
_BUSY_CREEP, _JAM_CREEP, _JAM_CREEP_DOUBLING_SECONDS = 0.04, 0.006, 60.0
_FASTEST_CREEP = 0.1

_WATCH_SECONDS, _BACK_OFF_SECONDS = 60.0, 1800.0

# Shares of the release period: how long a release lasts; how long a cost must have been raised to
# take part; and after how much calm it is released regardless.
_RELEASE_WINDOW, _LEAST_AGE, _LONGEST_CALM = 0.1, 0.25, 1.05
_PROBATION_SECONDS = 90.0

_REMEMBERS = (
    *congestion.REMEMBERS,
    *futility.REMEMBERS,
    "jammed_seconds",
    "calm_seconds",
    "raised_seconds",
    "seconds_since_review",
    "reviewed_load",
    "just_crept_from_ratio",
    "watch_seconds_left",
    "back_off_ratio",
    "back_off_seconds_left",
    "released_from_ratio",
    "probation_seconds_left",
)


def _step(links: MeasuredLinks, state: State, settings: CostSettings) -> Floats:
    _start_new_links(links, state)
    ratio = links.ratio
    seen = congestion.diagnose(links, state, settings.dead_zone_packets)
    due, arrived = _review(links, seen, state)

    on_probation = _count_down(state, "probation_seconds_left", links) > 0
    relapsed = on_probation & (seen.jammed | seen.busy & (arrived > LUMP))
    futile = futility.measure(links, seen, state, arrived)
    given_up = futility.given_up(links, seen, state, settings.release_seconds)
    futility.note_departures(links, seen, state, due, arrived, settings.release_seconds)
    regretted = _regretted(links, seen, state, arrived)
    new = np.select(
        [given_up, relapsed, seen.jammed & (ratio < _JAM_RATIO), regretted, due],
        [
            np.clip(state["shed_from_ratio"], 1, ratio),
            np.maximum(ratio, state["released_from_ratio"]),
            _climb(links, seen, state, futile),
            np.minimum(ratio, state["back_off_ratio"]),
            _creep(links, seen, state, futile),
        ],
        ratio,
    ).clip(max=settings.max_ratio)
    crept = seen.busy & ~relapsed & (new > ratio)
    state["just_crept_from_ratio"] = np.where(due, crept * ratio, state["just_crept_from_ratio"])

    _count_up(state, "calm_seconds", links, ~seen.jammed & (new <= ratio))
    _count_up(state, "raised_seconds", links, (new > 1) | on_probation)
    released = (new > 1) & _releases(links, seen, state, settings.release_seconds)
    state["released_from_ratio"] = np.where(released, new, state["released_from_ratio"])
    state["probation_seconds_left"] = np.where(
        released, _PROBATION_SECONDS, ~relapsed * state["probation_seconds_left"]
    )
    return np.where(released, 1, new)


def _start_new_links(links: MeasuredLinks, state: State) -> None:
    new = np.isnan(state["calm_seconds"])
    if new.any():
        for values in state.values():
            values[new] = 0
        state["reviewed_load"][new] = np.nan_to_num(links.utilization[new])


def _count_up(state: State, name: str, links: MeasuredLinks, running: Bools) -> Floats:
    state[name] = running * (state[name] + links.elapsed_seconds)
    return state[name]


def _count_down(state: State, name: str, links: MeasuredLinks) -> Floats:
    state[name] = np.maximum(state[name] - links.elapsed_seconds, 0)
    return state[name]


def _review(links: MeasuredLinks, seen: Congestion, state: State) -> tuple[Bools, Floats]:
    """Which links are due for review, and how much load came to each since its last."""
    waited = state["seconds_since_review"] + links.elapsed_seconds
    due = waited >= _REVIEW_SECONDS
    arrived = due * (seen.load - state["reviewed_load"])
    state["seconds_since_review"] = ~due * waited
    state["reviewed_load"] = state["reviewed_load"] + arrived
    return due, arrived


def _regretted(links: MeasuredLinks, seen: Congestion, state: State, arrived: Floats) -> Bools:
    """Whether a busy link shed traffic that does more harm elsewhere. If so, it backs off.

    Traffic that comes straight back was pushed back, by a link that suffered more.
    """
    before = state["just_crept_from_ratio"]
    shed = (before > 0) & (arrived < -LUMP)
    state["back_off_ratio"] = np.where(shed, before, state["back_off_ratio"])
    watch = np.where(shed, _WATCH_SECONDS, _count_down(state, "watch_seconds_left", links))
    came_back = (watch > 0) & (seen.busy | seen.jammed) & (arrived > LUMP)
    regretted = came_back | shed & (arrived < -HUGE_LUMP)
    state["watch_seconds_left"] = np.where(regretted, 0, watch)
    back_off = _count_down(state, "back_off_seconds_left", links)
    state["back_off_seconds_left"] = np.where(regretted, _BACK_OFF_SECONDS, back_off)
    return regretted


def _climb(links: MeasuredLinks, seen: Congestion, state: State, futile: Floats) -> Floats:
    raised_before_jam = state["raised_seconds"] >= seen.run * links.elapsed_seconds
    growth = np.where(raised_before_jam & (futile > _RETURNED), _SLOW_STEP_GROWTH, _STEP_GROWTH)
    step = _FIRST_STEP * growth ** (np.minimum(seen.run, _GROWING_STEPS) - 1)
    # Links that keep passing a jam to and fro take longer steps, to be done with it.
    return np.asarray(np.minimum(links.ratio + step * (1 + _FUTILE_HASTE * futile**2), _JAM_RATIO))


def _creep(links: MeasuredLinks, seen: Congestion, state: State, futile: Floats) -> Floats:
    """A little dearer, if the cost then still adds no more than the queue does."""
    jammed_seconds = _count_up(state, "jammed_seconds", links, seen.jammed)
    jam_creep = (futile < 1) * _JAM_CREEP * (1 + jammed_seconds / _JAM_CREEP_DOUBLING_SECONDS)
    creep = np.where(seen.jammed, np.minimum(jam_creep, _FASTEST_CREEP), seen.busy * _BUSY_CREEP)
    higher = links.ratio * (1 + creep * seen.severity)
    barred = seen.busy & (state["back_off_seconds_left"] > 0) & (higher > state["back_off_ratio"])
    warranted = higher <= 1 + seen.excess_seconds / links.idle_seconds
    return np.where(warranted & ~barred, higher, links.ratio)


def _releases(links: MeasuredLinks, seen: Congestion, state: State, period_seconds: float) -> Bools:
    """Whether it is time to try the idle cost: once a period, by the clock that all links share."""
    phase, calm = links.clock_seconds % period_seconds, state["calm_seconds"]
    together = (phase < np.minimum(calm, _RELEASE_WINDOW * period_seconds)) & (
        state["raised_seconds"] >= _LEAST_AGE * period_seconds
    )
    # Twice the excess, so that its noise does not release a cost that it had warranted.
    warranted = seen.busy & (links.ratio <= 1 + 2 * seen.excess_seconds / links.idle_seconds)
    return ~warranted & (together | (calm >= _LONGEST_CALM * period_seconds))


DAMPED = Policy(_step, _REMEMBERS)
