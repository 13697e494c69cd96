"""Adds what probes have found to the figures of a link's local queue.

A packet meets the local queue, the propagation delay and the hidden queue in series. Their delays
are taken as independent, and every class as meeting the same hidden part as the probes.
"""

from collections.abc import Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from estimator import marginal
from estimator.delay.distribution import LEVELS, Delays, in_series
from estimator.estimate import ClassEstimate, LinkEstimate, PacketDelay
from estimator.ingest.registry import Link
from estimator.probes.results import Queues
from estimator.settings import Settings
from estimator.view import LinkView, without_measurements

# A hidden part whose spread is below this share of the local delay only shifts the distribution.
_NEGLIGIBLE = 0.01


class Findings(NamedTuple):
    """What one tick has drawn from a link's probes. What is unknown is None."""

    propagation_seconds: float | None
    hidden_delay_seconds: float | None
    hidden_delays: Delays | None
    hidden_loss: float | None
    warnings: tuple[str, ...]
    # Whether something past the local queue limits the link, at a rate that is not known.
    bottleneck: bool
    down: bool
    # The fields that go into the estimate as they are.
    copied: dict[str, Any]


class Refinement:
    """Runs the arrays of `ProbeEstimator` as a `Refinement` of views."""

    def has_work(self: Any, settings: Settings) -> bool:
        return bool(self._store.links)

    def refine(
        self: Any,
        views: dict[int, LinkView],
        links: Mapping[int, Link],
        now: float,
        settings: Settings,
    ) -> None:
        if (closed := self.close(list(links.values()), settings)) is None:
            return
        table = np.array([_queue(views[slot]) for slot in links], float).T
        found = self.find(closed, Queues(*table[:3], table[3] > 0, *table[4:]))
        slots = list(links)
        for row, index in enumerate(found.rows.tolist()):

            def value(name: str, row: int = row) -> Any:
                figure = getattr(found, name)[row].item()
                return figure if figure == figure else None

            mean, names = (
                value("hidden_mean"),
                ("usual_delay_seconds", "jitter_seconds", "hidden_loss"),
            )
            findings = Findings(
                value("propagation_seconds"),
                value("hidden_delay_seconds"),
                None if mean is None else Delays(mean, found.hidden_quantiles[row], "measured"),
                value("hidden_loss"),
                tuple(compress(self.warnings, found.warnings[row])),
                value("bottleneck"),
                value("down"),
                {name: value(name) for name in names}
                | {"loss_probes": value("loss_probes") or None},
            )
            views[slots[index]] = with_findings(views[slots[index]], findings)


def _queue(view: LinkView) -> tuple[float | None, ...]:
    link, seconds = view.estimate, packet_seconds_of(view)
    parts: list[LinkEstimate | ClassEstimate] = [link, *link.classes]
    waits = [(part.delay_seconds or 0) - (link.propagation_seconds or 0) for part in parts]
    saturated = link.status == "overloaded" or (link.utilization or 0) > 0.9
    rate = link.throughput_pps or (link.utilization or 0) / (seconds or np.inf)
    return waits[0], max(waits), link.loss, saturated, seconds, rate


def packet_seconds_of(view: LinkView) -> float:
    """The time that the link takes to send a packet. It is 0 if it has no rate to believe."""
    seconds = view.sampled.packet_seconds if view.sampled else 0.0
    # The time is NaN while no line is up.
    return seconds if seconds > 0 and "rate_suspect" not in view.estimate.warnings else 0.0


