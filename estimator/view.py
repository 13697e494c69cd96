"""A link as a snapshot holds it: its estimate, and the frozen data behind its detail.

Nothing here refers to the engine or to anything that a later tick changes.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import Struct, structs

from estimator.arrays import Floats, nullable, or_zero, take_rows, with_rows
from estimator.delay.distribution import Delays, tail_at_levels
from estimator.estimate import (
    Distributions,
    Estimates,
    LineEstimate,
    LinkDetail,
    LinkEstimate,
    Status,
    Tail,
    Tails,
    WindowSamples,
)
from estimator.figures import Beyond, as_backlogs, as_classes, as_delays, end_to_end, figures_with
from estimator.ingest.records import UNKNOWN_RATE
from estimator.ingest.window import Window
from estimator.local import Results
from estimator.predictions import predict_classes, predict_lines
from estimator.traffic import FIRST_SHAPE
from estimator.traffic.exact import solved
from estimator.traffic.queue_length import sampled_quantiles, whole_packets
from estimator.traffic.shapes import INDEPENDENT, SHAPES


class Sampled(Struct, frozen=True, gc=False):
    """What is known of a link that reports to this engine, besides its estimate."""

    # The link's number for as long as the engine knows it.
    slot: int
    # When it last reported, and whether that was since the last tick.
    heard: float
    fresh: bool
    # The rate of its lines together.
    rate_bps: float
    line_names: tuple[str, ...]
    # These are of its batch, in which it has this row.
    results: Results
    beyond: Beyond
    row: int

    def window(self) -> Window:
        return self.results.history.window(np.array([self.row]), self.results.facts)

    def samples(self, now: float) -> WindowSamples:
        samples = self.window().samples
        rates = samples.rate_bps[0].sum(axis=1) * ~self.results.facts.rate_missing[self.row]
        seconds = 8 * samples.backlog_bytes[0] / np.where(rates > 0, rates, np.nan)
        return WindowSamples(
            age_seconds=(now - samples.when[0]).tolist(),
            backlog_packets=nullable(samples.backlog_packets[0]),
            backlog_seconds=nullable(seconds),
        )


class LinkView(Struct, frozen=True, gc=False):
    """One link's figures at one tick. `sampled` is None if another daemon worked them out."""

    estimate: LinkEstimate
    delays: Delays | None = None
    sampled: Sampled | None = None
    # The delay distribution of each class in `estimate.classes` for which it is known.
    class_delays: Mapping[str, Delays] | None = None
    # With the warning `peer_unknown`, the node whose name is nearly the peer's.
    similar_node: str | None = None

    def with_more(
        self, add_bps: float, class_name: str | None = None, exact: bool = False
    ) -> "LinkView":
        """The link as predicted with that much more traffic, of one class or of the present mix.

        The figures are unknown unless the link is sampled here. The cost stays as it is. With
        `exact` the model is solved at both loads, which can take seconds.
        """
        return self._predicted(add_bps, class_name, exact)[0] if add_bps else self

    def detail(self, add_bps: float = 0.0, class_name: str | None = None) -> LinkDetail:
        shown, backlog = self._predicted(add_bps, class_name, True) if add_bps else (self, None)
        values: dict[str, Any] = structs.asdict(shown.estimate)
        delays, own = shown.delays, self.sampled
        tails = Tails(**{delays.basis: delays.tail()}) if delays else Tails()
        values["distributions"] = Distributions(packet_delay_seconds=tails)
        if own is not None:
            facts, row = own.results.facts, own.row
            values |= {
                "dispatch": "hash" if facts.hashed[row] else "shortest",
                "rate_bps": None if facts.rate_missing[row] else float(facts.stated_bps[row].sum()),
                "packet_bytes": float(facts.packet_bytes[row]),
                "lines": tuple(_lines(own, measured=self._has_figures and not add_bps)),
            }
            if backlog is not None:
                queue = Tails(modelled=tail_at_levels(whole_packets(backlog)))
                values["distributions"] = Distributions(
                    packet_delay_seconds=tails, queue_packets=queue
                )
                values["model_parameters"] = _parameters(own, add_bps)
            elif self._has_figures and not add_bps:
                values["distributions"] = _distributions(own, delays)
                values["model_parameters"] = _parameters(own, 0)
        return LinkDetail(**values, add_bps=add_bps, similar_node=self.similar_node)

    @property
    def _has_figures(self) -> bool:
        return self.estimate.up and "estimate_failed" not in self.estimate.warnings

    def _predicted(
        self, add_bps: float, class_name: str | None, exact: bool
    ) -> tuple["LinkView", Floats | None]:
        """The predicted view, and the quantiles of its backlog if they are known."""
        own, now = self.sampled, self.estimate
        unknown = without_measurements(now, now.status, now.warnings)
        if own is None or not self._has_figures:
            return LinkView(unknown), None
        results, rows = own.results, np.array([own.row])
        fit, beyond = take_rows(results.kept.fit, rows), take_rows(own.beyond, rows)
        present = take_rows(results.local, rows)
        if beyond.bottleneck[0] or np.isnan(fit.capacity_bps[0]):
            return LinkView(unknown), None

        local, backlog = with_rows(present, np.s_[:]), None
        if not np.isnan(fit.offered_bps[0]):
            local, backlog = predict_lines(present, fit, own.window(), add_bps, exact=exact)
        names, classes = results.classes.names.get(own.row, ()), figures_with((0,))
        if results.classes.queues and names:
            queues = take_rows(
                results.classes.queues, results.classes.queue_rows.searchsorted(rows)
            )
            local, classes = predict_classes(
                local, present.figures.overloaded, queues, names, add_bps, class_name
            )
            lost = results.classes.figures.loss[results.classes.rows == own.row]
            classes = replace(classes, loss=np.maximum(classes.loss, or_zero(lost)))

        # The models start from the window's drops or each queue's, and the present may show more.
        lost = np.maximum(local.figures.loss, or_zero(present.figures.loss))
        figures = end_to_end(replace(local.figures, loss=lost), beyond)
        classes = end_to_end(classes, take_rows(beyond, np.zeros(len(names), dtype=int)))
        estimates, class_delays = as_classes(classes, np.full(len(names), np.nan), {0: names})[0]
        (delays,), (percentiles,) = as_delays(figures)
        delay, load, loss = nullable(
            np.concatenate([figures.delay_seconds, figures.utilization, figures.loss])
        )
        estimate = structs.replace(
            unknown,
            status="overloaded" if figures.overloaded[0] else now.status,
            delay_seconds=delay,
            utilization=load,
            loss=loss,
            estimates=Estimates(*nullable(local.estimates[0])),
            packet_delay_seconds=percentiles,
            queue_packets=next(as_backlogs(local.backlog)),
            hidden_delay_seconds=now.hidden_delay_seconds,
            classes=estimates,
        )
        view = LinkView(estimate, delays, class_delays=class_delays)
        return view, backlog if local.backlog.model[0] else None


