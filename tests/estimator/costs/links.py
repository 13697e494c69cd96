"""Links fed straight to `Costs`. By default one, of 4 ms, that sends a packet per millisecond."""

import numpy as np

from estimator import LinkEstimate
from estimator.costs import Costs, explain
from estimator.costs.reading import Reading
from estimator.estimate import Estimates
from estimator.settings import CostSettings

IDLE = 0.005
# Traffic that does not slow down, traffic that does, and a queue short of overload.
OVERLOAD = {"wait": 190, "utilization": 1, "loss": 0.17, "status": "overloaded"}
TCP = {"wait": 150, "utilization": 1, "loss": 0.005, "status": "overloaded"}
BUSY = {"wait": 9, "utilization": 0.9}


def reading(
    slot=0, *, wait=0, propagation=0.004, size=1500, rate=12e6, given=False, fresh=True,
    counters=True, **fields,
):  # fmt: skip
    """`wait` is in milliseconds. Other fields are those of the link's estimate."""
    packet = 8 * size / rate if rate else 0.0
    local = None if wait is None else packet + wait / 1000
    values = {
        "ts": 0,
        "node": "a",
        "link": str(slot),
        "peer": f"peer {slot}",
        "status": "ok",
        "delay_seconds": None if local is None else propagation + local,
        "estimates": Estimates(pooled_upper=local and local + packet / 2),
        "propagation_seconds": propagation,
        "utilization": 0.0,
        "loss": 0.0,
    }
    link = LinkEstimate(**values | fields)
    return Reading(link, slot, fresh, counters, size, given, packet, rate)


class Links:
    def __init__(self, interval=5.0, **settings):
        self.costs, self.interval, self.now = Costs(CostSettings(**settings)), interval, 0.0

    def price(self, *readings, learned=()):
        """One tick. It gives the first link's price."""
        self.now += self.interval
        self.prices = self.costs.price(readings, learned, self.now)
        return self.prices[readings[0].slot]

    def run(self, intervals, **fields):
        """The cost of one link after each interval, or NaN while it has none."""
        return np.array(
            [self.price(reading(**fields)).cost_seconds for _ in range(intervals)], float
        )

    @property
    def explained(self):
        return explain(self.prices[0])

    @property
    def state(self):
        return self.explained["cost_state"]
