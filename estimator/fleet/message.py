"""The cost message. Brokers keep these across upgrades, so every version stays readable."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct, field, structs

from estimator.arrays import Floats, nullable
from estimator.delay.distribution import LEVELS, REPORTED_LEVELS, Delays
from estimator.estimate import (
    WARNINGS,
    Basis,
    ClassEstimate,
    LinkEstimate,
    PacketDelay,
    PropagationBasis,
    Status,
)
from estimator.report import Name, Refusal, UnixSeconds
from estimator.view import LinkView, without_measurements

VERSION = 1
# The distributions of more classes could take a message past the 4 MiB that a daemon accepts.
_MOST_CLASS_DISTRIBUTIONS = 8000

_Cost = Annotated[float, Meta(gt=0, le=1e30)]
_Amount = Annotated[float, Meta(ge=0, le=1e30)]
_Share = Annotated[float, Meta(ge=0, le=1)]
# The figures of a link or a class, and those of a link alone, that are sent with four digits.
_OF_BOTH = ("delay_seconds", "utilization", "loss")
_OF_LINKS = (
    *_OF_BOTH,
    "propagation_seconds",
    "hidden_delay_seconds",
    "marginal_delay_seconds",
    "hidden_loss",
    "jitter_seconds",
    "usual_delay_seconds",
    "throughput_bps",
)
_SHARES = ("utilization", "loss", "hidden_loss")

# It is called with a link's node and name, and what went wrong.
OnFailure = Callable[[str, str, Exception], None]


class SharedDelays(Struct, frozen=True, gc=False):
    mean: _Amount
    basis: Basis
    quantiles: list[_Amount]


class SharedClass(Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    name: Name = field(name="class")
    delay_seconds: _Amount | None = None
    utilization: _Share | None = None
    loss: _Share | None = None
    packet_delay_seconds: SharedDelays | None = None
    overloaded: bool = False


class SharedLink(Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    link: Name
    peer: Name | None = None
    status: Status
    cost_seconds: _Cost | None = None
    idle_cost_seconds: _Cost | None = None
    delay_seconds: _Amount | None = None
    utilization: _Share | None = None
    loss: _Share | None = None
    packet_delay_seconds: SharedDelays | None = None
    warnings: tuple[str, ...] = ()
    propagation_seconds: _Amount | None = None
    propagation_basis: PropagationBasis = "unknown"
    hidden_delay_seconds: _Amount | None = None
    classes: tuple[SharedClass, ...] = ()
    marginal_delay_seconds: _Amount | None = None
    hidden_loss: _Share | None = None
    jitter_seconds: _Amount | None = None
    usual_delay_seconds: _Amount | None = None
    throughput_bps: _Amount | None = None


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
            self._check_delays(link.packet_delay_seconds)
            for each in link.classes:
                self._check_delays(each.packet_delay_seconds)
            if len({each.name for each in link.classes}) < len(link.classes):
                raise ValueError("a class is given twice")

    def _check_delays(self, delays: SharedDelays | None) -> None:
        if delays is not None:
            quantiles = delays.quantiles
            if len(quantiles) != len(self.levels) or quantiles != sorted(quantiles):
                raise ValueError("a link or class needs one quantile per level, in order")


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
    node: str,
    links: Sequence[LinkView],
    *,
    daemon: str,
    ts: float,
    valid_seconds: float,
    on_failure: OnFailure | None = None,
) -> CostMessage:
    """The message for one node's links. `on_failure` hears of each that goes without figures."""
    if sum(len(link.estimate.classes) for link in links) > _MOST_CLASS_DISTRIBUTIONS:
        links = [structs.replace(link, class_delays=None) for link in links]
    return CostMessage(
        version=VERSION,
        node=node,
        daemon=daemon,
        ts=ts,
        valid_seconds=valid_seconds,
        levels=LEVELS.tolist(),
        links=_shared_links(links, on_failure),
    )


def read_links(message: CostMessage) -> Iterator[LinkView]:
    """The links of a message, as a snapshot holds them."""
    levels = None if message.levels == LEVELS.tolist() else np.array(message.levels)
    for link in message.links:
        delays = _read_delays(link.packet_delay_seconds, levels)
        class_delays = {
            each.name: found
            for each in link.classes
            if (found := _read_delays(each.packet_delay_seconds, levels))
        }
        estimate = LinkEstimate(
            ts=message.ts,
            node=message.node,
            link=link.link,
            peer=link.peer,
            status=link.status,
            cost_seconds=link.cost_seconds,
            packet_delay_seconds=delays.summary() if delays else PacketDelay(),
            idle_cost_seconds=link.idle_cost_seconds,
            learned=True,
            # A later release may have reasons that this one cannot explain.
            warnings=tuple(filter(WARNINGS.__contains__, dict.fromkeys(link.warnings))),
            propagation_basis=link.propagation_basis,
            classes=tuple(_read_class(each, class_delays.get(each.name)) for each in link.classes),
            **{name: getattr(link, name) for name in _OF_LINKS},
        )
        if estimate.up:
            yield LinkView(estimate, delays, class_delays=class_delays or None)
        else:
            yield LinkView(without_measurements(estimate, estimate.status))


