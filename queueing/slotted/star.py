"""A node that takes messages from several bursty links (Georgiadis, 1986)."""

from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.counts import CountDistribution, Tabulated
from queueing.counts.base import Floats
from queueing.lossless import Lossless
from queueing.markov import matrices
from queueing.slotted.delays import packet_delay, packet_wait
from queueing.slotted.levels import check_size
from queueing.slotted.modulated import MarkovModulatedQueue
from queueing.slotted.star_transform import by_transform

_FEW_PHASES = 128


class StarNetwork(Lossless):
    """A node that sends one message a slot, and takes messages from several on-off links.

    Each link brings one message or none in a slot, as a two-state Markov chain. Service is first
    come first served, and within a slot in the order of the links.

    Parameters
    ----------
    p01, p11 : array_like
        For each link, the probability of a message after a slot without one, and after a slot with
        one.

    Attributes
    ----------
    queue_length : CountDistribution
        The messages present just after a slot's arrivals.
    wait, response : CountDistribution
        The slots from a message's arrival to the start and to the end of its service. `delay` is
        another name for `response`.
    mean_responses : ndarray
        The mean response of each link's messages. `mean_delays` is another name for it.
    load, utilization, blocking : float
        The offered load, the busy share of a server, and the share of arrivals that is lost.

    Examples
    --------
    >>> from queueing import StarNetwork
    >>> StarNetwork(p01=[0.1, 0.05, 0.2], p11=[0.6, 0.8, 0.3]).mean_responses.round(6)
    array([2.68366 , 3.728105, 2.705882])
    """

    def __init__(self, *, p01: ArrayLike, p11: ArrayLike) -> None:
        self._p01, self._p11 = (
            matrices.probabilities("p01", p01),
            matrices.probabilities("p11", p11),
        )
        matrices.same_length(p01=self._p01, p11=self._p11)
        self._mixing = 1 - self._p11 + self._p01
        if not self._mixing.all():
            raise ValueError(
                f"link {np.argmin(self._mixing)} has p01 = 0 and p11 = 1: it never changes state, "
                "so its rate depends on where it starts"
            )
        self.arrival_rates: Floats = self._p01 / self._mixing
        """Each link's messages per slot."""
        self.load: float = checks.stable(float(self.arrival_rates.sum()))

    @cached_property
    def mean_queue_length(self) -> float:
        """In closed form, for any number of links."""
        rates = self.arrival_rates
        return float(self.load + rates @ self._extra_ahead / (1 - self.load))

    @cached_property
    def mean_responses(self) -> Floats:
        """The mean response of each link's messages, in slots."""
        return self.mean_queue_length + (1 - self.load) + self._extra_ahead

    @cached_property
    def empty_before_arrival(self) -> Floats:
        """For each link, the probability that the queue was empty a slot before its message."""
        return self._mixing * (1 - self.load)

    @cached_property
    def response(self) -> CountDistribution:
        """The slots from the arrival of a message, on any link, to the end of its service."""
        return packet_delay(self.queue_length)

    @cached_property
    def wait(self) -> CountDistribution:
        """The slots from the arrival of a message, on any link, to the start of its service."""
        return packet_wait(self.queue_length)

    @property
    def delay(self) -> CountDistribution:
        """Another name for `response`."""
        return self.response

    @property
    def mean_delays(self) -> Floats:
        """Another name for `mean_responses`."""
        return self.mean_responses

    @cached_property
    def queue_length(self) -> Tabulated:
        active = np.column_stack([self._p01, self._p11])[self._p01 > 0]
        if not len(active):
            return Tabulated([1])
        kinds, counts = np.unique(active, axis=0, return_counts=True)
        with np.errstate(over="ignore"):
            phases = float(np.prod(counts + 1.0))
        if phases > _FEW_PHASES:
            # Long bursts slow the transform but not the chain, which takes about this much work.
            budget = phases * phases * phases * len(active) / 8
            found = by_transform(kinds, counts, self.load, budget)
            if found is not None and np.isclose(found.mean(), self.mean_queue_length, 1e-8, 1e-14):
                return found
        check_size(
            2 * (len(active) + 2) * phases * phases,
            "use fewer different links, or shorter bursts",
        )
        transitions = np.ones((1, 1))
        for kind, count in zip(kinds, counts, strict=True):
            transitions = np.asarray(np.kron(transitions, _links_on(kind, count)))
        arrivals = reduce(np.add.outer, (np.arange(count + 1) for count in counts))
        queue = MarkovModulatedQueue(transitions=transitions, arrivals=arrivals.ravel().tolist())
        return queue.queue_length

    @cached_property
    def _extra_ahead(self) -> Floats:
        """Other links' messages that pile up during a link's burst, or precede it in its slot."""
        rates = self.arrival_rates
        earlier = np.append(0, np.cumsum(rates[:-1]))
        later = np.append(np.cumsum(rates[:0:-1])[::-1], 0)
        return np.asarray((self._p11 - self._p01) / self._mixing * (earlier + later) + earlier)


def _links_on(kind: Floats, count: int) -> Floats:
    """The transition matrix of how many of `count` identical links are on."""
    powers = [[np.ones(1)], [np.ones(1)]]
    for chance, series in zip(kind, powers, strict=True):
        for _ in range(count):
            series.append(np.convolve(series[-1], [1 - chance, chance]))
    return np.array([np.convolve(*pair) for pair in zip(powers[0][::-1], powers[1], strict=True)])
