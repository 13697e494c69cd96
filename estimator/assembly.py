"""Turns the arrays of a batch, in which NaN is unknown, into a view and an estimate per link."""

from collections.abc import Iterator, Mapping
from itertools import compress
from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Bools, Floats, nullable, ratio
from estimator.delay.distribution import REPORTED, Delays
from estimator.estimate import Estimates, LinkEstimate, PacketDelay, QueuePackets
from estimator.ingest.registry import Link
from estimator.ingest.window import Facts
from estimator.settings import EstimateName
from estimator.traffic.results import Fit
from estimator.view import BatchResults, LinkView, Sampled

_ESTIMATE_NAMES = get_args(EstimateName)
_READING_WARNINGS = "rate_suspect", "queue_suspect", "counters_suspect", "counters_slow"


class Fitted(NamedTuple):
    """What a fit says of one link, which is row `row` of it."""

    packet_delay: PacketDelay
    queue_packets: QueuePackets
    headroom_bps: float | None
    delays: Delays | None
    fit: Fit | None
    row: int


_UNFITTED = Fitted(PacketDelay(), QueuePackets(), None, None, None, 0)


def assemble_views(
    links: Mapping[int, Link],
    results: BatchResults,
    fits: Mapping[Link, Fitted],
    statuses: NDArray[np.str_],
    fresh: Bools,
    chosen: EstimateName,
    ts: float,
) -> dict[int, LinkView]:
    """The views by slot, without costs. `links` is by row."""
    facts, interval, rows = results.facts, results.interval, list(links)
    delay = interval.estimates[:, _ESTIMATE_NAMES.index(chosen)] + facts.propagation_seconds
    measured = np.column_stack([delay, interval.utilization, interval.loss, interval.estimates])
    measured[(statuses == "stale") | (statuses == "down")] = np.nan
    # Loss is the one figure that needs no rate.
    measured[facts.rate_missing | facts.rate_suspect] *= [np.nan, np.nan, 1, *[np.nan] * 4]
    flags = np.column_stack([getattr(facts, reason) for reason in _READING_WARNINGS])
    flags[(statuses == "stale") | (statuses == "down")] = False
    warnings = {
        row: tuple(compress(_READING_WARNINGS, flags[row]))
        for row in np.flatnonzero(flags.any(axis=1)).tolist()
    }
    propagation = np.where(facts.propagation_given, facts.propagation_seconds, np.nan)
    columns = zip(
        links.items(),
        statuses[rows].tolist(),
        np.column_stack([fresh, facts.has_counters])[rows].tolist(),
        nullable(np.column_stack([propagation, measured])[rows]),
        np.column_stack([facts.packet_bytes, _idle_packet_seconds(facts)])[rows].tolist(),
        strict=True,
    )
    views = {}
    for (row, link), status, (is_fresh, has_counters), numbers, (size, seconds) in columns:
        packet_delay, queue, headroom, delays, fit, fit_row = fits.get(link, _UNFITTED)
        estimate = LinkEstimate(
            ts=ts,
            node=link.node,
            link=link.name,
            peer=link.peer,
            status=status,
            delay_seconds=numbers[1],
            utilization=numbers[2],
            loss=numbers[3],
            estimates=Estimates(*numbers[4:]),
            packet_delay_seconds=packet_delay,
            queue_packets=queue,
            headroom_bps=headroom,
            warnings=warnings.get(row, ()),
            propagation_seconds=numbers[0],
            propagation_basis="unknown" if numbers[0] is None else "configured",
        )
        own = Sampled(
            link.slot,
            link.heard,
            link.stale_after_seconds,
            is_fresh,
            has_counters,
            size,
            seconds,
            link.line_names,
            results,
            row,
            fit,
            fit_row,
        )
        views[link.slot] = LinkView(estimate, delays, own)
    return views


def fitted_figures(fit: Fit) -> Iterator[Fitted]:
    """The figures of each row of the fit, in order."""
    quantiles = fit.delay_quantiles
    columns = (fit.delay_mean, quantiles[:, REPORTED], fit.queue_packets, fit.fit_error)
    table = nullable(np.column_stack([*columns, fit.headroom_bps]))
    known = (np.isfinite(fit.delay_mean) & np.isfinite(quantiles).all(axis=1)).tolist()
    bases = np.where(fit.modelled, "modelled", "measured").tolist()
    for row, numbers in enumerate(table):
        mean, p50, p90, p99, p999 = numbers[:5]
        packet_delay, delays = PacketDelay(), None
        if known[row]:
            packet_delay = PacketDelay(mean, p50, p90, p99, p999, bases[row])
            delays = Delays(mean, quantiles[row], bases[row])
        mean, p50, p90, p99, p999, error, headroom = numbers[5:]
        queue = QueuePackets(mean, p50, p90, p99, p999, fit.models[row], error)
        yield Fitted(packet_delay, queue, headroom, delays, fit, row)


def _idle_packet_seconds(facts: Facts) -> Floats:
    """The time that each idle link takes to send a packet of its mean size.

    It uses the stated rates. An achieved rate is measured, and its noise would move routes.
    """
    bits, rates, up = 8 * facts.packet_bytes, facts.stated_bps, facts.stated_bps > 0
    on_any = ratio(ratio(bits[:, None], rates).sum(axis=1, where=up), up.sum(axis=1))
    seconds = np.where(facts.hashed, on_any, ratio(bits, rates.max(axis=1)))
    return np.where(facts.rate_missing, 0, seconds)
