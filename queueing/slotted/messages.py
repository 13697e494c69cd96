"""The slotted queue with several servers and messages of any length (Georgiadis, 1986)."""

import math
from collections import defaultdict
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from queueing import checks
from queueing.counts import CountLike, Tabulated
from queueing.counts.base import Floats
from queueing.errors import ConvergenceError
from queueing.lossless import Lossless
from queueing.markov.batches import at_least_one, batch_table, with_mean
from queueing.markov.tails import NEGLIGIBLE, at_least
from queueing.slotted.levels import UnboundedLevels, check_size

MOST_STATES = 800
"""The limit on the servers times the combinations of ages that their messages can have."""


class SlottedMessageQueue(Lossless):
    """A slotted queue of messages, each of which holds a server for several slots.

    Parameters
    ----------
    arrivals : count distribution
        The messages that arrive in a slot, independently of other slots.
    lengths : count distribution
        The slots that a message takes, 1 or more.
    servers : int, optional
        The number of servers.

    Attributes
    ----------
    queue_length, after_service : CountDistribution
        The messages present just after a slot's arrivals, and just before them.
    mean_response : float
        The mean slots from a message's arrival to the end of its service. `mean_delay` is another
        name for it.
    load, utilization, blocking : float
        The offered load, the busy share of a server, and the share of arrivals that is lost.

    Examples
    --------
    >>> from queueing import SlottedMessageQueue
    >>> round(SlottedMessageQueue(arrivals=[0.75, 0.25], lengths=2).mean_response, 6)
    2.5
    """

    def __init__(self, *, arrivals: CountLike, lengths: CountLike, servers: int = 1) -> None:
        self._arrivals, self.arrival_rate = with_mean("arrivals", arrivals)
        self._lengths, self._mean_length = at_least_one("lengths", lengths)
        self._servers = checks.whole("servers", servers, 1)
        self.load = checks.stable(self.arrival_rate * self._mean_length / self._servers)

    @cached_property
    def queue_length(self) -> Tabulated:
        return self._levels.marginal(lambda joint: joint.sum(axis=1))

    @cached_property
    def after_service(self) -> Tabulated:
        staying = self._service.sum(axis=3)

        def project(joint: Floats) -> Floats:
            terms = np.zeros(len(joint))
            terms[: self._servers + 1] = np.einsum(
                "ni,nki->k", joint[: self._servers], staying[:-1]
            )
            for count, weights in enumerate(staying[-1]):
                terms[count:][: len(joint) - self._servers] += joint[self._servers :] @ weights
            return terms

        return self._levels.marginal(project)

    @cached_property
    def mean_response(self) -> float:
        """The mean slots from a message's arrival to the end of its service."""
        if not self.arrival_rate:
            return self._mean_length
        return self.queue_length.mean() / self.arrival_rate

    @property
    def mean_delay(self) -> float:
        """Another name for `mean_response`."""
        return self.mean_response

    @cached_property
    def _levels(self) -> UnboundedLevels:
        service, (table, _) = self._service, batch_table(self._arrivals)
        shape = (len(service), len(service) + len(table), *service.shape[2:])
        check_size(math.prod(shape), "use fewer servers, shorter lengths or smaller batches")
        moves = np.zeros(shape)
        for count, chance in enumerate(table):
            moves[:, count : count + len(service)] += chance * service
        return UnboundedLevels(moves, np.eye(1, shape[2])[0])

    @cached_property
    def _service(self) -> Floats:
        """Entry (n, k, i, j): of n messages in service k stay on, and phase i turns into j.

        A phase lists the ages of the messages in service, with 0 for a new one or an idle server.
        """
        leave, stay = _hazards(self._lengths.table(NEGLIGIBLE * 1e-6))
        servers, oldest = self._servers, len(leave) - 1
        if servers > MOST_STATES or servers * math.comb(oldest + servers, oldest) > MOST_STATES:
            raise ConvergenceError(
                f"the servers' messages have more than {MOST_STATES} states: use fewer servers, "
                "or lengths that are short or geometric"
            )
        ages = list(combinations_with_replacement(range(oldest, -1, -1), servers))[::-1]
        phases = {tuple(age for age in phase if age): i for i, phase in enumerate(ages)}
        service = np.zeros((servers + 1, servers + 1, len(ages), len(ages)))
        for source, phase in enumerate(ages):
            survivors: dict[tuple[int, tuple[int, ...]], float] = {(0, ()): 1.0}
            service[0, 0, source, 0] = 1
            for busy, age in enumerate(phase, start=1):
                before, survivors = survivors, defaultdict(float)
                older = (min(age + 1, oldest),) if oldest else ()
                for (count, kept), chance in before.items():
                    survivors[count, kept] += chance * leave[age]
                    survivors[count + 1, kept + older] += chance * stay[age]
                for (count, kept), chance in survivors.items():
                    service[busy, count, source, phases[kept]] = chance
        return service


def _hazards(lengths: Floats) -> tuple[Floats, Floats]:
    """By age, the chances that a message ends in this slot and that it goes on.

    The last entries hold for all later ages, so geometric lengths have just one.
    """
    longer = np.append(at_least(lengths)[1:], 0)
    ages = np.count_nonzero(longer > 1e-18)
    leave, stay = lengths[1 : ages + 1] / longer[:ages], longer[1 : ages + 1] / longer[:ages]
    changes = np.flatnonzero(np.abs(stay - stay[-1]) > 1e-12 * min(stay[-1], leave[-1]) + 1e-15)
    kept = changes[-1] + 2 if changes.size else 1
    return leave[:kept], stay[:kept]
