"""Two ways from a fluid network's samples to costs: the real one, and a quick one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.routing.fluid import BUFFER_PACKETS, PACKETS_PER_SECOND, FluidNetwork
from estimator import Engine, LineState, LinkState, Report, Settings
from estimator.arrays import Bools, Floats, Ints
from estimator.costs import Costs
from estimator.costs.policy import Readings

_PACKET_BYTES = 1500
_RATE_BPS = 8 * _PACKET_BYTES * PACKETS_PER_SECOND


class Samples(NamedTuple):
    """One interval: a row per sample and a column per link. Counts are since the row before."""

    times: Floats
    backlog: Ints
    sent: Ints
    dropped: Ints
    down: Bools


class ThroughEngine:
    """Every node sends the engine a report for each sample."""

    def __init__(self, network: FluidNetwork, settings: Settings) -> None:
        self._network, self._engine = network, Engine(settings)
        self._counters = np.zeros((2, len(network.tails)), dtype=int)

    def costs(self, samples: Samples) -> Floats:
        for report in self._reports(samples):
            if refusal := self._engine.observe(report):
                raise RuntimeError(refusal.cause)
        costs = np.full(len(samples.down), np.nan)
        for link in self._engine.tick(samples.times[-1]).links:
            costs[int(link.link)] = link.cost_seconds or np.nan
        return costs

    def _reports(self, samples: Samples) -> Iterator[Report]:
        network = self._network
        for row, ts in enumerate(samples.times.tolist()):
            self._counters += samples.sent[row], samples.dropped[row]
            facts = network.tails, network.heads, network.propagation_seconds, samples.down
            columns = (each.tolist() for each in (*facts, samples.backlog[row], *self._counters))
            nodes: dict[int, list[LinkState]] = {}
            for number, values in enumerate(zip(*columns, strict=True)):
                tail, head, seconds, down, backlog, sent, dropped = values
                line = LineState(
                    line="line",
                    up=not down,
                    rate_bps=_RATE_BPS,
                    limit_packets=BUFFER_PACKETS,
                    queue_packets=backlog,
                    tx_packets=sent,
                    tx_bytes=sent * _PACKET_BYTES,
                    drops=dropped,
                )
                link = LinkState(
                    link=str(number), peer=str(head), propagation_seconds=seconds, lines=[line]
                )
                nodes.setdefault(tail, []).append(link)
            for node, links in nodes.items():
                yield Report(node=str(node), ts=ts, links=links)


class Direct:
    """The engine's `Costs` alone, given the averages that the engine would work out."""

    def __init__(self, network: FluidNetwork, settings: Settings) -> None:
        self._propagation, self._costs = network.propagation_seconds, Costs(settings.cost)
        self._capacity = PACKETS_PER_SECOND * settings.interval_seconds

    def costs(self, samples: Samples) -> Floats:
        ones = np.ones(len(samples.down))
        sent, dropped = samples.sent.sum(axis=0), samples.dropped.sum(axis=0)
        utilization = np.minimum(sent / self._capacity, 1)

        def delay(packets_ahead: Floats) -> Floats:
            return self._propagation + (packets_ahead.mean(axis=0) + 1) / PACKETS_PER_SECOND

        readings = Readings(
            slots=np.arange(len(ones)),
            fresh=ones > 0,
            stale=ones < 0,
            down=samples.down,
            overloaded=utilization >= 0.98,
            propagation_seconds=self._propagation,
            packet_seconds=ones / PACKETS_PER_SECOND,
            packet_bytes=ones * _PACKET_BYTES,
            delay_seconds=delay(np.maximum(samples.backlog - 0.5, 0)),
            pooled_upper_seconds=delay(np.maximum(samples.backlog, 1)),
            utilization=utilization,
            loss=dropped / np.maximum(sent + dropped, 1),
        )
        return self._costs.update(readings, samples.times[-1]).cost_seconds
