"""What a cost policy is, what it is given each tick, and what it remembers between ticks.

A policy is a rule for how many times its idle delay a link costs.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator.arrays import Bools, Floats, Ints, nullable
from estimator.settings import CostSettings, EstimateName
from estimator.view import LinkView

State = dict[str, Floats]


@dataclass(frozen=True)
class Readings:
    """One entry per link that this engine samples. NaN is unknown."""

    # A small number that stays the link's own until it is forgotten.
    slots: Ints
    # The link reported since the last tick. Otherwise the figures below are its last ones.
    fresh: Bools
    stale: Bools
    down: Bools
    overloaded: Bools
    propagation_seconds: Floats
    # What one packet takes to send on the idle link.
    packet_seconds: Floats
    packet_bytes: Floats
    # The chosen estimate, and equation 10; each with propagation.
    delay_seconds: Floats
    pooled_upper_seconds: Floats
    utilization: Floats
    loss: Floats

    @classmethod
    def of(cls, views: Sequence[LinkView], estimate: EstimateName) -> "Readings":
        """Collect the readings of links that are sampled here."""
        rows = [
            (
                own.slot,
                own.fresh,
                link.status == "stale",
                link.status == "down",
                link.status == "overloaded",
                link.propagation_seconds or 0,
                own.packet_seconds,
                own.packet_bytes,
                link.delay_seconds,
                link.estimates.pooled_upper,
                getattr(link.estimates, estimate),
                link.utilization,
                link.loss,
            )
            for view in views
            if (own := view.sampled) and (link := view.estimate)
        ]
        slots, *columns, delay, upper, chosen, load, loss = np.array(rows, float).reshape(-1, 13).T
        fresh, stale, down, overloaded = (column > 0 for column in columns[:4])
        propagation, seconds, size = columns[4:]
        return cls(
            slots.astype(int),
            fresh,
            stale,
            down,
            overloaded,
            propagation,
            seconds,
            size,
            delay,
            upper + delay - chosen,
            load,
            loss,
        )


@dataclass(frozen=True)
class Prices:
    """In the order of the readings. The cost of a link that is down is NaN."""

    slots: Ints
    cost_seconds: Floats
    idle_cost_seconds: Floats
    # The policy's inner state by name, for people who ask why.
    damping: dict[str, Floats]

    def explain(self, slot: int) -> dict[str, Any]:
        """The fields of an `Explanation` that say why the link in this slot has its cost."""
        (index,) = np.flatnonzero(self.slots == slot)
        values = np.array([each[index] for each in self.damping.values()], float)
        return {"damping": dict(zip(self.damping, nullable(values), strict=True))}


@dataclass(frozen=True)
class MeasuredLinks:
    """The links that are up and have just reported a delay."""

    # The time, as nearly as possible the same on every daemon.
    clock_seconds: Floats
    # Since the link's previous such report; 0 for its first.
    elapsed_seconds: Floats
    # The cost so far, as a multiple of the idle cost.
    ratio: Floats
    idle_seconds: Floats
    packet_seconds: Floats
    # What queues add to the idle delay, by the chosen estimate and by equation 10.
    wait_seconds: Floats
    pooled_wait_seconds: Floats
    utilization: Floats
    # 0 where it is not counted.
    loss: Floats
    overloaded: Bools


@dataclass(frozen=True)
class Policy:
    """`step` gives the new ratios, and replaces the entries of the state that it `remembers`."""

    step: Callable[[MeasuredLinks, State, CostSettings], Floats]
    remembers: tuple[str, ...] = ()


class Memory:
    """Named numbers per slot. A link that is new has NaN for each."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = tuple(names)
        self._table = np.empty((len(self._names), 0))

    def read(self, slots: Ints) -> State:
        missing = int(slots.max(initial=-1)) + 1 - self._table.shape[1]
        if missing > 0:
            self._table = np.pad(self._table, ((0, 0), (0, missing)), constant_values=np.nan)
        return dict(zip(self._names, self._table.take(slots, axis=1), strict=True))

    def write(self, slots: Ints, state: State) -> None:
        """The slots have been read before."""
        for row, name in zip(self._table, self._names, strict=True):
            row[slots] = state[name]

    def forget(self, slot: int) -> None:
        self._table[:, slot : slot + 1] = np.nan
