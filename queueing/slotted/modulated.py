"""Slotted queues whose arrivals depend on a Markov chain, solved as M/G/1-type chains."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from queueing import checks
from queueing.counts import CountLike, Tabulated
from queueing.counts.base import Floats
from queueing.markov import matrices
from queueing.markov.batches import batch_table, listed, with_mean
from queueing.markov.structure import closed_classes, jumps, long_run
from queueing.slotted.buffered import LevelQueue
from queueing.slotted.levels import check_size


class MarkovModulatedQueue(LevelQueue):
    """A slotted queue with one server, whose source moves between phases as a Markov chain.

    In each slot the server goes first. The source then moves to its next phase and sends packets.

    Parameters
    ----------
    transitions : array_like
        Entry (i, j) is the probability that the source moves from phase i to phase j. If the number
        of packets depends on both phases, leave `arrivals` out and give entries (h, i, j): the
        probability of that move together with h packets.
    arrivals : list of count distributions, optional
        For each phase, the packets of a slot in that phase.
    service_probability : float, optional
        The probability that the packet in service leaves in a slot.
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
    seen_by_arrivals : CountDistribution
        The queue length one slot before a packet is offered.

    Examples
    --------
    >>> from queueing import MarkovModulatedQueue
    >>> queue = MarkovModulatedQueue(transitions=[[0.9, 0.1], [0.5, 0.5]], arrivals=[0, 3])
    >>> queue.response.ppf([0.5, 0.99])
    array([ 4., 22.])
    """

    def __init__(
        self,
        *,
        transitions: ArrayLike,
        arrivals: Sequence[CountLike] | None = None,
        service_probability: float = 1.0,
        buffer: int | None = None,
    ) -> None:
        chance = checks.probability("service_probability", service_probability)
        checks.positive("service_probability", chance)
        kernel = matrices.numbers("transitions", transitions, 3 if arrivals is None else 2)
        kernel = kernel.reshape(-1, *kernel.shape[-2:])
        if kernel.shape[1] != kernel.shape[2]:
            raise ValueError(f"transitions must be square, got shape {kernel.shape[1:]}")
        kernel /= matrices.row_totals("transitions", kernel.sum(axis=(0, 2)))[:, None]
        self.phase_probabilities = _stationary(kernel.sum(axis=0))
        """The share of slots that the source spends in each phase."""
        if arrivals is None:
            self._batches = None
            next_means = np.arange(len(kernel)) @ kernel.sum(axis=2)
        else:
            named = enumerate(listed("arrivals", arrivals))
            batches = [with_mean(f"arrivals[{phase}]", batch) for phase, batch in named]
            matrices.same_length(transitions=kernel[0], arrivals=batches)
            self._batches = [batch for batch, _ in batches]
            next_means = kernel[0] @ [mean for _, mean in batches]
        rate = float(self.phase_probabilities @ next_means)
        super().__init__(rate, buffer, service_probability=chance)
        self._lasting = np.flatnonzero(self.phase_probabilities)
        self._kernel = kernel[:, self._lasting][:, :, self._lasting]
        self._next_means = next_means[self._lasting]

    @cached_property
    def seen_by_arrivals(self) -> Tabulated:
        """The queue length one slot before a packet is offered, over all offered packets."""
        if not self.arrival_rate:
            return self.queue_length
        return self._solution[0].marginal(lambda joint: joint @ self._next_means)

    def _chain(self) -> tuple[Floats, Floats, float]:
        kernel, phases, left_out = self._kernel, self.phase_probabilities[self._lasting], 0.0
        if self._batches is not None:
            tables = [batch_table(self._batches[phase], self.buffer) for phase in self._lasting]
            longest = max(len(table) for table, _ in tables)
            check_size(2 * longest * kernel.size, "use fewer phases or smaller batches")
            sizes = np.array([np.pad(table, (0, longest - len(table))) for table, _ in tables])
            kernel = kernel * sizes.T[:, None, :]
            left_out = float(phases @ [excess for _, excess in tables])
        moves = np.zeros((2, len(kernel) + 1, *kernel.shape[1:]))
        moves[0, :-1] = kernel
        moves[1, :-1] = self._service_probability * kernel
        moves[1, 1:] += (1 - self._service_probability) * kernel
        return moves, phases, left_out


class OnOffQueue(MarkovModulatedQueue):
    """A slotted queue with one server, whose source sends in bursts.

    Parameters
    ----------
    p01, p11 : float
        The probability of an on slot after an off slot, and after an on slot. On average, a gap
        lasts 1 / p01 slots and a burst lasts 1 / (1 - p11).
    arrivals : count distribution
        The packets of an on slot. An off slot has none.
    service_probability : float, optional
        The probability that the packet in service leaves in a slot.
    buffer : int, optional
        The most packets that can be present. It is unlimited by default. With a limit, any load is
        allowed.

    Attributes
    ----------
    queue_length, wait, response, load, utilization, blocking, throughput
        As in `MarkovModulatedQueue`, with off as phase 0.

    Examples
    --------
    >>> from queueing import OnOffQueue
    >>> round(OnOffQueue(p01=0.1, p11=0.5, arrivals=3, buffer=10).blocking, 6)
    0.060373
    """

    def __init__(
        self,
        *,
        p01: float,
        p11: float,
        arrivals: CountLike,
        service_probability: float = 1.0,
        buffer: int | None = None,
    ) -> None:
        p01, p11 = checks.probability("p01", p01), checks.probability("p11", p11)
        super().__init__(
            transitions=[[1 - p01, p01], [1 - p11, p11]],
            arrivals=[0, with_mean("arrivals", arrivals)[0]],
            service_probability=service_probability,
            buffer=buffer,
        )


def _stationary(transitions: Floats) -> Floats:
    if len(transitions) == 2 and (total := transitions[0, 1] + transitions[1, 0]):
        return np.array([transitions[1, 0] / total, transitions[0, 1] / total])
    if len(closed_classes(jumps(transitions))) > 1:
        raise ValueError(
            "the source has phases that never lead to each other, so its long run depends on "
            "where it starts"
        )
    return long_run(transitions, np.eye(1, len(transitions))[0])
