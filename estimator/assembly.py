"""Turns the arrays of a batch, in which NaN is unknown, into a view and an estimate per link."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress, repeat
from typing import get_args

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from estimator import marginal
from estimator.arrays import Bools, Floats, nullable, ratio
from estimator.delay.distribution import REPORTED, Delays
from estimator.estimate import Basis, Estimates, LinkEstimate, PacketDelay, QueuePackets
from estimator.ingest.registry import Link
from estimator.ingest.window import Facts
from estimator.settings import EstimateName
from estimator.traffic.results import Fit
from estimator.view import BatchResults, LinkView, Sampled

_ESTIMATE_NAMES = get_args(EstimateName)
_READING_WARNINGS = "rate_suspect", "queue_suspect", "counters_suspect", "counters_slow"


class Fitted(Struct, frozen=True, gc=False):
    """What a fit says of one link, which is row `row` of it."""

    packet_delay: PacketDelay
    queue_packets: QueuePackets
    headroom_bps: float | None
    delays: Delays | None
    fit: Fit | None
    row: int
    # The model's shape, and the dispersion of its single packets and of its bursts.
    model: tuple[float, float, float] = (0, np.nan, np.nan)


UNFITTED = Fitted(PacketDelay(), QueuePackets(), None, None, None, 0)


def assemble_views(
    links: Mapping[int, Link],
    stamps: Sequence[float],
    results: BatchResults,
    fits: Sequence[Fitted],
    statuses: NDArray[np.object_],
    fresh: Bools,
    chosen: EstimateName,
) -> list[LinkView]:
    """A view without costs for each of `links`, with its ts in `stamps`. The rest are by row."""
    facts, interval, rows = results.facts, results.interval, np.array(list(links))
    silent = (statuses == "stale") | (statuses == "down")
    delay = interval.estimates[:, _ESTIMATE_NAMES.index(chosen)] + facts.propagation_seconds
    shape, single, burst = np.array([each.model for each in fits]).T
    marginals = facts.propagation_seconds + marginal.in_local_queue(
        line_rate_bps=facts.rate_bps,
        line_utilization=interval.line_utilization,
        hashed=facts.hashed,
        packet_bytes=facts.packet_bytes,
        shape=shape.astype(int),
        single=single,
        burst=burst,
        delay_seconds=interval.estimates[:, 0],
        loss=interval.loss,
    )
    measured = np.column_stack(
        [delay, interval.utilization, interval.loss, marginals, interval.estimates]
    )
    measured[silent] = np.nan
    # Loss is the one figure that needs no rate.
    measured[facts.rate_missing | facts.rate_suspect] *= [np.nan, np.nan, 1, *[np.nan] * 5]
    flags = np.column_stack([getattr(facts, reason) for reason in _READING_WARNINGS])
    flags[silent] = False
    warnings = {
        row: tuple(compress(_READING_WARNINGS, flags[row]))
        for row in np.flatnonzero(flags.any(axis=1)).tolist()
    }
    propagation = np.where(facts.propagation_given, facts.propagation_seconds, np.nan)
    propagations, delays, loads, losses, margins, *estimates = (
        nullable(column[rows]) for column in (propagation, *measured.T)
    )
    sent = nullable(np.where(silent[:, None], np.nan, interval.throughput)[rows])
    members, fitted = links.values(), [fits[row] for row in links]
    of_links = (fresh, facts.has_counters, facts.packet_bytes, facts.packet_bytes_given)
    of_rates = (_idle_packet_seconds(facts), facts.rate_bps.sum(axis=1))
    sampled = map(
        Sampled,
        [link.slot for link in members],
        [link.heard for link in members],
        [link.stale_after_seconds for link in members],
        *(column[rows].tolist() for column in (*of_links, *of_rates)),
        [link.line_names for link in members],
        repeat(results),
        links,
        [each.fit for each in fitted],
        [each.row for each in fitted],
    )
    figures = (statuses[rows].tolist(), delays, loads, losses, margins, map(Estimates, *estimates))
    columns = zip(members, stamps, *figures, propagations, sent, fitted, sampled, strict=True)
    return [
        LinkView(
            LinkEstimate(
                ts=ts,
                node=link.node,
                link=link.name,
                peer=link.peer,
                status=status,
                delay_seconds=delay,
                utilization=load,
                loss=loss,
                estimates=by_method,
                packet_delay_seconds=fit.packet_delay,
                queue_packets=fit.queue_packets,
                headroom_bps=fit.headroom_bps,
                warnings=warnings.get(own.row, ()),
                propagation_seconds=fixed,
                propagation_basis="unknown" if fixed is None else "configured",
                marginal_delay_seconds=margin,
                throughput_bps=bps,
                throughput_pps=pps,
            ),
            fit.delays,
            own,
        )
        for link, ts, status, delay, load, loss, margin, by_method, fixed, (
            bps,
            pps,
        ), fit, own in columns
    ]


def fitted_figures(fit: Fit) -> Iterator[Fitted]:
    """The figures of each row of the fit, in order."""
    quantiles, means = fit.delay_quantiles, fit.delay_mean.tolist()
    known = np.isfinite(fit.delay_mean) & np.isfinite(quantiles).all(axis=1)
    bases: list[Basis] = ["modelled" if each else "measured" for each in fit.modelled.tolist()]
    packet_delays = list(map(PacketDelay, means, *quantiles[:, REPORTED].T.tolist(), bases))
    delays: list[Delays | None] = list(map(Delays, means, quantiles, bases))
    for row in (~known).nonzero()[0].tolist():
        packet_delays[row], delays[row] = UNFITTED.packet_delay, None
    queues = map(QueuePackets, *nullable(fit.queue_packets.T), fit.models, nullable(fit.fit_error))
    headrooms = nullable(fit.headroom_bps)
    fitted, rows = fit.fitted, range(len(means))
    models = zip(fitted.shape.tolist(), fitted.single.tolist(), fitted.burst.tolist(), strict=True)
    return map(Fitted, packet_delays, queues, headrooms, delays, repeat(fit), rows, models)


def _idle_packet_seconds(facts: Facts) -> Floats:
    """The time that each idle link takes to send a packet of its mean size.

    It uses the stated rates. An achieved rate is measured, and its noise would move routes.
    """
    bits, rates, up = 8 * facts.packet_bytes, facts.stated_bps, facts.stated_bps > 0
    on_any = ratio(ratio(bits[:, None], rates).sum(axis=1, where=up), up.sum(axis=1))
    seconds = np.where(facts.hashed, on_any, ratio(bits, rates.max(axis=1)))
    return np.where(facts.rate_missing, 0, seconds)
