"""The closed loop: a fluid network is sampled, and routes on the costs that come of it."""

from typing import NamedTuple

import numpy as np

from benchmarks.routing import elastic
from benchmarks.routing.fluid import FluidNetwork, Queues
from benchmarks.routing.pricers import Direct, Samples, ThroughEngine
from estimator import Settings
from estimator.arrays import Floats

SAMPLES_PER_INTERVAL = 5
# TCP keeps its bottleneck's buffer mostly full, and loses more the more connections share it. So
# does M/M/1/200, if each connection offers it this much beyond its capacity.
_TCP_EXCESS_LOAD = 0.005


class Outcome(NamedTuple):
    """What the traffic met in one interval, and the share of it that then changed its path."""

    delay_seconds: float
    loss: float
    moved: float
    # The throughput of all TCP connections, as a share of one link's capacity.
    tcp_throughput: float


class _Traffic(NamedTuple):
    queues: Queues
    # The load that TCP adds to links other than its bottleneck. It is paced, and makes no queue.
    paced_load: Floats
    # Each pair's share of all traffic.
    shares: Floats
    outcome: Outcome


class Loop:
    """Between steps, `network` may be given other demands, and links may be marked `down`.

    With `alone`, each node's daemon knows only that node's links, as when there is no broker.
    """

    def __init__(
        self,
        network: FluidNetwork,
        settings: Settings,
        *,
        engine: bool = True,
        alone: bool = False,
        seed: int = 0,
    ) -> None:
        self.network = self._routed = network
        self.costs = network.idle_seconds
        self.paths = network.paths(self.costs)
        self.down = np.zeros(len(self.costs), dtype=bool)
        self.now = 0.0
        self._traffic = self._carry()
        self._pricer = (ThroughEngine if engine else Direct)(network, settings, alone=alone)
        self._sample_seconds = settings.interval_seconds / SAMPLES_PER_INTERVAL
        self._random = np.random.default_rng(seed)

    def step(self) -> Outcome:
        if self.network is not self._routed:
            self._routed, self.paths = self.network, self.network.paths(self.costs)
            self._traffic = self._carry()
        traffic, used = self._traffic, self.paths
        costs = self._pricer.costs(self._sample(traffic))
        if np.array_equal(costs, self.costs, equal_nan=True):
            return traffic.outcome
        self.costs, self.paths = costs, self.network.paths(costs)
        moved = (used != self.paths).sum(axis=1) > 0
        if moved.any():
            self._traffic = self._carry()
        return traffic.outcome._replace(moved=float(traffic.shares @ moved))

    def _carry(self) -> _Traffic:
        network, used = self.network, self.paths
        load, paced = network.flows @ used, np.zeros(len(self.costs))
        tcp = np.zeros(len(network.flows))
        if np.any(network.connections):
            counts = np.broadcast_to(network.connections, network.demands.shape)[network.pairs]
            rates, bottleneck = elastic.share(
                used.toarray(),
                counts,
                np.maximum(1 - load, 0) * network.packets_per_second,
                np.broadcast_to(network.hidden_loss, load.shape),
            )
            tcp = rates / network.packets_per_second
            paced = ~bottleneck * (tcp @ used)
            load = np.where(
                bottleneck, np.maximum(load, 1 + _TCP_EXCESS_LOAD * (counts @ used)), load
            )
        queues = Queues.under(load)
        shares = (network.flows + tcp) / ((network.flows + tcp).sum() or 1)
        seconds = network.propagation_seconds + queues.packet_times / network.packets_per_second
        outcome = Outcome(
            delay_seconds=float(shares @ (used @ seconds)),
            loss=float(shares @ -np.expm1(used @ np.log1p(-queues.loss))),
            moved=0.0,
            tcp_throughput=float(tcp.sum()),
        )
        return _Traffic(queues, paced, shares, outcome)

    def _sample(self, traffic: _Traffic) -> Samples:
        times = self.now + self._sample_seconds * np.arange(1, SAMPLES_PER_INTERVAL + 1)
        self.now = float(times[-1])
        capacity = self.network.packets_per_second * self._sample_seconds
        return sample(traffic.queues, times, capacity, self._random, traffic.paced_load)._replace(
            down=self.down
        )


def sample(
    queues: Queues,
    times: Floats,
    capacity: float,
    random: np.random.Generator,
    paced_load: Floats | float = 0.0,
) -> Samples:
    """`capacity` is the packets that a link can send from one sample to the next."""
    shape, offered = (len(times), len(queues.load)), queues.load * capacity
    carried = offered * (1 - queues.loss)
    # Output varies as the arrivals do, until the line is so busy that it sets the pace.
    spread = np.sqrt(np.minimum(10 * queues.pmf[:, 0], 1))
    sent = carried + spread * (random.poisson(carried, shape) - carried)
    return Samples(
        times=times,
        backlog=queues.sample(random, len(times)),
        sent=np.round(sent + paced_load * capacity).astype(int),
        dropped=random.poisson(offered * queues.loss, shape),
        down=np.zeros(len(offered), dtype=bool),
    )
