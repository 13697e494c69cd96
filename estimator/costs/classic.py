"""Well-known metrics, each scaled so that an idle link costs its idle delay."""

import numpy as np

from estimator.arrays import Floats, fill_unknown
from estimator.costs.policy import MeasuredLinks, Policy, State
from estimator.settings import CostSettings

# The values that RFC 9616 recommends, and babeld's cost of a wired link.
_SMOOTHING = 0.836
_BABEL_RTT_SECONDS = (0.010, 0.120)
_BABEL_COSTS = (96, 96 + 150)

_ARPANET_UTILIZATIONS = (0.5, 1)
_ARPANET_RATIOS = (1, 3)
_ARPANET_LARGEST_MOVE = 0.5
_ARPANET_SMALLEST_MOVE = 0.1


def _static(links: MeasuredLinks, state: State, settings: CostSettings) -> Floats:
    return np.ones_like(links.ratio)


def _delay(links: MeasuredLinks, state: State, settings: CostSettings) -> Floats:
    wait = _smoothed_wait(links, state, (links.ratio - 1) * links.idle_seconds)
    return 1 + wait / links.idle_seconds


def _pooled_upper(links: MeasuredLinks, state: State, settings: CostSettings) -> Floats:
    # Equation 10 counts a packet on every line, even when the whole link is empty.
    return 1 + np.where(links.wait_seconds > 0, links.pooled_wait_seconds, 0) / links.idle_seconds


def _babel(links: MeasuredLinks, state: State, settings: CostSettings) -> Floats:
    """The way back is not seen from here, and is taken to be idle."""
    idle_rtt = 2 * links.idle_seconds
    idle_cost = np.interp(idle_rtt, _BABEL_RTT_SECONDS, _BABEL_COSTS)
    priced_rtt = np.interp(links.ratio * idle_cost, _BABEL_COSTS, _BABEL_RTT_SECONDS)
    rtt = idle_rtt + _smoothed_wait(links, state, np.maximum(priced_rtt - idle_rtt, 0))
    return np.asarray(np.interp(rtt, _BABEL_RTT_SECONDS, _BABEL_COSTS) / idle_cost)


def _arpanet(links: MeasuredLinks, state: State, settings: CostSettings) -> Floats:
    before = fill_unknown(state["smoothed_utilization"], links.utilization)
    load = state["smoothed_utilization"] = (before + fill_unknown(links.utilization, before)) / 2
    wanted = fill_unknown(np.interp(load, _ARPANET_UTILIZATIONS, _ARPANET_RATIOS), links.ratio)
    move = np.clip(wanted - links.ratio, -_ARPANET_LARGEST_MOVE, _ARPANET_LARGEST_MOVE)
    return links.ratio + np.where((abs(move) >= _ARPANET_SMALLEST_MOVE) | (wanted == 1), move, 0)


def _smoothed_wait(links: MeasuredLinks, state: State, priced_wait_seconds: Floats) -> Floats:
    """A link that comes with a raised cost, as after a restart, starts from the wait in that."""
    first = np.where(links.ratio > 1, priced_wait_seconds, links.wait_seconds)
    before = fill_unknown(state["smoothed_wait_seconds"], first)
    state["smoothed_wait_seconds"] = _SMOOTHING * before + (1 - _SMOOTHING) * links.wait_seconds
    return state["smoothed_wait_seconds"]


STATIC = Policy(_static)
DELAY = Policy(_delay, ("smoothed_wait_seconds",))
POOLED_UPPER = Policy(_pooled_upper)
BABEL = Policy(_babel, ("smoothed_wait_seconds",))
ARPANET = Policy(_arpanet, ("smoothed_utilization",))
