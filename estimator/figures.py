"""The figures of links and of their classes as arrays, and the one place where their parts meet.

A packet meets the local queue, the propagation delay and the hidden queue in series. Their delays
are taken as independent, and every class as meeting the same hidden part as the probes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from estimator.arrays import Bools, Floats, nullable, or_zero
from estimator.delay.distribution import REPORTED, Delays
from estimator.delay.quantiles import MEAN, QUANTILES, sum_of
from estimator.estimate import Basis, ClassEstimate, PacketDelay, QueuePackets
from estimator.traffic import MODEL_NAMES, Backlog

# A part whose spread is below this share of the other's mean only shifts the distribution.
_NEGLIGIBLE = 0.01
# The sums of this many pairs of distributions fit in the processor's cache.
_SUMS_AT_ONCE = 32
_NO_DELAY = PacketDelay()

# The classes of one link, and the distribution of each for which it is known.
ClassFigures = tuple[tuple[ClassEstimate, ...], dict[str, Delays] | None]


@dataclass(frozen=True)
class Figures:
    """What is known of each queue, class or link. NaN is unknown."""

    # These are of the interval. The first is a share of the link's rate.
    utilization: Floats
    packets_per_second: Floats
    offered_per_second: Floats
    loss: Floats
    # The delay of one more packet.
    delay_seconds: Floats
    overloaded: Bools
    # These are of the window. `measured` is the basis of the delays.
    window_per_second: Floats
    delays: Floats
    measured: Bools
    # The extra traffic that would saturate the queue. When the share x of that is added, the 99th
    # percentile grows by `growth_seconds` times x / (1 - x).
    spare_bps: Floats
    growth_seconds: Floats


def figures_with(shape: tuple[int, ...], **known: Any) -> Figures:
    """Figures of which only some are known."""
    nan, no = np.full(shape, np.nan), np.zeros(shape, dtype=bool)
    others = {"overloaded": no, "measured": no, "delays": np.full((*shape, MEAN + 1), np.nan)}
    return Figures(**{each.name: nan for each in fields(Figures)} | others | known)


@dataclass(frozen=True)
class Local:
    """Each link's local queues together."""

    figures: Figures
    # Columns: dispatch, pooled, pooled_upper, lines_only.
    estimates: Floats
    backlog: Backlog
    # Whether the delays are the mixture of its classes', and not those of its lines.
    mixed: Bools


@dataclass(frozen=True)
class Beyond:
    """What each link's packets meet past the local queue. The hidden part is above propagation."""

    propagation_seconds: Floats
    hidden_delay_seconds: Floats
    hidden_delays: Floats
    hidden_loss: Floats
    # Whether something there limits the link, at a rate that is not known.
    bottleneck: Bools


def end_to_end(local: Figures, beyond: Beyond) -> Figures:
    """The figures with propagation, hidden delay and hidden loss."""
    own, hidden, lost = local.delays, or_zero(beyond.hidden_delays), beyond.hidden_loss
    varies, hidden_varies = (
        one[:, MEAN - 1] - one[:, 0] > _NEGLIGIBLE * other[:, MEAN]
        for one, other in ((own, hidden), (hidden, own))
    )
    delays = np.where(hidden_varies[:, None], hidden + own[:, MEAN:], own + hidden[:, MEAN:])
    both = np.flatnonzero(varies & hidden_varies)
    for start in range(0, len(both), _SUMS_AT_ONCE):
        rows = both[start : start + _SUMS_AT_ONCE], QUANTILES
        delays[rows] = sum_of(own[rows], hidden[rows])
    # Rounding can leave a quantile just below the one before it.
    delays[:, QUANTILES] = np.maximum.accumulate(delays[:, QUANTILES], axis=1)
    propagation = or_zero(beyond.propagation_seconds)
    return replace(
        local,
        delay_seconds=local.delay_seconds + propagation + or_zero(beyond.hidden_delay_seconds),
        delays=delays + propagation[:, None],
        loss=np.where(lost > 0, lost + (1 - lost) * or_zero(local.loss), local.loss),
    )


def as_delays(figures: Figures) -> tuple[list[Delays | None], list[PacketDelay]]:
    """Each row's distribution, and its percentiles."""
    table, means = figures.delays, figures.delays[:, MEAN].tolist()
    bases: list[Basis] = ["measured" if each else "modelled" for each in figures.measured.tolist()]
    delays: list[Delays | None] = list(map(Delays, means, table[:, QUANTILES], bases))
    percentiles = list(map(PacketDelay, means, *table[:, REPORTED].T.tolist(), bases))
    for row in np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist():
        delays[row], percentiles[row] = None, _NO_DELAY
    return delays, percentiles


def as_backlogs(backlog: Backlog) -> Iterator[QueuePackets]:
    models = MODEL_NAMES[backlog.model].tolist()
    return map(QueuePackets, *nullable(backlog.packets.T), models, nullable(backlog.fit_error))


def as_classes(
    figures: Figures, headroom_bps: Floats, names: Mapping[int, Sequence[str]]
) -> dict[int, ClassFigures]:
    """The classes of the links that have these `names`, from a row for each class."""
    numbers = nullable(
        np.array([figures.utilization, figures.loss, figures.delay_seconds, headroom_bps])
    )
    (delays, percentiles), over = as_delays(figures), figures.overloaded.tolist()
    estimates = (
        ClassEstimate(
            name=name,
            utilization=load,
            loss=loss,
            delay_seconds=delay,
            packet_delay_seconds=summary,
            headroom_bps=headroom,
            overloaded=overloaded,
        )
        for name, load, loss, delay, headroom, summary, overloaded in zip(
            chain(*names.values()), *numbers, percentiles, over, strict=True
        )
    )
    of_classes = iter(delays)
    return {
        row: (
            tuple(islice(estimates, len(own))),
            {name: each for name, each in zip(own, of_classes, strict=False) if each} or None,
        )
        for row, own in names.items()
    }
