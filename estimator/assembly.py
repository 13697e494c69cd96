"""Puts each link's local figures, the findings of its probes and its cost together, once.

In the arrays, which have a row for each link of a batch, NaN is unknown. Outside them it is None.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields
from itertools import compress, repeat
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from estimator import marginal, probes
from estimator.arrays import Floats, fill_unknown, nullable, or_zero, ratio, take_rows, with_rows
from estimator.costs import Prices
from estimator.costs.inputs import CostInput
from estimator.delay.distribution import LEVELS, Delays
from estimator.delay.quantiles import P99, with_mean
from estimator.estimate import Estimates, LinkEstimate, PacketDelay, QueuePackets
from estimator.figures import (
    Beyond,
    ClassFigures,
    Figures,
    as_backlogs,
    as_classes,
    as_delays,
    end_to_end,
)
from estimator.local import Closed, Results, reporting
from estimator.names import SimilarNames
from estimator.predictions import headroom_of_lines, headroom_of_queues
from estimator.probes import Findings
from estimator.settings import Settings
from estimator.view import LinkView, Sampled, without_measurements

_READING_WARNINGS = "rate_suspect", "queue_suspect", "counters_suspect", "counters_slow"
_WARNINGS = *_READING_WARNINGS, *probes.WARNINGS
_FAILED = ("estimate_failed",)
# As objects, all estimates share these strings.
_STATUSES = np.array(["down", "stale", "overloaded", "ok"], dtype=object)
_BASES = np.array(["configured", "measured", "unknown"], dtype=object)
# From this load on, a queue can build up within an interval.
_SATURATED_FOR_PROBES = 0.9


class Draft(Struct, gc=False):
    """All that a link's view needs but its cost."""

    link: CostInput
    delay_seconds: float | None
    loss: float | None
    headroom_bps: float | None
    marginal_delay_seconds: float | None
    throughput_pps: float | None
    jitter_seconds: float | None
    estimates: Estimates
    percentiles: PacketDelay
    backlog: QueuePackets
    delays: Delays | None
    classes: ClassFigures
    sampled: Sampled
    error: Exception | None


def queues_for_probes(results: Results) -> probes.Queues:
    """What the probes must know of the local queues, to tell what lies past them."""
    figures, packet_seconds = results.local.figures, results.facts.packet_seconds
    worst = figures.delay_seconds.copy()
    np.fmax.at(worst, results.classes.rows, results.classes.figures.delay_seconds)
    by_load = ratio(figures.utilization, packet_seconds)
    return probes.Queues(
        wait_seconds=figures.delay_seconds,
        worst_wait_seconds=worst,
        loss=figures.loss,
        saturated=figures.overloaded | (figures.utilization > _SATURATED_FOR_PROBES),
        packet_seconds=packet_seconds * results.facts.rated,
        packets_per_second=fill_unknown(results.kept.interval.throughput_pps, by_load),
    )


def no_findings(rows: int) -> Findings:
    no, zero = np.zeros(rows, dtype=bool), np.zeros(rows, dtype=int)
    others: dict[str, Any] = {"rows": zero, "loss_probes": zero, "bottleneck": no, "down": no}
    others["hidden_quantiles"] = np.full((rows, len(LEVELS)), np.nan)
    others["warnings"] = np.zeros((rows, len(probes.WARNINGS)), dtype=bool)
    return Findings(**{f.name: others.get(f.name, zero + np.nan) for f in fields(Findings)})


