"""The slotted queue whose arrivals are independent from slot to slot."""

from functools import cached_property

import numpy as np

from queueing.counts import CountLike, Tabulated
from queueing.counts.base import Floats
from queueing.markov.batches import batch_table, with_mean
from queueing.markov.birth_death import size_limit
from queueing.markov.tails import fewer
from queueing.slotted.buffered import LevelQueue
from queueing.slotted.levels import check_size


class SlottedQueue(LevelQueue):
    """A slotted queue with independent arrivals: b' = min(max(b - servers, 0) + z, buffer).

    Parameters
    ----------
    arrivals : count distribution
        The packets z that arrive in a slot.
    servers : int, optional
        The most packets that are sent in a slot.
    buffer : int, optional
        The most packets that can be present. It is unlimited by default. With a limit, any load is
        allowed.

    Attributes
    ----------
    queue_length : CountDistribution
        The packets present just after a slot's arrivals.
    wait, response : CountDistribution
        The slots from an accepted packet's arrival to the start and to the end of its service.
        `delay` is another name for `response`.
    load, utilization, blocking : float
        The offered load, the busy share of a server, and the share of arrivals that is lost. `loss`
        is another name for `blocking`.
    throughput : float
        Packets sent per slot.
    after_service : CountDistribution
        The packets present just before a slot's arrivals.

    Examples
    --------
    >>> from queueing import SlottedQueue
    >>> SlottedQueue(arrivals=[0.5, 0.3, 0.2]).queue_length.pmf([0, 1, 2]).round(6)
    array([0.3 , 0.3 , 0.24])
    """

    def __init__(self, *, arrivals: CountLike, servers: int = 1, buffer: int | None = None) -> None:
        self.arrivals, rate = with_mean("arrivals", arrivals)
        super().__init__(rate, buffer, servers=size_limit("servers", servers))

    @cached_property
    def after_service(self) -> Tabulated:
        """The packets that a slot's service leaves behind, which is what its arrivals find."""
        return fewer(self.queue_length, self._servers)

    def _chain(self) -> tuple[Floats, Floats, float]:
        table, left_out = batch_table(self.arrivals, self.buffer)
        # Servers beyond the largest batch, or the buffer, never have anything to do.
        servers = min(self._servers, len(table))
        check_size(servers * len(table), "use fewer servers or smaller batches")
        moves = np.broadcast_to(table[:, None, None], (servers + 1, len(table), 1, 1))
        return moves, np.ones(1), left_out
