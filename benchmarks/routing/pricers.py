"""Two ways from a fluid network's samples to costs: the real one, and a quick one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.routing.fluid import BUFFER_PACKETS, PACKET_BYTES, FluidNetwork
from estimator import Engine, LineState, LinkState, Report, Settings
from estimator.arrays import Bools, Floats, Ints
from estimator.costs import Costs
from estimator.costs.inputs import CostInput


class Samples(NamedTuple):
    """One interval: a row per sample and a column per link. Counts are since the row before."""

    times: Floats
    backlog: Ints
    sent: Ints
    dropped: Ints
    down: Bools


class ThroughEngine:
    """Every node sends the engine a report for each sample."""

    def __init__(self, network: FluidNetwork, settings: Settings, *, alone: bool) -> None:
        self._reporter, self._engine = Reporter(network, alone=alone), Engine(settings)

    def costs(self, samples: Samples) -> Floats:
        for report in self._reporter.reports(samples):
            if refusal := self._engine.observe(report):
                raise RuntimeError(refusal.cause)
        costs = np.full(len(samples.down), np.nan)
        for link in self._engine.tick(samples.times[-1]).links:
            costs[int(link.link)] = link.cost_seconds or np.nan
        return costs


class Reporter:
    """Turns samples into the reports of the nodes. A node or a link is named by its number."""

    def __init__(self, network: FluidNetwork, *, alone: bool = False) -> None:
        self._network, self._peers = network, _peer_names(network, alone=alone)
        self._counters = np.zeros((2, len(network.tails)), dtype=int)

    def reports(self, samples: Samples) -> Iterator[Report]:
        network = self._network
        for row, ts in enumerate(samples.times.tolist()):
            self._counters += samples.sent[row], samples.dropped[row]
            facts = network.tails, network.propagation_seconds, samples.down
            columns = (each.tolist() for each in (*facts, samples.backlog[row], *self._counters))
            nodes: dict[int, list[LinkState]] = {}
            for number, values in enumerate(zip(*columns, strict=True)):
                tail, seconds, down, backlog, sent, dropped = values
                line = LineState(
                    line="line",
                    up=not down,
                    rate_bps=network.rate_bps,
                    limit_packets=BUFFER_PACKETS,
                    queue_packets=backlog,
                    tx_packets=sent,
                    tx_bytes=sent * PACKET_BYTES,
                    drops=dropped,
                )
                link = LinkState(
                    link=str(number),
                    peer=self._peers[number],
                    propagation_seconds=seconds,
                    lines=[line],
                )
                nodes.setdefault(tail, []).append(link)
            for node, links in nodes.items():
                yield Report(node=str(node), ts=ts, links=links)


class Direct:
    """The engine's `Costs` alone, given the averages that the engine would work out."""

    def __init__(self, network: FluidNetwork, settings: Settings, *, alone: bool) -> None:
        self._network, self._costs = network, Costs(settings.cost)
        self._capacity = network.packets_per_second * settings.interval_seconds
        self._peers = _peer_names(network, alone=alone)

    def costs(self, samples: Samples) -> Floats:
        prices = self._costs.price(list(self._readings(samples)), [], float(samples.times[-1]))
        for error in self._costs.failures.values():
            raise error
        return np.array([each.cost_seconds for each in prices.values()], dtype=float)

    def _readings(self, samples: Samples) -> Iterator[CostInput]:
        network, packet_seconds = self._network, 1 / self._network.packets_per_second
        sent, dropped = samples.sent.sum(axis=0), samples.dropped.sum(axis=0)
        utilization = np.minimum(sent / self._capacity, 1)
        overloaded = (utilization >= 0.98) & ((samples.backlog == 0).mean(axis=0) <= 0.5)
        columns = (
            network.tails.astype(str),
            np.select([samples.down, overloaded], ["down", "overloaded"], "ok"),
            network.propagation_seconds,
            np.maximum(samples.backlog - 0.5, 0).mean(axis=0) * packet_seconds,
            (np.maximum(samples.backlog, 1).mean(axis=0) + 1) * packet_seconds,
            utilization,
            dropped / np.maximum(sent + dropped, 1),
        )
        for slot, row in enumerate(zip(*(each.tolist() for each in columns), strict=True)):
            node, status, propagation, wait, pooled_upper, load, loss = row
            yield CostInput(
                slot=slot,
                node=node,
                link=str(slot),
                peer=self._peers[slot],
                status=status,
                warnings=(),
                fresh=True,
                has_counters=True,
                packet_bytes=PACKET_BYTES,
                packet_bytes_given=False,
                packet_seconds=packet_seconds,
                rate_bps=network.rate_bps,
                utilization=load,
                throughput_bps=load * network.rate_bps,
                local_loss=loss,
                wait_seconds=wait,
                pooled_upper_seconds=pooled_upper,
                propagation_seconds=propagation,
                propagation_basis="configured",
            )


def _peer_names(network: FluidNetwork, *, alone: bool) -> list[str]:
    """A peer under another name has no known links, so each node then sees only its own."""
    return [f"unknown {head}" if alone else str(head) for head in network.heads]