def drafts(
    closed: Closed, results: Results, found: Findings, settings: Settings, failed: Sequence[int]
) -> list[Draft]:
    """The draft of each link, in order. The rows that have `failed` are left unknown."""
    links, facts, interval = closed.links.values(), closed.facts, results.kept.interval
    rows, heard = np.array(list(closed.links)), reporting(closed, failed)
    shown, local = heard & ~found.down, with_rows(results.local, ~heard | found.down)
    states = [
        ~facts.rate_bps.any(axis=1) | heard & found.down,
        closed.stale,
        local.figures.overloaded,
    ]
    propagation = fill_unknown(facts.propagation_seconds, found.propagation_seconds)
    bases = np.select([facts.propagation_seconds >= 0, propagation >= 0], [0, 1], 2)

    flags = np.column_stack([*(getattr(facts, name) for name in _READING_WARNINGS), found.warnings])
    if queues := results.classes.queues:
        flags[results.classes.queue_rows, 1:3] |= np.transpose(
            [queues.queue_suspect, queues.counters_suspect]
        )
    warnings: dict[int, tuple[str, ...]] = dict.fromkeys(failed, _FAILED)
    for row in np.flatnonzero(flags.any(axis=1) & heard).tolist():
        warnings[row] = tuple(compress(_WARNINGS, flags[row]))

    found = with_rows(found, ~shown)
    hidden = with_mean(found.hidden_quantiles, found.hidden_mean)
    beyond = Beyond(
        propagation, found.hidden_delay_seconds, hidden, found.hidden_loss, found.bottleneck
    )
    # A link with no rate has no local figures. Its probes then include the local queue.
    own, unrated = with_rows(local.figures, rows[:0]), ~facts.rated
    own.delay_seconds[unrated] = 0 * found.hidden_delay_seconds[unrated]
    own.delays[unrated], own.measured[unrated] = 0 * hidden[unrated], True
    only_probed = unrated & ~(own.loss > 0) & (facts.rate_missing | (found.hidden_loss >= 0))
    own.loss[only_probed] = 0 * found.hidden_loss[only_probed]
    whole, (names, of_class, classes, *_) = end_to_end(own, beyond), results.classes
    classes = end_to_end(with_rows(classes, ~shown[of_class]), take_rows(beyond, of_class))

    # Where the bottleneck is hidden, nothing says how much more the link can take.
    targets, usual = np.full(len(shown), np.nan), settings.traffic.p99_target_seconds
    targets[rows] = [link.static.p99_target_seconds or usual for link in links]
    targets[~shown | found.bottleneck] = np.nan
    headroom, fit = headroom_of_queues(whole, targets), results.kept.fit
    of_lines = np.flatnonzero(~local.mixed & (fit.offered_bps + targets >= 0))
    allowance = or_zero(targets - whole.delays[:, P99])[of_lines]
    headroom[of_lines] = headroom_of_lines(fit, of_lines, allowance)
    of_links = as_classes(classes, headroom_of_queues(classes, targets[of_class]), names)

    def listed(*columns: NDArray[Any]) -> list[list[Any]]:
        return [each[rows].tolist() for each in columns]

    def known(*columns: Floats) -> list[list[Any]]:
        return [nullable(np.where(shown, each, np.nan)[rows]) for each in columns]

    # A link that has failed counts as silent, so that its cost cannot fall.
    fresh, rates = listed(
        results.fresh & ~np.isin(np.arange(len(shown)), failed), facts.rate_bps.sum(axis=1)
    )
    slots, estimates, packet = (
        [link.slot for link in links],
        known(*local.estimates.T),
        facts.packet_seconds,
    )
    wait = np.maximum(local.figures.delay_seconds - packet, 0)
    inputs = map(
        CostInput,
        slots,
        [link.node for link in links],
        [link.name for link in links],
        [link.peer for link in links],
        *listed(_STATUSES[np.select(states, [0, 1, 2], 3)]),
        map(warnings.get, closed.links, repeat(())),
        fresh,
        *listed(facts.has_counters, facts.packet_bytes, facts.packet_bytes_given, packet),
        rates,
        *known(own.utilization, interval.throughput_bps, local.figures.loss, wait),
        estimates[2],
        nullable(propagation[rows]),
        *listed(_BASES[bases]),
        *known(found.hidden_delay_seconds, found.usual_delay_seconds, found.hidden_loss),
        [count or None for count in found.loss_probes[rows].tolist()],
    )
    sampled = (
        Sampled(link.slot, link.heard, new, rate, link.line_names, results, beyond, row)
        for (row, link), new, rate in zip(closed.links.items(), fresh, rates, strict=True)
    )
    delays, percentiles = as_delays(take_rows(whole, rows))
    margin = _marginal_delay(results, own, found, propagation)
    return list(
        map(
            Draft,
            inputs,
            *known(whole.delay_seconds, whole.loss, headroom, margin),
            *known(interval.throughput_pps, found.jitter_seconds),
            map(Estimates, *estimates),
            percentiles,
            as_backlogs(take_rows(local.backlog, rows)),
            delays,
            map(of_links.get, closed.links, repeat(((), None))),
            sampled,
            map(closed.errors.get, closed.links),
        )
    )


