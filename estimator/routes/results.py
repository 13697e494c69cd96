"""Answers to route queries. These encode to the JSON of the public interface."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from estimator.estimate import PacketDelay, PropagationBasis

MAX_ALTERNATIVES = 8

RouteBy = Literal["cost", "p99"]
Alternatives = Annotated[int, Meta(ge=0, le=MAX_ALTERNATIVES)]


class Path(Struct, frozen=True, kw_only=True):
    """One path with its figures. `Route` describes the fields."""

    path: tuple[str, ...] = ()
    links: tuple[str, ...] = ()
    status: Literal["ok", "overloaded", "stale"] | None = None
    cost_seconds: float | None = None
    delay_seconds: float | None = None
    loss: float | None = None
    packet_delay_seconds: PacketDelay = PacketDelay()
    propagation_basis: PropagationBasis | None = None


class Route(Path, frozen=True, kw_only=True):
    """The best path between two nodes. What is unknown is None.

    Attributes
    ----------
    reachable : bool
    path, links : tuple of str
        The names of the nodes on the way, and of the links between them.
    status : {"ok", "overloaded", "stale"}
        The worst status of those links.
    cost_seconds, delay_seconds : float
        The sums over the links.
    loss : float
        The share of packets lost on the way.
    packet_delay_seconds : PacketDelay
        The mean and percentiles of the delay, taking the links as independent.
    propagation_basis : {"unknown", "configured", "measured"}
        The first of these that any link has. With "unknown", the delays leave out the propagation
        of at least one link.
    alternatives : tuple of Path
        Other paths that are nearly as good, if they were asked for.

    Examples
    --------
    >>> from estimator import Engine, decode_reports
    >>> (report,) = decode_reports(b'''{"node": "a", "ts": 1, "links": [{"link": "a-b", "peer": "b",
    ...     "lines": [{"line": "eth0", "rate_bps": 12e6, "queue_packets": 3}]}]}''')
    >>> engine = Engine()
    >>> engine.observe(report)
    >>> route = engine.tick(5).network.route("a", "b")
    >>> route.reachable, route.links, round(route.delay_seconds, 6)
    (True, ('a-b',), 0.0035)
    """

    reachable: bool
    alternatives: tuple[Path, ...] = ()


class Hop(Struct, frozen=True, kw_only=True):
    """The first link of a path, the node that it leads to, and the whole path's cost."""

    next_hop: str
    link: str
    cost_seconds: float


class TableEntry(Hop, frozen=True, kw_only=True):
    """The best first hop to one destination, and others that are nearly as good.

    Each alternative's next hop is nearer the destination than the source is, so none can loop.
    """

    to: str
    alternatives: tuple[Hop, ...] = ()