def with_findings(view: LinkView, findings: Findings) -> LinkView:
    """The view of the whole link, from the view of its local queue."""
    local, measured = view.estimate, findings.propagation_seconds
    if local.propagation_basis == "unknown" and measured is not None:
        local = structs.replace(local, propagation_seconds=measured, propagation_basis="measured")
    if not local.up:
        return structs.replace(view, estimate=local)
    warnings = (*local.warnings, *findings.warnings)
    if findings.down:
        estimate = structs.replace(without_measurements(local, "down"), warnings=warnings)
        unfitted = view.sampled and structs.replace(view.sampled, fit=None)
        return LinkView(estimate, sampled=unfitted)

    has_rate = view.sampled is None or packet_seconds_of(view) > 0
    # The local figures already include a propagation delay that is configured.
    included = has_rate and local.propagation_basis == "configured"
    rest = _Rest(findings, 0.0 if included else local.propagation_seconds or 0.0)
    whole = rest.added_to(view if has_rate else _without_queue(view, findings), local, warnings)

    def predict(add_bps: float, class_name: str | None, exact: bool) -> LinkView:
        if findings.bottleneck or not has_rate:
            unknown = without_measurements(local, local.status)
            return LinkView(structs.replace(unknown, warnings=warnings))
        return rest.added_to(view.with_more(add_bps, class_name, exact), local, warnings)

    return structs.replace(whole, predict=predict)


def _without_queue(view: LinkView, findings: Findings) -> LinkView:
    """A link with no rate has no local figures, so its own part is 0 wherever probes have one."""
    estimate = structs.replace(
        view.estimate,
        delay_seconds=None if findings.hidden_delay_seconds is None else 0.0,
        loss=view.estimate.loss or (None if findings.hidden_loss is None else 0.0),
    )
    nothing = findings.hidden_delays and Delays(0.0, np.zeros(len(LEVELS)), "measured")
    return structs.replace(view, estimate=estimate, delays=nothing)


class _Rest(NamedTuple):
    """The rest of the link, past its local queue."""

    findings: Findings
    propagation_seconds: float

    def added_to(self, view: LinkView, link: LinkEstimate, warnings: tuple[str, ...]) -> LinkView:
        """`link` has the propagation delay and its basis."""
        local, delays = view.estimate, view.delays and self._delays(view.delays)
        by_class = {name: self._delays(each) for name, each in (view.class_delays or {}).items()}
        estimate = structs.replace(
            local,
            delay_seconds=self._delay(local.delay_seconds),
            loss=self._loss(local.loss),
            packet_delay_seconds=delays.summary() if delays else PacketDelay(),
            headroom_bps=None if self.findings.bottleneck else local.headroom_bps,
            marginal_delay_seconds=self._marginal(local),
            warnings=warnings,
            propagation_seconds=link.propagation_seconds,
            propagation_basis=link.propagation_basis,
            hidden_delay_seconds=self.findings.hidden_delay_seconds,
            classes=tuple(self._class(each, by_class.get(each.name)) for each in local.classes),
            **self.findings.copied,
        )
        return structs.replace(
            view, estimate=estimate, delays=delays, class_delays=by_class or None
        )

    def _class(self, local: ClassEstimate, delays: Delays | None) -> ClassEstimate:
        return structs.replace(
            local,
            delay_seconds=self._delay(local.delay_seconds),
            loss=self._loss(local.loss),
            packet_delay_seconds=delays.summary() if delays else PacketDelay(),
            headroom_bps=None if self.findings.bottleneck else local.headroom_bps,
        )

    def _delay(self, local: float | None) -> float | None:
        hidden = self.findings.hidden_delay_seconds or 0
        return None if local is None else local + self.propagation_seconds + hidden

    def _marginal(self, local: LinkEstimate) -> float | None:
        here, hidden = local.marginal_delay_seconds, self.findings.hidden_delay_seconds or 0
        if (here := here or local.delay_seconds) is None:
            return None
        beyond = marginal.past_local_queue(
            delay_seconds=np.array(self.propagation_seconds + hidden),
            queue_seconds=np.array(hidden * ("hidden_delay" in self.findings.warnings)),
            loss=np.array(self.findings.hidden_loss, float),
            packets_per_second=np.array(local.throughput_pps, float),
        )
        return here + float(beyond)

    def _loss(self, local: float | None) -> float | None:
        hidden = self.findings.hidden_loss
        return hidden + (1 - hidden) * (local or 0) if hidden else local

    def _delays(self, local: Delays) -> Delays:
        shift, hidden = self.propagation_seconds, self.findings.hidden_delays
        if hidden and np.ptp(hidden.quantiles) > _NEGLIGIBLE * local.mean:
            local = in_series([local, hidden])
        elif hidden:
            shift += hidden.mean
        return Delays(local.mean + shift, local.quantiles + shift, local.basis)