def _marginal_delay(results: Results, own: Figures, found: Findings, propagation: Floats) -> Floats:
    facts, kept, margin = results.facts, results.kept, own.delay_seconds.copy()
    rows = np.flatnonzero(facts.rated & (margin >= 0))
    models = take_rows(kept.fit.models, rows)
    margin[rows] = marginal.in_local_queue(
        line_rate_bps=facts.rate_bps[rows],
        line_utilization=kept.interval.line_utilization[rows],
        hashed=facts.hashed[rows],
        packet_bytes=facts.packet_bytes[rows],
        shape=models.shape,
        single=models.single,
        burst=models.burst,
        delay_seconds=fill_unknown(results.local.estimates[:, 0], margin)[rows],
        loss=own.loss[rows],
    )
    hidden_delay = or_zero(found.hidden_delay_seconds)
    return margin + marginal.past_local_queue(
        delay_seconds=or_zero(propagation) + hidden_delay,
        queue_seconds=hidden_delay * found.warnings[:, probes.WARNINGS.index("hidden_delay")],
        loss=fill_unknown(found.recent_loss, found.hidden_loss),
        packets_per_second=kept.interval.throughput_pps,
    )


def views(
    links: Sequence[Draft],
    prices: Prices,
    ts: float,
    nodes: Collection[str],
    failed: Collection[int],
) -> Iterator[LinkView]:
    """The views of one tick. `nodes` are all that are known, and `failed` has slots."""
    unknown = {peer for draft in links if (peer := draft.link.peer) and peer not in nodes}
    names = SimilarNames(nodes if unknown else ())
    similar = {peer: names.nearest(peer) for peer in unknown}
    for draft in links:
        link, (classes, class_delays), price = draft.link, draft.classes, prices[draft.link.slot]
        similar_node = similar.get(link.peer or "")
        if similar_node == link.node:
            similar_node = None
        estimate = LinkEstimate(
            ts=ts,
            node=link.node,
            link=link.link,
            peer=link.peer,
            status=link.status,
            delay_seconds=draft.delay_seconds,
            cost_seconds=price.cost_seconds,
            utilization=link.utilization,
            loss=draft.loss,
            estimates=draft.estimates,
            packet_delay_seconds=draft.percentiles,
            queue_packets=draft.backlog,
            headroom_bps=draft.headroom_bps,
            idle_cost_seconds=price.idle_cost_seconds,
            warnings=(*link.warnings, "peer_unknown") if similar_node else link.warnings,
            propagation_seconds=link.propagation_seconds,
            propagation_basis=link.propagation_basis,
            hidden_delay_seconds=link.hidden_delay_seconds,
            classes=() if link.status == "down" else classes,
            marginal_delay_seconds=draft.marginal_delay_seconds,
            throughput_bps=link.throughput_bps,
            throughput_pps=draft.throughput_pps,
            jitter_seconds=draft.jitter_seconds,
            usual_delay_seconds=link.usual_delay_seconds,
            hidden_loss=link.hidden_loss,
            loss_probes=link.loss_probes,
        )
        if link.slot in failed:
            estimate = without_measurements(estimate, link.status, _FAILED)
            yield LinkView(estimate, None, draft.sampled)
        else:
            yield LinkView(estimate, draft.delays, draft.sampled, class_delays, similar_node)
