"""The cost message. Brokers keep these across upgrades, so every version stays readable."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from estimator.arrays import nullable
from estimator.delay.distribution import LEVELS, Delays
from estimator.estimate import Basis, LinkEstimate, PacketDelay, Status
from estimator.report import Name, Refusal, UnixSeconds
from estimator.view import LinkView, without_measurements

VERSION = 1

_Cost = Annotated[float, Meta(gt=0, le=1e30)]
_Delay = Annotated[float, Meta(ge=0, le=1e30)]
_Share = Annotated[float, Meta(ge=0, le=1)]


class SharedDelays(Struct, frozen=True, gc=False):
    mean: _Delay
    basis: Basis
    quantiles: list[_Delay]


class SharedLink(Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    link: Name
    peer: Name | None = None
    status: Status
    cost_seconds: _Cost | None = None
    idle_cost_seconds: _Cost | None = None
    delay_seconds: _Delay | None = None
    utilization: _Share | None = None
    loss: _Share | None = None
    packet_delay_seconds: SharedDelays | None = None


class CostMessage(Struct, frozen=True, kw_only=True, gc=False):
    """The links of one node. Every delay distribution is given by its quantiles at `levels`."""

    version: int
    node: Name
    # This names one run of the daemon that sent this.
    daemon: Annotated[str, Meta(max_length=256)]
    ts: UnixSeconds
    valid_seconds: Annotated[float, Meta(gt=0, le=1e8)]
    levels: Annotated[list[Annotated[float, Meta(ge=0, lt=1)]], Meta(min_length=1, max_length=256)]
    links: list[SharedLink]

    def __post_init__(self) -> None:
        if self.levels != sorted(set(self.levels)):
            raise ValueError("levels must rise")
        for link in self.links:
            if (delays := link.packet_delay_seconds) is None:
                continue
            quantiles = delays.quantiles
            if len(quantiles) != len(self.levels) or quantiles != sorted(quantiles):
                raise ValueError("a link needs one quantile per level, in order")


class _Versioned(Struct):
    version: int


def decode_message(payload: bytes) -> CostMessage | Refusal:
    """Read and check a message in JSON. Unknown fields are ignored."""
    try:
        version = msgspec.json.decode(payload, type=_Versioned).version
        if version != VERSION:
            return Refusal(
                "invalid", f"cost message version {version}: this daemon reads {VERSION}"
            )
        return msgspec.json.decode(payload, type=CostMessage)
    except RecursionError:
        return Refusal("too_deep", "cost message: JSON is nested too deeply")
    except msgspec.ValidationError as error:
        return Refusal("invalid", f"cost message: {error}"[:300])
    except ValueError as error:
        return Refusal("malformed", f"cost message: {error}"[:300])


def compose(
    node: str, links: Sequence[LinkView], *, daemon: str, ts: float, valid_seconds: float
) -> CostMessage:
    """The message for one node's links."""
    return CostMessage(
        version=VERSION,
        node=node,
        daemon=daemon,
        ts=ts,
        valid_seconds=valid_seconds,
        levels=LEVELS.tolist(),
        links=list(map(_shared, links, _rounded_figures(links))),
    )


def read_links(message: CostMessage) -> Iterator[LinkView]:
    """The links of a message, as a snapshot holds them."""
    same_levels = message.levels == LEVELS.tolist()
    for link in message.links:
        delays = None
        if (shared := link.packet_delay_seconds) is not None:
            quantiles = np.array(shared.quantiles)
            if same_levels:
                delays = Delays(shared.mean, quantiles, shared.basis)
            elif message.levels[-1] >= 0.999:
                tails = -np.log1p(-np.array(message.levels))
                quantiles = np.interp(-np.log1p(-LEVELS), tails, quantiles)
                delays = Delays(shared.mean, quantiles, shared.basis)
        estimate = LinkEstimate(
            ts=message.ts,
            node=message.node,
            link=link.link,
            peer=link.peer,
            status=link.status,
            delay_seconds=link.delay_seconds,
            cost_seconds=link.cost_seconds,
            utilization=link.utilization,
            loss=link.loss,
            packet_delay_seconds=delays.summary() if delays else PacketDelay(),
            idle_cost_seconds=link.idle_cost_seconds,
            learned=True,
        )
        if estimate.up:
            yield LinkView(estimate, delays)
        else:
            yield LinkView(without_measurements(estimate, estimate.status))


def _shared(link: LinkView, figures: list[Any]) -> SharedLink:
    estimate = link.estimate
    delay, utilization, loss, mean, *quantiles = figures
    delays = link.delays and SharedDelays(mean, link.delays.basis, quantiles)
    # Costs keep every digit: daemons must break ties between paths alike.
    return SharedLink(
        link=estimate.link,
        peer=estimate.peer,
        status=estimate.status,
        cost_seconds=estimate.cost_seconds,
        idle_cost_seconds=estimate.idle_cost_seconds,
        delay_seconds=delay,
        utilization=utilization,
        loss=loss,
        packet_delay_seconds=delays,
    )


def _rounded_figures(links: Sequence[LinkView]) -> list[Any]:
    """The measured figures rounded to four digits, since they make up most of a message."""
    table = np.full((len(links), 4 + len(LEVELS)), np.nan)
    for row, link in zip(table, links, strict=True):
        estimate = link.estimate
        row[:3] = estimate.delay_seconds, estimate.utilization, estimate.loss
        if link.delays is not None:
            row[3], row[4:] = link.delays.mean, link.delays.quantiles
    scale = 10.0 ** (3 - np.floor(np.log10(np.fmax(table, 1e-18))))
    return nullable(np.round(table * scale) / scale)
