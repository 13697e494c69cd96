"""What a jammed link does when its traffic finds no room elsewhere."""

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.costs.congestion import HUGE_LUMP, LUMP, Congestion
from estimator.costs.policy import MeasuredLinks, State

REMEMBERS = (
    "returned_load",
    "reviewed_jam_ratio",
    "shed_from_ratio",
    "lured_seconds_left",
    "given_up_load",
    "given_up_seconds_left",
)

# So much load has come back to a raised link that there is plainly no room elsewhere.
_FUTILE_LOAD, _MEMORY_SECONDS = 3.0, 1200.0
# A lump that fills a link by itself says so at once.
_WHOLE_LINK, _WHOLE_LINK_WEIGHT = 1.0, 8
# How long traffic may take to follow a release, besides the intervals that show it.
_FOLLOW_SECONDS = 10.0
_LURE_MEMORY_PERIODS = 1.5
_GIVE_UP_SECONDS = 1800.0


def measure(links: MeasuredLinks, seen: Congestion, state: State, arrived: Floats) -> Floats:
    """Passes 1 when jams keep coming back in spite of a raised cost."""
    returned = np.maximum(arrived, 0) * (seen.jammed & (links.ratio > 1))
    returned *= np.where(returned > _WHOLE_LINK, _WHOLE_LINK_WEIGHT, 1)
    kept = np.exp(-links.elapsed_seconds / _MEMORY_SECONDS)
    state["returned_load"] = state["returned_load"] * kept + returned
    return state["returned_load"] / _FUTILE_LOAD


def note_departures(
    links: MeasuredLinks, seen: Congestion, state: State, due: Bools, arrived: Floats, period: float
) -> None:
    """When the bulk of a jam leaves: was it shed by a step up, or lured by released detours?"""
    before, first = state["reviewed_jam_ratio"], state["shed_from_ratio"]
    state["reviewed_jam_ratio"] = np.where(due, seen.jammed * links.ratio, before)
    left = (before > 0) & (arrived < -HUGE_LUMP)
    shed_from = np.where(first > 0, first, (left & (links.ratio > before)) * before)
    state["shed_from_ratio"] = shed_from * (state["raised_seconds"] > 0)
    lured = left & (links.clock_seconds % period < 2 * links.elapsed_seconds + _FOLLOW_SECONDS)
    remaining = np.maximum(state["lured_seconds_left"] - links.elapsed_seconds, 0)
    state["lured_seconds_left"] = np.where(
        lured & (first > 0), _LURE_MEMORY_PERIODS * period, remaining
    )


def given_up(links: MeasuredLinks, seen: Congestion, state: State, period: float) -> Bools:
    """Whether a jammed link keeps to the ratio from which it first shed its traffic.

    It starts at a release, if the last one only sent that traffic round the detours and back. It
    lasts while the lower cost draws no more, and on a full link nothing but the loss shows that.
    """
    remaining = np.maximum(state["given_up_seconds_left"] - links.elapsed_seconds, 0)
    starting = (
        (links.clock_seconds % period < links.elapsed_seconds)
        & (state["lured_seconds_left"] > 0)
        & (state["shed_from_ratio"] > 0)
        & (state["returned_load"] > _FUTILE_LOAD)
        & (links.loss > 0)
        & (remaining == 0)
    )
    state["given_up_load"] = np.where(starting, seen.load, state["given_up_load"])
    harmless = seen.jammed & (seen.load <= state["given_up_load"] + LUMP)
    remaining = np.where(starting, _GIVE_UP_SECONDS, remaining)
    state["given_up_seconds_left"] = np.where(harmless, remaining, 0)
    return state["given_up_seconds_left"] > 0
