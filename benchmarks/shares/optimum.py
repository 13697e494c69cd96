"""The loads with the least total delay, by flow deviation (Fratta, Gerla and Kleinrock, 1973).

It knows all the demands, and shares no code with the engine.
"""

import numpy as np
import scipy

from benchmarks.routing.fluid import FluidNetwork
from estimator.arrays import Floats

# A link is M/M/1. From this load on, its marginal delay goes on as a straight line.
_KNEE = 0.99
_ROUNDS, _CLOSE_ENOUGH = 3000, 1e-3


def optimal_loads(network: FluidNetwork) -> Floats:
    """Each link's load. The total delay is within 0.1% of the least, if `_ROUNDS` suffice."""

    def marginal(load: Floats) -> Floats:
        idle = 1 - np.minimum(load, _KNEE)
        packet_times = (1 + 2 * np.maximum(load - _KNEE, 0) / idle) / idle**2
        return network.propagation_seconds + packet_times / network.packets_per_second

    def slope(part: float, load: Floats, change: Floats) -> float:
        return float(marginal(load + part * change) @ change)

    load = network.flows @ network.paths(network.idle_seconds)
    for _ in range(_ROUNDS):
        change = network.flows @ network.paths(marginal(load)) - load
        # The total delay is convex, so no routing gains more than its slope promises.
        if -slope(0, load, change) < _CLOSE_ENOUGH * (load @ network.idle_seconds):
            break
        whole = slope(1, load, change) <= 0
        load = load + change * (1 if whole else scipy.optimize.brentq(slope, 0, 1, (load, change)))
    return np.asarray(load)
