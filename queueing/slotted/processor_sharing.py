"""Processor sharing in slotted time (Kobayashi, 1975)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

from queueing.counts import CountLike, Tabulated
from queueing.counts.base import Floats
from queueing.markov import matrices
from queueing.markov.batches import at_least_one, listed
from queueing.markov.birth_death import ByState, ByStateLike, population, size_limit
from queueing.markov.tails import normalized
from queueing.model import Model
from queueing.slotted.bernoulli import one_event_a_slot


class SlottedProcessorSharing(Model):
    """Slotted processor sharing: each packet is taken from a message chosen at random.

    A slot brings a message or sends a packet, but never both, which gives a product form.

    Parameters
    ----------
    arrival_probability, speed : float, callable or array_like
        The probabilities that a slot with n messages present brings a new one, and that it sends a
        packet. Each is a number, a function of n, or a sequence from n = 0 whose last entry holds
        for all larger n.
    lengths : count distribution, or a list with one for each class
        The packets of a message, 1 or more. The results depend only on their means.
    fractions : array_like, optional
        The share of messages in each class. Leave it out for one class.
    buffer : int, optional
        An arrival that finds this many messages present is lost.

    Attributes
    ----------
    queue_length : CountDistribution
        The messages present between two slots. `class_queue_lengths` has them by class.
    mean_responses : ndarray
        For each class, the mean slots from a message's arrival to its last packet. `mean_delays` is
        another name for it.
    load, utilization, blocking : float
        The offered load, the busy share of a server, and the share of arrivals that is lost.

    Examples
    --------
    >>> from queueing import SlottedProcessorSharing
    >>> SlottedProcessorSharing(arrival_probability=0.1, speed=0.8, lengths=4).mean_responses
    array([10.])
    """

    def __init__(
        self,
        *,
        arrival_probability: ByStateLike,
        speed: ByStateLike,
        lengths: CountLike | Sequence[CountLike],
        fractions: ArrayLike | None = None,
        buffer: int | None = None,
    ) -> None:
        if fractions is None:
            shares, means = np.ones(1), [at_least_one("lengths", lengths)[1]]
        else:
            shares = matrices.shares("fractions", fractions)
            named = enumerate(listed("lengths", lengths))
            means = [at_least_one(f"lengths[{i}]", length)[1] for i, length in named]
            matrices.same_length(fractions=shares, lengths=means)
        self._means: Floats = np.array(means)
        mean_length = float(shares @ self._means)
        self._work_shares = shares * self._means / mean_length

        def flows(arrivals: Floats, speeds: Floats) -> tuple[Floats, Floats]:
            return arrivals, one_event_a_slot(arrivals, speeds)[1] / mean_length

        self._speeds = ByState("speed", speed, first=1, probability=True)
        self._arrivals = ByState("arrival_probability", arrival_probability, probability=True)
        self.buffer = None if buffer is None else size_limit("buffer", buffer)
        self.queue_length = population(self._arrivals, self._speeds, self.buffer, flows)

    @cached_property
    def class_queue_lengths(self) -> list[Tabulated]:
        """The messages present of each class."""
        return [_thinned(self.queue_length, share) for share in self._work_shares]

    @cached_property
    def mean_responses(self) -> Floats:
        """For each class, the mean slots from a message's arrival to its last packet."""
        packets = self._speeds.average(self.queue_length)
        if not packets:
            raise ValueError("no message is served in the long run, so there is no mean delay")
        return np.asarray(self._means * self.queue_length.mean() / packets)

    @property
    def mean_delays(self) -> Floats:
        """Another name for `mean_responses`."""
        return self.mean_responses

    @cached_property
    def blocking(self) -> float:
        """The share of arrivals that find the buffer full."""
        if self.buffer is None or not (full := self.queue_length.pmf(self.buffer)):
            return 0.0
        lost = full * self._arrivals.table(self.buffer + 1)[-1]
        return float(lost / self._arrivals.average(self.queue_length)) if lost else 0.0

    @property
    def utilization(self) -> float:
        """The share of slots that start with work for the server."""
        return float(self.queue_length.sf(0))

    @property
    def load(self) -> float:
        """The utilization that the admitted and the lost arrivals would cause together."""
        return self.utilization / (1 - self.blocking) if self.blocking < 1 else np.inf

    def joint_pmf(self, counts: ArrayLike) -> float:
        """The probability of these numbers of messages of each class."""
        present = matrices.counts("counts", counts, len(self._means))
        special = scipy.special
        logs = special.xlogy(present, self._work_shares) - special.gammaln(present + 1)
        split = np.exp(logs.sum() + special.gammaln(present.sum() + 1))
        return float(self.queue_length.pmf(present.sum()) * split)


def _thinned(counts: Tabulated, share: float) -> Tabulated:
    """How many are left when each is kept with probability `share`."""
    table, ratio = counts.probabilities, counts.tail_ratio
    # Horner's rule in 1 - share + share z, started from the geometric tail.
    kept_ratio = ratio * share / (1 - ratio + ratio * share)
    terms = table[-1] / (1 - ratio + ratio * share) * kept_ratio ** np.arange(len(table) + 1)
    for probability in table[-2::-1]:
        terms = (1 - share) * terms + np.append(probability, share * terms[:-1])
    return normalized(terms, kept_ratio)
