"""A line's scheduler, and how it divides the line among its queues.

Priorities are strict, but for each queue's assured rate. Queues of equal priority get weighted
max-min fair shares, which is generalised processor sharing. All rates here are shares of the
line's rate, and every array has the queues along its last axis.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Bools, Floats, fill_unknown
from estimator.delay.overload import SATURATED_UTILIZATION
from estimator.report import QueueState
from estimator.settings import ClassSettings

# A queue is saturated when less than this share of the line, or of its ceiling, is left for it.
LEAST_SPARE = 1 - SATURATED_UTILIZATION
# Each round of the fair division finds more queues that want less than their share.
_FAIR_SHARE_ROUNDS = 3


@dataclass(frozen=True)
class Scheduler:
    """What the reports and the settings say about the queues of one line."""

    rate_bps: float
    # The class of each queue.
    names: tuple[str, ...]
    # Element [k, j] says whether queue j is served before queue k, or takes turns with it.
    before: Bools
    beside: Bools
    weight: Floats
    assured: Floats
    ceiling: Floats
    # Whether a ceiling, of the queue or of its flows, can hold it back on a line that is not full.
    shaped: Bools
    flow_queueing: Bools
    # These are infinite where no limit is known.
    limit_packets: Floats
    limit_bytes: Floats

    def available(self, offered: Floats) -> Floats:
        """The rate that each queue could get, if the others were offered these loads."""
        demand = np.minimum(offered, self.ceiling)
        guaranteed = np.minimum(demand, self.assured)
        left = np.maximum(1 - demand @ self.before.T - guaranteed @ self.before, 0)
        if self.beside.any():
            left = self._fair_share(left, demand)
        # Assured rates can add up to more than the line, as cake's do. The smaller ones hold then.
        smaller = (self.assured[:, None] >= self.assured) & ~np.eye(len(self.names), dtype=bool)
        assured = np.minimum(self.assured, 1 - guaranteed @ smaller.T)
        return np.asarray(np.minimum(np.maximum(left, assured), self.ceiling))

    def saturated(self, offered: Floats) -> Bools:
        """Whether each queue is offered nearly all that it could get."""
        return offered >= self.available(offered) - LEAST_SPARE * self.ceiling

    def _fair_share(self, left: Floats, demand: Floats) -> Floats:
        """Each queue's part of `left`, when others that want less than their share leave it."""
        wanted = (demand / self.weight)[..., None, :]
        all_weights = self.weight + self.beside @ self.weight
        level = left / all_weights
        for _ in range(_FAIR_SHARE_ROUNDS):
            content = self.beside & (wanted <= level[..., None])
            rest = left - np.einsum("...kj,...j->...k", content, demand)
            level = rest / np.maximum(all_weights - content @ self.weight, self.weight)
        return np.asarray(level * self.weight)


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
        before=priority < priority[:, None],
        beside=(priority == priority[:, None]) & ~np.eye(len(queues), dtype=bool),
        weight=np.maximum(weight / weight.max(), 1e-9),
        assured=np.minimum(fill_unknown(known("assured_bps"), 0) / rate_bps, ceiling),
        ceiling=ceiling,
        shaped=(ceiling < 1) | (bound("flow_ceiling_bps") < rate_bps),
        flow_queueing=known("flow_queueing") > 0,
        limit_packets=bound("limit_packets"),
        limit_bytes=bound("limit_bytes"),
    )
