"""What the queues with an optional buffer limit have in common."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from queueing import checks
from queueing.counts import CountDistribution, Tabulated
from queueing.counts.base import Floats
from queueing.markov.birth_death import size_limit
from queueing.model import Model
from queueing.slotted.bounded import BoundedLevels
from queueing.slotted.delays import packet_delay, packet_wait
from queueing.slotted.levels import UnboundedLevels


class BufferedQueue(Model, ABC):
    """A queue that serves first in each slot, and then admits the arrivals that fit its buffer."""

    def __init__(
        self,
        arrival_rate: float,
        buffer: int | None,
        *,
        servers: int = 1,
        service_probability: float = 1.0,
    ) -> None:
        self.arrival_rate = arrival_rate
        """The mean number of packets offered in a slot."""
        self.load = arrival_rate / (servers * service_probability)
        self.buffer = None if buffer is None else size_limit("buffer", buffer)
        self._servers, self._service_probability = servers, service_probability
        if buffer is None:
            checks.stable(self.load)

    @property
    @abstractmethod
    def queue_length(self) -> Tabulated:
        """The packets present just after a slot's arrivals, those next in service included."""

    @abstractmethod
    def _lost_per_slot(self) -> float: ...

    @cached_property
    def response(self) -> CountDistribution:
        """The slots from an accepted packet's arrival to the end of its service: 1 or more."""
        return packet_delay(
            self.queue_length, servers=self._servers, service_probability=self._service_probability
        )

    @cached_property
    def blocking(self) -> float:
        """The share of the offered packets that find the buffer full."""
        if self.buffer is None or not self.arrival_rate:
            return 0.0
        return min(self._lost_per_slot() / self.arrival_rate, 1.0)

    @cached_property
    def wait(self) -> CountDistribution:
        """The slots from an accepted packet's arrival to the start of its service."""
        return packet_wait(
            self.queue_length, servers=self._servers, service_probability=self._service_probability
        )

    @property
    def delay(self) -> CountDistribution:
        """Another name for `response`."""
        return self.response

    @property
    def loss(self) -> float:
        """Another name for `blocking`."""
        return self.blocking

    @property
    def utilization(self) -> float:
        """The mean share of slots in which a server is busy."""
        return min(self.throughput / (self._servers * self._service_probability), 1.0)

    @cached_property
    def throughput(self) -> float:
        """The mean number of packets served in a slot."""
        if self.buffer is None:
            return self.arrival_rate
        busy = self.queue_length.sf(np.arange(self._servers)).sum()
        return float(busy * self._service_probability)


class LevelQueue(BufferedQueue):
    """A queue whose length is the level of a chain (see `levels`)."""

    @abstractmethod
    def _chain(self) -> tuple[Floats, Floats, float]:
        """The moves, the stationary phases, and the packets per slot left out of the moves."""

    @cached_property
    def _solution(self) -> tuple[BoundedLevels | UnboundedLevels, float]:
        moves, phases, left_out = self._chain()
        if self.buffer is None:
            return UnboundedLevels(moves, phases), 0.0
        levels = BoundedLevels(moves, phases, self.buffer)
        return levels, levels.overshoot + left_out

    @cached_property
    def queue_length(self) -> Tabulated:
        """The packets present just after a slot's arrivals, those next in service included."""
        return self._solution[0].marginal(lambda joint: joint.sum(axis=1))

    def _lost_per_slot(self) -> float:
        return self._solution[1]
