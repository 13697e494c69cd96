"""Links fed straight to `Costs`. By default one, of 4 ms, that sends a packet per millisecond."""

import numpy as np

from estimator.costs import Costs
from estimator.costs.policy import Readings
from estimator.settings import CostSettings

IDLE = 0.005
JAM = {"wait": 190, "utilization": 1, "loss": 0.13, "overloaded": True}


def readings(slots=(0,), wait=0, propagation=0.004, size=1500, rate=12e6, **fields):
    """`wait` is in milliseconds."""
    packet = 8 * np.divide(size, rate)
    delay = propagation + packet + np.divide(wait, 1000)
    values = {
        "slots": slots,
        "fresh": True,
        "stale": False,
        "down": False,
        "overloaded": False,
        "propagation_seconds": propagation,
        "packet_seconds": packet,
        "packet_bytes": np.asarray(size, float),
        "delay_seconds": delay,
        "pooled_upper_seconds": delay + packet / 2,
        "utilization": 0.0,
        "loss": 0.0,
    }
    return Readings(**{k: np.broadcast_to(v, len(slots)) for k, v in (values | fields).items()})


class Links:
    def __init__(self, interval=5.0, now=0.0, **settings):
        self.costs, self.interval, self.now = Costs(CostSettings(**settings)), interval, now

    def price(self, **fields):
        self.now += self.interval
        return self.costs.update(readings(**fields), self.now)

    def run(self, intervals, **fields):
        """The first link's cost after each interval."""
        return np.array([self.price(**fields).cost_seconds[0] for _ in range(intervals)])
