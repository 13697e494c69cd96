"""Turns the arrays of a batch, in which NaN is unknown, into a view and an estimate per link."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Bools, Floats, Ints, nullable, ratio
from estimator.delay.distribution import REPORTED, Delays
from estimator.estimate import Estimates, LinkEstimate, PacketDelay, QueuePackets
from estimator.ingest.registry import Link
from estimator.ingest.window import Facts
from estimator.settings import EstimateName
from estimator.traffic.results import Fit
from estimator.view import BatchResults, LinkView, Sampled

_ESTIMATE_NAMES = get_args(EstimateName)
_UNFITTED = (PacketDelay(), QueuePackets(), None, None, None, 0)


def assemble_views(
    links: Mapping[int, Link],
    results: BatchResults,
    fits: Sequence[tuple[Ints, Fit]],
    statuses: NDArray[np.str_],
    fresh: Bools,
    chosen: EstimateName,
    ts: float,
) -> dict[int, LinkView]:
    """The views by slot, without costs. `links` is by row, and each fit comes with its rows."""
    facts, interval, rows = results.facts, results.interval, list(links)
    delay = interval.estimates[:, _ESTIMATE_NAMES.index(chosen)] + facts.propagation_seconds
    measured = np.column_stack([delay, interval.utilization, interval.loss, interval.estimates])
    measured[(statuses == "stale") | (statuses == "down")] = np.nan
    propagation = np.where(facts.propagation_given, facts.propagation_seconds, np.nan)
    columns = zip(
        links.items(),
        statuses[rows].tolist(),
        fresh[rows].tolist(),
        nullable(np.column_stack([propagation, measured])[rows]),
        np.column_stack([facts.packet_bytes, _idle_packet_seconds(facts)])[rows].tolist(),
        strict=True,
    )
    fitted, views = dict(_fitted(fits)), {}
    for (row, link), status, is_fresh, numbers, (size, seconds) in columns:
        packet_delay, queue, headroom, delays, fit, fit_row = fitted.get(row, _UNFITTED)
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
            propagation_seconds=numbers[0],
            propagation_basis="unknown" if numbers[0] is None else "configured",
        )
        own = Sampled(
            link.slot,
            link.heard,
            is_fresh,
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


def _fitted(fits: Sequence[tuple[Ints, Fit]]) -> Iterator[tuple[int, tuple[Any, ...]]]:
    for rows, fit in fits:
        quantiles = fit.delay_quantiles
        columns = (fit.delay_mean, quantiles[:, REPORTED], fit.queue_packets, fit.fit_error)
        table = nullable(np.column_stack([*columns, fit.headroom_bps]))
        known = np.isfinite(fit.delay_mean) & np.isfinite(quantiles).all(axis=1)
        bases = np.where(fit.modelled, "modelled", "measured").tolist()
        for index, (row, numbers) in enumerate(zip(rows.tolist(), table, strict=True)):
            mean, p50, p90, p99, p999 = numbers[:5]
            packet_delay, delays = PacketDelay(), None
            if known[index]:
                packet_delay = PacketDelay(mean, p50, p90, p99, p999, bases[index])
                delays = Delays(mean, quantiles[index], bases[index])
            mean, p50, p90, p99, p999, error, headroom = numbers[5:]
            queue = QueuePackets(mean, p50, p90, p99, p999, fit.models[index], error)
            yield row, (packet_delay, queue, headroom, delays, fit, index)


def _idle_packet_seconds(facts: Facts) -> Floats:
    """This uses the stated rates. An achieved rate is measured, and its noise would move routes."""
    bits, rates, up = 8 * facts.packet_bytes, facts.stated_bps, facts.stated_bps > 0
    on_any = ratio(ratio(bits[:, None], rates).sum(axis=1, where=up), up.sum(axis=1))
    return np.where(facts.hashed, on_any, ratio(bits, rates.max(axis=1)))
