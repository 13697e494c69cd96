"""Flows of packets over simulated links."""

import heapq
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from daemon.demo.simulation.arrivals import Packets
from daemon.demo.simulation.link import Link
from estimator import LinkState, Report


@dataclass(eq=False)
class Flow:
    """`path` names nodes and may be changed. Packets under way keep the path they started on."""

    path: Sequence[str]
    packets: Packets


# It is called with each packet's flow, its start time, and its delay or None if it was dropped.
Observer = Callable[[Flow, float, float | None], None]


@dataclass(frozen=True, slots=True)
class _Trip:
    flow: Flow
    started: float
    size: int
    # This stands for the addresses and ports that a hash would see.
    label: int
    links: Sequence[Link]


class Network:
    def __init__(
        self, links: Iterable[Link], flows: Iterable[Flow], observer: Observer | None = None
    ) -> None:
        self.links = {(link.node, link.peer): link for link in links}
        self.flows = list(flows)
        self.now = 0.0
        self._observer = observer
        self._order = itertools.count()
        self._events: list[tuple[float, int, Flow | _Trip, int]] = []
        for flow in self.flows:
            self._schedule(flow)

    def run_until(self, time: float) -> None:
        while self._events and self._events[0][0] <= time:
            now, _, subject, number = heapq.heappop(self._events)
            if isinstance(subject, Flow):
                self._schedule(subject)
                links = [self.links[hop] for hop in pairwise(subject.path)]
                self._forward(_Trip(subject, now, number, hash((now,)) >> 8, links), 0, now)
            else:
                self._forward(subject, number, now)
        self.now = time

    def reports(self, epoch: float = 0.0) -> list[Report]:
        """Each node's report now, on a clock that read `epoch` at the start."""
        states: dict[str, list[LinkState]] = {}
        for link in self.links.values():
            states.setdefault(link.node, []).append(link.state(self.now))
        return [Report(node=node, ts=epoch + self.now, links=each) for node, each in states.items()]

    def _schedule(self, flow: Flow) -> None:
        if (packet := next(flow.packets, None)) is not None:
            heapq.heappush(self._events, (packet[0], next(self._order), flow, packet[1]))

    def _forward(self, trip: _Trip, hop: int, now: float) -> None:
        arrival = trip.links[hop].send(now, trip.size, trip.label)
        if arrival is not None and hop + 1 < len(trip.links):
            heapq.heappush(self._events, (arrival, next(self._order), trip, hop + 1))
        elif self._observer is not None:
            delay = None if arrival is None else arrival - trip.started
            self._observer(trip.flow, trip.started, delay)
