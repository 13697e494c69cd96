"""The schedulers of lines that list their queues, and how each divides its line among them.

Each queue first gets its assured rate. The rest goes by strict priority, and queues of equal
priority get weighted max-min fair shares, which is generalised processor sharing. All rates here
are shares of the line's rate. The axes of the arrays are the links, their lines, and the queues.
"""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from estimator.arrays import Bools, Floats, Ints, fill_unknown, or_zero, ratio
from estimator.delay.interval import SATURATED_UTILIZATION
from estimator.ingest.registry import Link
from estimator.report import QueueState
from estimator.settings import ClassSettings, Settings

# The class of a flow that has no backlog of its own under flow queueing.
SPARSE = "sparse"
_CONFIGURABLE = "flow_queueing", "priority", "share", "ceiling_bps", "limit_packets", "limit_bytes"
_configured = operator.attrgetter(*_CONFIGURABLE)
_reported = operator.attrgetter(
    *_CONFIGURABLE, "assured_bps", "flow_ceiling_bps", "sparse_first", "tx_packets", "tx_bytes"
)
_NO_QUEUE = (*_reported(QueueState(queue="none")), -1)


@dataclass(frozen=True)
class Schedulers:
    """What the reports and the settings say about the queues of each line."""

    # These are of the line, and so have one element along the last axis.
    rate_bps: Floats
    # Whether any queue has a priority or a share.
    described: Bools
    # The place of the class `sparse`, and of each queue's class, among the link's classes, or -1.
    sparse_class: Ints
    queue_class: Ints
    # Whether there is a queue in this place, and whether it counts what it sends.
    used: Bools
    counted: Bools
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

    @property
    def before(self) -> Bools:
        """Element [k, j] says whether queue j is served before queue k."""
        return (self.priority[..., None, :] < self.priority[..., None]) & self._others

    @property
    def beside(self) -> Bools:
        """Element [k, j] says whether queue j takes turns with queue k."""
        return np.asarray((self.priority[..., None, :] == self.priority[..., None]) & self._others)

    @property
    def assured_first(self) -> Bools:
        """Element [k, j] says whether the assured rate of queue j limits that of queue k.

        Assured rates can add up to more than the line, as cake's do. The smaller ones hold then.
        """
        return (self.assured[..., None, :] <= self.assured[..., None]) & self._others

    @property
    def shaped(self) -> Bools:
        """Whether a ceiling can hold each queue back on a line that is not full."""
        return (self.ceiling < 1) | self.paced

    @property
    def _others(self) -> Bools:
        return self.used[..., None, :] & ~np.eye(self.used.shape[-1], dtype=bool)

    def available(self, offered: Floats) -> Floats:
        """The rate that each queue could get, if the others were offered these loads."""
        return self.available_in_steps(offered[..., None])[..., 0]

    def saturating(self, offered: Floats) -> Floats:
        """The load that saturates each queue: what a slightly slower line would give it."""
        return SATURATED_UTILIZATION * self.available(offered / SATURATED_UTILIZATION)

    def available_in_steps(self, offered: Floats) -> Floats:
        """The same as `available`, for loads that have a further axis over the samples."""
        ceiling, assured, beside = self.ceiling[..., None], self.assured[..., None], self.beside
        demand = np.minimum(offered, ceiling)
        guaranteed = np.minimum(demand, assured)
        excess = demand - guaranteed
        own = np.clip(1 - self.assured_first @ guaranteed, 0, assured)
        left = np.maximum(1 - own - self._others @ guaranteed - self.before @ excess, 0)
        if (sharing := (beside & self.used[..., None]).any(axis=(-2, -1))).any():
            of_line = left, excess, self.weight[..., None], 1.0 * beside
            left[sharing] = _fair_share(*(each[sharing] for each in of_line))
        return np.asarray(np.minimum(own + left, ceiling))


def _fair_share(left: Floats, demand: Floats, weight: Floats, beside: Floats) -> Floats:
    """Each queue's part of `left`, when others that want less than their share leave it.

    The others are satisfied in the order of their demand per weight. The queue's part is the
    largest that it has after any number of them.
    """
    wanted, level = demand / weight, left / (weight + beside @ weight)
    for last in range(demand.shape[1]):
        satisfied = wanted <= wanted[:, last, None]
        rest = left - beside @ (demand * satisfied)
        level = np.maximum(level, rest / (weight + beside @ (weight * ~satisfied)))
    return np.asarray(level * weight)


