"""From the views of a tick to the figures that costs are worked out from."""

from collections.abc import Iterable

from estimator.costs.inputs import CostInput
from estimator.view import LinkView


def readings_of(views: Iterable[LinkView]) -> list[CostInput]:
    """The figures of those links that are sampled here."""
    inputs = []
    for view in views:
        if (own := view.sampled) is None:
            continue
        link, local, hidden = view.estimate, view.estimate.local_delay_seconds, 0.0
        if "hidden_loss" in link.warnings or link.hidden_loss:
            hidden = link.hidden_loss or link.loss or 0.0
        loss = link.loss and max(link.loss - hidden, 0) / max(1 - hidden, 1e-9)
        inputs.append(
            CostInput(
                *(own.slot, link.node, link.link, link.peer, link.status, link.warnings),
                *(own.fresh, own.has_counters, own.packet_bytes, own.packet_bytes_given),
                *(own.packet_seconds, own.rate_bps, link.utilization, link.throughput_bps, loss),
                None if local is None else max(local - own.packet_seconds, 0.0),
                *(link.estimates.pooled_upper, link.propagation_seconds, link.propagation_basis),
                *(link.hidden_delay_seconds, link.usual_delay_seconds),
                *(link.hidden_loss, link.loss_probes),
            )
        )
    return inputs
