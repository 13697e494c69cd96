"""A link as a snapshot holds it: its estimate, and the frozen data behind its detail.

Nothing here refers to the engine or to anything that a later tick changes.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import Struct, structs

from estimator import traffic
from estimator.arrays import nullable
from estimator.delay.distribution import Delays
from estimator.delay.interval import Interval
from estimator.estimate import (
    Distributions,
    Estimates,
    LineEstimate,
    LinkDetail,
    LinkEstimate,
    PacketDelay,
    Status,
    Tails,
    WindowSamples,
)
from estimator.ingest.records import UNKNOWN_RATE
from estimator.ingest.window import Facts, History, Window
from estimator.traffic.results import Description, Fit


@dataclass(frozen=True)
class BatchResults:
    """The arrays that the links of one batch share, with a row for each link."""

    history: History
    facts: Facts
    interval: Interval


class Sampled(Struct, frozen=True, gc=False):
    """What is known of a link that reports to this engine, besides its estimate."""

    # The link's number for as long as the engine knows it.
    slot: int
    # When it last reported, and for how long it may be silent.
    heard: float
    stale_after_seconds: float
    # Whether it has reported since the last tick, and whether it has ever given counters.
    fresh: bool
    has_counters: bool
    # The mean packet size, and whether the node or the config gave it.
    packet_bytes: float
    packet_bytes_given: bool
    # The time that the idle link takes to send such a packet, and the rate of its lines together.
    packet_seconds: float
    rate_bps: float
    line_names: tuple[str, ...]
    results: BatchResults
    row: int
    fit: Fit | None
    fit_row: int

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
    # A refinement that changes the figures sets this to its own form of `with_more`.
    predict: "Callable[[float, str | None, bool], LinkView] | None" = None
    # A predicted view has its own distributions and model parameters.
    description: Description | None = None
    # With the warning `peer_unknown`, the node whose name is nearly the peer's.
    similar_node: str | None = None

    def with_more(
        self, add_bps: float, class_name: str | None = None, exact: bool = False
    ) -> "LinkView":
        """The link as predicted with that much more traffic, of one class or of the present mix.

        The figures are unknown unless the link is sampled here. The cost stays as it is. With
        `exact` the model is solved at both loads, which can take seconds.
        """
        if not add_bps:
            return self
        if self.predict is None:
            return self._predicted_as_fifo(add_bps, exact)
        predicted = self.predict(add_bps, class_name, exact)
        return predicted.priced(self.estimate.cost_seconds, self.estimate.idle_cost_seconds)

    def priced(self, cost: float | None, idle_cost: float | None) -> "LinkView":
        estimate = structs.replace(self.estimate, cost_seconds=cost, idle_cost_seconds=idle_cost)
        return structs.replace(self, estimate=estimate)

    def detail(self, add_bps: float = 0.0, class_name: str | None = None) -> LinkDetail:
        shown, own = self.with_more(add_bps, class_name, exact=True), self.sampled
        description = shown.description or Description(Distributions())
        if own is not None and own.fit is not None and not add_bps:
            description = traffic.describe(own.fit, own.fit_row, own.window())
        distributions = description.distributions
        if own is None or self.predict is not None:
            # The fit is missing or describes only the local queue, so the view's delays replace it.
            distributions = structs.replace(distributions, packet_delay_seconds=_tails(shown, own))
        values: dict[str, Any] = structs.asdict(shown.estimate)
        if own is not None:
            facts = own.results.facts
            values |= {
                "dispatch": "hash" if facts.hashed[own.row] else "shortest",
                "rate_bps": None
                if facts.rate_missing[own.row]
                else float(facts.stated_bps[own.row].sum()),
                "packet_bytes": own.packet_bytes,
                "lines": tuple(_lines(own, measured=self.estimate.up and not add_bps)),
            }
        return LinkDetail(
            **values,
            add_bps=add_bps,
            similar_node=self.similar_node,
            distributions=distributions,
            model_parameters=description.parameters,
        )

    def _predicted_as_fifo(self, add_bps: float, exact: bool) -> "LinkView":
        own, now = self.sampled, self.estimate
        if own is None or own.fit is None:
            return LinkView(without_measurements(now, now.status))
        prediction = traffic.predict(own.fit, own.fit_row, own.window(), add_bps, exact=exact)
        extra, delays = prediction.extra_wait_seconds, prediction.delays

        def later(seconds: float | None) -> float | None:
            return None if seconds is None or extra is None else seconds + extra

        estimate = structs.replace(
            now,
            status="overloaded" if prediction.overloaded else now.status,
            delay_seconds=later(now.delay_seconds),
            utilization=prediction.utilization,
            loss=prediction.loss,
            estimates=Estimates(*map(later, structs.astuple(now.estimates))),
            packet_delay_seconds=delays.summary() if delays else PacketDelay(),
            queue_packets=prediction.queue_packets,
            headroom_bps=None,
        )
        return LinkView(estimate, delays, description=prediction.description)


def without_measurements(estimate: LinkEstimate, status: Status) -> LinkEstimate:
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
        propagation_seconds=estimate.propagation_seconds,
        propagation_basis=estimate.propagation_basis,
    )


def _tails(view: LinkView, own: Sampled | None) -> Tails:
    """The view's delays. Those that are measured here end where the window's samples do."""
    if view.delays is None:
        return Tails()
    if own is None or view.delays.basis == "modelled":
        return Tails(**{view.delays.basis: view.delays.tail()})
    (samples,) = own.results.history.counts(np.array([own.row]))
    return Tails(measured=traffic.sampled_tail(view.delays.quantiles, samples))


def _lines(own: Sampled, *, measured: bool) -> Iterator[LineEstimate]:
    facts, interval, row = own.results.facts, own.results.interval, own.row
    columns = (
        facts.stated_bps,
        facts.rate_bps,
        facts.limit_packets,
        interval.line_utilization,
        interval.line_packets,
    )
    table = nullable(np.column_stack([column[row] for column in columns]))
    for name, numbers in zip(own.line_names, table, strict=True):
        rate, achieved, limit, utilization, packets = numbers
        if name:
            shown = (
                measured and rate > 0 and not (facts.rate_missing[row] or facts.rate_suspect[row])
            )
            yield LineEstimate(
                line=name,
                up=rate > 0,
                rate_bps=None if rate in (0, UNKNOWN_RATE) else rate,
                achieved_bps=achieved if achieved < rate else None,
                utilization=utilization if shown else None,
                queue_packets=packets if shown else None,
                limit_packets=limit,
            )