def read_schedulers(
    links: Sequence[Link], rate_bps: Floats, settings: Settings
) -> tuple[Schedulers, list[tuple[str, ...]]]:
    """The schedulers of links with one layout, and the names of each link's classes.

    A link has classes if a line has several queues, or flow queueing. Queues without a priority
    come after those that have one. A queue without a share has the mean of the shares that are
    known.
    """
    rows: list[tuple[float | None, ...]] = []
    names, sparse = [], []
    general, most = {each.queue: each for each in settings.classes}, settings.limits.queues_per_line
    for link, rates in zip(links, rate_bps.tolist(), strict=True):
        places: dict[str, int] = {}
        flows = several = False
        for line in _queues_of(link, rates, _settings_of(link, general)):
            several |= len(line) > 1
            for place in range(link.places):
                if place not in line:
                    rows.append(_NO_QUEUE)
                    continue
                name, values = line[place]
                if len(places) < most:
                    places.setdefault(name, len(places))
                rows.append((*values, places.get(name, most + 1)))
                flows |= bool(values[0])
        # A queue that is called "sparse" keeps its name.
        sparse.append(
            places.setdefault(SPARSE, len(places)) if flows and SPARSE not in places else -1
        )
        names.append(tuple(places) if flows or several else ())

    table = np.array(rows, dtype=float).T.reshape(len(_NO_QUEUE), *rate_bps.shape, -1).copy()
    flow_queueing, priority, _, _, _, _, assured, _, sparse_first, packets, octets, place = table
    weight, ceiling, limit_packets, limit_bytes, _, flow_ceiling = np.where(
        table[2:8] > 0, table[2:8], np.inf
    )
    rates, given = np.where(rate_bps > 0, rate_bps, 1)[..., None], np.isfinite(weight)
    usual = ratio(np.where(given, weight, 0).sum(axis=2), given.sum(axis=2))[..., None]
    weight, ceiling = (
        np.where(given, weight, fill_unknown(usual, 1)),
        np.clip(ceiling / rates, 1e-12, 1),
    )
    schedulers = Schedulers(
        rate_bps=rates,
        described=(given | (priority >= 0)).any(axis=2, keepdims=True),
        sparse_class=np.broadcast_to(np.array(sparse)[:, None, None], rates.shape),
        queue_class=np.where(place > most, -1, place).astype(int),
        used=place >= 0,
        counted=(packets >= 0) | (octets >= 0) | (place < 0),
        priority=fill_unknown(priority, np.inf),
        weight=np.maximum(weight / weight.max(axis=2, keepdims=True), 1e-9),
        assured=np.minimum(or_zero(assured) / rates, ceiling),
        ceiling=ceiling,
        paced=flow_ceiling < rates,
        flow_queueing=flow_queueing > 0,
        sparse_first=sparse_first != 0,
        limit_packets=limit_packets,
        limit_bytes=limit_bytes,
    )
    return schedulers, names


def _settings_of(link: Link, general: dict[str, ClassSettings]) -> dict[str, ClassSettings]:
    """A link's own settings win over the general ones."""
    static = dict(general) if link.static.classes else general
    for each in link.static.classes:
        given = {name: value for name, value in structs.asdict(each).items() if value is not None}
        static[each.queue] = structs.replace(static.get(each.queue, each), **given)
    return static


def _queues_of(
    link: Link, rates: Sequence[float], static: dict[str, ClassSettings]
) -> Iterator[dict[int, tuple[str, tuple[float | None, ...]]]]:
    """For each line, the class and the values of its queues by place. A report's own value wins.

    A queue is gone once the link's reports have left it out for `stale_after_seconds`.
    """
    oldest = link.heard - link.stale_after_seconds
    for line, rate, queues in zip(link.line_names, rates, link.queues, strict=True):
        found = {}
        for place, queue in enumerate(queues if rate else ()):
            if queue and link.absent_since.get((line, queue.queue), link.heard) > oldest:
                name, values = queue.queue, _reported(queue)
                if usual := static.get(name):
                    name, defaults = usual.name or name, _configured(usual)
                    given = [d if v is None else v for v, d in zip(values, defaults, strict=False)]
                    values = *given, *values[len(given) :]
                found[place] = name, values
        yield found
