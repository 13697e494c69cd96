"""A line's scheduler, and how it divides the line among its queues.

Each queue first gets its assured rate. The rest goes by strict priority, and queues of equal
priority get weighted max-min fair shares, which is generalised processor sharing. All rates here
are shares of the line's rate, and every array has the queues along its last axis.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Bools, Floats, fill_unknown
from estimator.delay.overload import SATURATED_UTILIZATION
from estimator.report import QueueState
from estimator.settings import ClassSettings


@dataclass(frozen=True)
class Scheduler:
    """What the reports and the settings say about the queues of one line."""

    rate_bps: float
    # The class of each queue.
    names: tuple[str, ...]
    # This is infinite for a queue that has none.
    priority: Floats
    weight: Floats
    assured: Floats
    ceiling: Floats
    # Whether each of its flows has a ceiling of its own.
    paced: Bools
    flow_queueing: Bools
    sparse_first: Bools
    # These are infinite where no limit is known.
    limit_packets: Floats
    limit_bytes: Floats
    # Whether any queue has a priority or a share.
    described: bool

    @functools.cached_property
    def before(self) -> Bools:
        """Element [k, j] says whether queue j is served before queue k."""
        return self.priority < self.priority[:, None]

    @functools.cached_property
    def beside(self) -> Bools:
        """Element [k, j] says whether queue j takes turns with queue k."""
        return np.asarray((self.priority == self.priority[:, None]) & self._others)

    @functools.cached_property
    def assured_first(self) -> Bools:
        """Element [k, j] says whether the assured rate of queue j limits that of queue k.

        Assured rates can add up to more than the line, as cake's do. The smaller ones hold then.
        """
        return np.asarray((self.assured <= self.assured[:, None]) & self._others)

    @property
    def shaped(self) -> Bools:
        """Whether a ceiling can hold each queue back on a line that is not full."""
        return (self.ceiling < 1) | self.paced

    @functools.cached_property
    def _others(self) -> Bools:
        return ~np.eye(len(self.names), dtype=bool)

    def available(self, offered: Floats) -> Floats:
        """The rate that each queue could get, if the others were offered these loads."""
        demand = np.minimum(offered, self.ceiling)
        guaranteed = np.minimum(demand, self.assured)
        excess = demand - guaranteed
        own = np.clip(1 - guaranteed @ self.assured_first.T, 0, self.assured)
        left = np.maximum(1 - own - guaranteed @ self._others - excess @ self.before.T, 0)
        if self.beside.any():
            left = self._fair_share(left, excess)
        return np.asarray(np.minimum(own + left, self.ceiling))

    def saturating(self, offered: Floats) -> Floats:
        """The load that saturates each queue: what a slightly slower line would give it."""
        return SATURATED_UTILIZATION * self.available(offered / SATURATED_UTILIZATION)

    def _fair_share(self, left: Floats, demand: Floats) -> Floats:
        """Each queue's part of `left`, when others that want less than their share leave it.

        The others are satisfied in the order of their demand per weight. The queue's part is the
        largest that it has after any number of them.
        """
        order = np.argsort(demand / self.weight, axis=-1)
        beside = self.beside[order]
        taken = np.cumsum(beside * np.take_along_axis(demand, order, -1)[..., None], axis=-2)
        all_weights = self.weight + self.beside @ self.weight
        weights = all_weights - np.cumsum(beside * self.weight[order][..., None], axis=-2)
        levels = (left[..., None, :] - taken) / np.maximum(weights, self.weight)
        return np.asarray(np.maximum(levels.max(axis=-2), left / all_weights) * self.weight)


def read_scheduler(
    queues: Sequence[QueueState], static: Mapping[str, ClassSettings], rate_bps: float
) -> Scheduler:
    """A report's own value wins over the settings.

    Queues without a priority come after those that have one. A queue without a share has the mean
    of the shares that are known.
    """
    settings = [static.get(queue.queue) for queue in queues]

    def known(name: str) -> Floats:
        values = (
            getattr(usual, name, None) if (value := getattr(queue, name)) is None else value
            for queue, usual in zip(queues, settings, strict=True)
        )
        return np.array(list(values), dtype=float)

    def bound(name: str) -> Floats:
        values = known(name)
        return np.where(values > 0, values, np.inf)

    priority, weight = fill_unknown(known("priority"), np.inf), bound("share")
    given = np.isfinite(weight)
    weight = np.where(given, weight, weight[given].mean() if given.any() else 1)
    ceiling = np.clip(bound("ceiling_bps") / rate_bps, 1e-12, 1)
    return Scheduler(
        rate_bps=rate_bps,
        names=tuple(
            (usual and usual.name) or queue.queue
            for queue, usual in zip(queues, settings, strict=True)
        ),
        priority=priority,
        weight=np.maximum(weight / weight.max(), 1e-9),
        assured=np.minimum(fill_unknown(known("assured_bps"), 0) / rate_bps, ceiling),
        ceiling=ceiling,
        paced=bound("flow_ceiling_bps") < rate_bps,
        flow_queueing=known("flow_queueing") > 0,
        sparse_first=known("sparse_first") != 0,
        limit_packets=bound("limit_packets"),
        limit_bytes=bound("limit_bytes"),
        described=bool(given.any() or np.isfinite(priority).any()),
    )