def without_measurements(
    estimate: LinkEstimate, status: Status, warnings: tuple[str, ...] = ()
) -> LinkEstimate:
    """The link's names, costs and propagation delay alone, under another status."""
    return LinkEstimate(
        ts=estimate.ts,
        node=estimate.node,
        link=estimate.link,
        peer=estimate.peer,
        status=status,
        cost_seconds=estimate.cost_seconds,
        idle_cost_seconds=estimate.idle_cost_seconds,
        learned=estimate.learned,
        warnings=warnings,
        propagation_seconds=estimate.propagation_seconds,
        propagation_basis=estimate.propagation_basis,
    )


def _distributions(own: Sampled, delays: Delays | None) -> Distributions:
    """The measured and the modelled tails of the link's delay and of its backlog."""
    fit, beyond = take_rows(own.results.kept.fit, own.row), take_rows(own.beyond, own.row)
    window, of_delay, of_backlog = own.window(), Tails(), Tails()
    if not np.isnan(fit.offered_bps):
        queues, load = fit.models.queues, fit.offered_bps / fit.capacity_bps
        waits = np.maximum.accumulate(solved(fit.models).waits(load))
        both = [fit.sampled.quantiles, queues.idle_seconds + queues.packet_seconds * waits]
        measured, modelled = or_zero(beyond.propagation_seconds) + np.array(both)
        of_delay = Tails(
            measured=_sampled_tail(measured, float(fit.sampled.samples)),
            modelled=tail_at_levels(modelled),
        )
        samples = np.count_nonzero(window.samples.backlog_packets >= 0)
        solved_backlog = tail_at_levels(whole_packets(fit.backlog_quantiles))
        of_backlog = Tails(
            measured=_sampled_tail(sampled_quantiles(window)[0], int(samples)),
            modelled=solved_backlog if fit.backlog.model >= FIRST_SHAPE else None,
        )
    # The fit describes only the lines, so it is not shown for classes or hidden delay.
    if own.results.classes.names.get(own.row) or not np.isnan(beyond.hidden_delays).all():
        of_delay = Tails(modelled=delays.tail()) if delays else Tails()
        if delays and delays.basis == "measured":
            of_delay = Tails(measured=_sampled_tail(delays.quantiles, window.samples.when.size))
    return Distributions(packet_delay_seconds=of_delay, queue_packets=of_backlog)


def _sampled_tail(quantiles: Floats, samples: float) -> Tail | None:
    """Samples say nothing of the levels that fewer than half of one would exceed."""
    if np.isnan(quantiles).any():
        return None
    tail = tail_at_levels(quantiles)
    kept = max(sum(chance * samples >= 0.5 for chance in tail.exceeded), 1)
    return Tail(tail.values[:kept], tail.exceeded[:kept])


def _parameters(own: Sampled, add_bps: float) -> dict[str, float] | None:
    fit = take_rows(own.results.kept.fit, own.row)
    model, load = fit.models, (fit.offered_bps + add_bps) / fit.capacity_bps
    if np.isnan(load):
        return None
    shape, burst = SHAPES[model.shape], float(model.burst)
    values = {"load": float(load), "dispersion": float(model.single) + burst}
    if model.shape != INDEPENDENT:
        values["burst_packets"] = 1 + burst / shape.share / (1 if shape.fixed else 2)
        values["burst_share"] = shape.share
    if shape.spread:
        values["burst_rate_ratio"] = 1 / shape.spread
    return values


def _lines(own: Sampled, *, measured: bool) -> Iterator[LineEstimate]:
    facts, kept, row = own.results.facts, own.results.kept, own.row
    columns = (
        facts.stated_bps,
        facts.rate_bps,
        facts.limit_packets,
        kept.interval.line_utilization,
        kept.one_more.line_packets,
    )
    table = nullable(np.column_stack([column[row] for column in columns]))
    for name, numbers in zip(own.line_names, table, strict=True):
        rate, achieved, limit, utilization, packets = numbers
        if name:
            shown = measured and rate > 0 and facts.rated[row]
            yield LineEstimate(
                line=name,
                up=rate > 0,
                rate_bps=None if rate in (0, UNKNOWN_RATE) else rate,
                achieved_bps=achieved if achieved < rate else None,
                utilization=utilization if shown else None,
                queue_packets=packets if shown else None,
                limit_packets=limit,
            )
