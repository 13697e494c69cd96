"""One network at one load under one policy, scored against static routes."""

import numpy as np
from msgspec import Struct

from benchmarks.routing.fluid import FluidNetwork
from benchmarks.routing.loop import Loop
from estimator import Settings
from estimator.settings import CostSettings, PolicyName, TrafficSettings

LOADS = (0.6, 0.9, 1.15)
INTERVALS, WARM_UP = 360, 120
_LONGEST_WAIT_SECONDS = 600


class Case(Struct, kw_only=True):
    network: str
    rate_bps: float
    load: float
    policy: PolicyName
    engine: bool
    # Mean delay over that of static routes, for each interval.
    delays: list[float]
    # These are means after the warm-up.
    loss: float
    static_loss: float
    moved: float
    # Tried only with the damped policy, after an overload.
    release_seconds: float = 0.0
    left_down_link: bool = True

    @property
    def delay(self) -> float:
        return float(np.mean(self.delays[WARM_UP:]))


def run_case(network: FluidNetwork, load: float, policy: PolicyName, *, engine: bool) -> Case:
    # Costs come from the samples. Choosing a traffic model for each link would only take time.
    traffic = TrafficSettings(model="independent")
    settings = Settings(cost=CostSettings(policy=policy), traffic=traffic)
    loop = Loop(network.scaled_to(load), settings, engine=engine)
    outcomes = np.array([loop.step() for _ in range(INTERVALS)])
    # The first interval is routed on idle delays, whatever the policy.
    static_delay, static_loss, *_ = outcomes[0].tolist()
    _, loss, moved, _ = outcomes[WARM_UP:].mean(axis=0).tolist()
    case = Case(
        network=network.name,
        rate_bps=network.rate_bps,
        load=load,
        policy=policy,
        engine=engine,
        delays=(outcomes[:, 0] / static_delay).tolist(),
        loss=loss,
        static_loss=static_loss,
        moved=moved,
    )
    if load > 1 and policy == "damped":
        loop.network = network.scaled_to(LOADS[0])
        case.release_seconds = seconds_until_idle(loop)
        case.left_down_link = leaves_down_link(loop)
    return case


def seconds_until_idle(loop: Loop) -> float:
    """Until every cost is within 10% of idle, or `_LONGEST_WAIT_SECONDS` if that is sooner."""
    start = loop.now
    while (loop.costs > 1.1 * loop.network.idle_seconds).any():
        if loop.now - start >= _LONGEST_WAIT_SECONDS:
            break
        loop.step()
    return loop.now - start


def leaves_down_link(loop: Loop) -> bool:
    """Whether the busiest link carries nothing one interval after it fails."""
    busiest = (loop.network.flows @ loop.paths).argmax()
    loop.down[busiest] = True
    loop.step()
    return not loop.paths.sum(axis=0)[busiest]
