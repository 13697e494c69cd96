"""Slotted queues with at most one arrival a slot, at rates that follow the queue (Kobayashi)."""

from functools import cached_property
from typing import Literal

import numpy as np

from queueing.counts.base import Floats
from queueing.markov.birth_death import ByState, ByStateLike, population, size_limit
from queueing.model import Model


class SlottedMM1(Model):
    """A slotted queue with at most one arrival and one departure in a slot.

    Parameters
    ----------
    arrival_probability, service_probability : float, callable or array_like
        The probabilities of an arrival and of a departure in a slot that starts with n present.
        Each is a number, a function of n, or a sequence from n = 0 whose last entry holds for all
        larger n.
    events : {"exclusive", "independent"}
        With "exclusive", a slot has at most one of the two events, and the queue has the product
        form of continuous time. With "independent" they can share a slot, the departure first.
    buffer : int, optional
        An arrival that finds this many present is lost.

    Attributes
    ----------
    queue_length : CountDistribution
        The number present between two slots.
    load, utilization, blocking : float
        The offered load, the busy share of a server, and the share of arrivals that is lost. `loss`
        is another name for `blocking`.
    throughput : float
        Departures per slot.

    Examples
    --------
    >>> from queueing import SlottedMM1
    >>> for events in "exclusive", "independent":
    ...     queue = SlottedMM1(arrival_probability=0.3, service_probability=0.5, events=events)
    ...     print(round(queue.queue_length.mean(), 6))
    1.5
    1.05
    """

    def __init__(
        self,
        *,
        arrival_probability: ByStateLike,
        service_probability: ByStateLike,
        events: Literal["exclusive", "independent"],
        buffer: int | None = None,
    ) -> None:
        if events not in ("exclusive", "independent"):
            raise ValueError(f'events must be "exclusive" or "independent", got {events!r:.80}')
        self._arrivals = ByState("arrival_probability", arrival_probability, probability=True)
        self._services = ByState(
            "service_probability", service_probability, first=1, probability=True
        )
        self._exclusive = events == "exclusive"
        self.buffer = None if buffer is None else size_limit("buffer", buffer)
        flows = one_event_a_slot if self._exclusive else _independent_events
        self.queue_length = population(self._arrivals, self._services, self.buffer, flows)

    @cached_property
    def throughput(self) -> float:
        """Departures per slot."""
        return self._services.average(self.queue_length)

    @property
    def utilization(self) -> float:
        """The share of slots that start with work for the server."""
        return float(self.queue_length.sf(0))

    @property
    def load(self) -> float:
        """The utilization that the admitted and the lost arrivals would cause together."""
        return self.utilization / (1 - self.blocking) if self.blocking < 1 else np.inf

    @property
    def loss(self) -> float:
        """Another name for `blocking`."""
        return self.blocking

    @cached_property
    def blocking(self) -> float:
        """The share of arrivals that find the buffer full."""
        if self.buffer is None or not (full := self.queue_length.pmf(self.buffer)):
            return 0.0
        lost = full * self._arrivals.table(self.buffer + 1)[-1]
        if not self._exclusive:
            lost *= 1 - self._services.table(self.buffer + 1)[-1]
        return float(lost / (lost + self.throughput)) if lost else 0.0


def one_event_a_slot(arrivals: Floats, services: Floats) -> tuple[Floats, Floats]:
    totals = arrivals + services
    if totals.max() > 1 + 1e-12:
        raise ValueError(
            f"with {np.argmax(totals)} present an arrival and a departure have probability "
            f"{totals.max():.6g} together, so they cannot exclude each other"
        )
    return arrivals, services


def _independent_events(arrivals: Floats, services: Floats) -> tuple[Floats, Floats]:
    return arrivals * (1 - services), services * (1 - arrivals)
