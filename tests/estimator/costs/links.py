"""Links fed straight to `Costs`. By default one, of 4 ms, that sends a packet per millisecond."""

import numpy as np

from estimator.costs import Costs, explain
from estimator.costs.inputs import CostInput, Routing
from estimator.settings import CostSettings

IDLE = 0.005
# Traffic that does not slow down, and traffic that does.
OVERLOAD = {"wait": 190, "utilization": 1, "loss": 0.17, "status": "overloaded"}
TCP = {"wait": 150, "utilization": 1, "loss": 0.005, "status": "overloaded"}


def figures(slot=0, *, wait=0, propagation=0.004, size=1500, rate=12e6, loss=0.0, **fields):
    """`wait` is in milliseconds. Other fields are those of `CostInput`."""
    packet = 8 * size / rate if rate else 0.0
    values = {
        "slot": slot,
        "node": "a",
        "link": str(slot),
        "peer": f"peer {slot}",
        "status": "ok",
        "warnings": (),
        "fresh": True,
        "has_counters": True,
        "packet_bytes": size,
        "packet_bytes_given": False,
        "packet_seconds": packet,
        "rate_bps": rate,
        "utilization": 0.0,
        "throughput_bps": None,
        "local_loss": loss,
        "wait_seconds": None if wait is None else wait / 1000,
        "pooled_upper_seconds": None if wait is None else wait / 1000 + 1.5 * packet,
        "propagation_seconds": propagation,
        "propagation_basis": "configured",
    }
    return CostInput(**values | fields)


class Links:
    def __init__(self, interval=5.0, **settings):
        self.costs, self.interval, self.now = Costs(CostSettings(**settings)), interval, 0.0

    def price(self, *links, learned=()):
        """One tick. It gives the first link's price."""
        self.now += self.interval
        self.prices = self.costs.price(links, learned, self.now)
        assert not self.costs.failures
        return self.prices[links[0].slot]

    def run(self, intervals, **fields):
        """The cost of one link after each interval, or NaN while it has none."""
        return np.array(
            [self.price(figures(**fields)).cost_seconds for _ in range(intervals)], float
        )

    @property
    def explained(self):
        return explain(self.prices[0])

    @property
    def state(self):
        return self.explained["cost_state"]

    @property
    def reason(self):
        return self.prices[0].reason

    def declare(self, multipath=(), under_shares=(), costs=None):
        routing = Routing(
            frozenset(map(frozenset, multipath)), frozenset(under_shares), costs or {}
        )
        self.costs.routing["a"] = {"test": routing}