def _read_delays(shared: SharedDelays | None, levels: Floats | None) -> Delays | None:
    """`levels` is None if the sender uses this release's. Other levels must reach 99.9%."""
    if shared is None or (levels is not None and levels[-1] < REPORTED_LEVELS[-1]):
        return None
    quantiles = np.array(shared.quantiles)
    if levels is not None:
        quantiles = np.interp(-np.log1p(-LEVELS), -np.log1p(-levels), quantiles)
    return Delays(shared.mean, quantiles, shared.basis)


def _read_class(shared: SharedClass, delays: Delays | None) -> ClassEstimate:
    return ClassEstimate(
        name=shared.name,
        utilization=shared.utilization,
        loss=shared.loss,
        delay_seconds=shared.delay_seconds,
        packet_delay_seconds=delays.summary() if delays else PacketDelay(),
        overloaded=shared.overloaded,
    )


def _shared_links(links: Sequence[LinkView], on_failure: OnFailure | None) -> list[SharedLink]:
    """A link whose figures cannot be sent goes without them, so that the others still arrive."""
    try:
        figures = _rounded([(link.estimate, link.delays) for link in links], _OF_LINKS)
        return list(map(_shared_link, links, figures))
    except Exception as error:
        if len(links) > 1:
            return [shared for link in links for shared in _shared_links([link], on_failure)]
        estimate = links[0].estimate
        if on_failure:
            on_failure(estimate.node, estimate.link, error)
        bare = without_measurements(estimate, estimate.status)
        return [_shared_link(LinkView(structs.replace(bare, warnings=("estimate_failed",))), {})]


def _shared_link(link: LinkView, figures: dict[str, Any]) -> SharedLink:
    estimate = link.estimate
    # Costs keep every digit, because all daemons must break ties between paths in the same way.
    return SharedLink(
        link=estimate.link,
        peer=estimate.peer,
        status=estimate.status,
        cost_seconds=estimate.cost_seconds,
        idle_cost_seconds=estimate.idle_cost_seconds,
        warnings=estimate.warnings,
        propagation_basis=estimate.propagation_basis,
        classes=_shared_classes(link) if estimate.classes else (),
        **figures,
    )


def _shared_classes(link: LinkView) -> tuple[SharedClass, ...]:
    classes, delays = link.estimate.classes, link.class_delays or {}
    rounded = _rounded([(each, delays.get(each.name)) for each in classes], _OF_BOTH)
    return tuple(
        SharedClass(name=each.name, overloaded=each.overloaded, **figures)
        for each, figures in zip(classes, rounded, strict=True)
    )


def _rounded(
    items: Sequence[tuple[LinkEstimate | ClassEstimate, Delays | None]], names: Sequence[str]
) -> Iterator[dict[str, Any]]:
    """These figures and the delays, to four digits to keep messages short.

    It raises `ValueError` for a figure over which other daemons would refuse the whole message.
    """
    count, read = len(names), attrgetter(*names)
    table = np.empty((len(items), count + 1 + len(LEVELS)))
    if items:
        table[:, :count] = [read(each) for each, _ in items]
        table[:, count] = [delays.mean if delays else 0 for _, delays in items]
        table[:, count + 1 :] = [delays.quantiles if delays else LEVELS for _, delays in items]
    scale = 10.0 ** (3 - np.floor(np.log10(np.clip(np.fmax(table, 0), 1e-18, 1e30))))
    table = np.rint(table * scale) / scale
    shares = table[:, [place for place, name in enumerate(names) if name in _SHARES]]
    in_order = (np.diff(table[:, count + 1 :]) >= 0).all() and (table[:, count] >= 0).all()
    if (table < 0).any() or (table > 1e30).any() or (shares > 1).any() or not in_order:
        raise ValueError("a figure is out of range, or quantiles are out of order")
    for row, (_, delays) in zip(nullable(table), items, strict=True):
        shared = delays and SharedDelays(row[count], delays.basis, row[count + 1 :])
        yield dict(zip(names, row, strict=False), packet_delay_seconds=shared)
