"""What an operator can set in the engine. The daemon's config file is read into these."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from estimator.report import Amount, Dispatch, Name, PacketBytes, Seconds

MIN_RATE_BPS = 1e-3

# These defaults mean "not given", which differs from being given the same number. They are told
# apart by identity, so that the settings stay plain numbers for programs that read them.
NO_PROPAGATION = float("0")
_USUAL_WINDOW_SECONDS = float("60")
_USUAL_STALE_SECONDS = float("15")

# A link is stale once it has missed two reports, and its window holds at least ten.
_STALE_PERIODS, _WINDOW_PERIODS = 2.5, 10
# By default a link is forgotten after this many times the silence that makes it stale.
FORGET_AFTER_STALE_TIMES = 20

Duration = Annotated[float, Meta(ge=1e-3, le=1e7)]
Count = Annotated[int, Meta(ge=1)]
Size = Annotated[float, Meta(gt=0, le=1e15)]
EstimateName = Literal["dispatch", "pooled", "pooled_upper", "lines_only"]
ModelChoice = Literal["auto", "independent", "batch", "moving_average", "on_off"]
PolicyName = Literal["damped", "static", "delay", "pooled_upper", "babel", "arpanet"]


class MultipathSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Links of one node that share traffic by multipath, which congestion does not separate.

    Parameters
    ----------
    node : str
    links : tuple of str
        At least two of its links, by their names in reports.

    Examples
    --------
    >>> CostSettings(multipath=(MultipathSettings(node="a", links=("x", "y")),)).multipath[0].links
    ('x', 'y')
    """

    node: Name
    links: Annotated[tuple[Name, ...], Meta(min_length=2)]


class CostSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How delays become routing costs. The keys other than `policy` belong to "damped".

    Parameters
    ----------
    policy : {"damped", "static", "delay", "pooled_upper", "babel", "arpanet"}
        The rule for how many times its idle delay a link costs.
    dead_zone_packets : float
        A queue of up to this many packet times costs nothing.
    wait_floor_seconds : float
        A wait shorter than this costs nothing, however fast the link is.
    max_ratio : float
        The highest cost, as a multiple of the idle cost.
    release_seconds : float
        How long a raised cost is held before a lower one is tried, unless the traffic falls. A
        change that failed is tried again after 4, 8 and then 16 times as long.
    review_seconds : float
        The least time between two decisions. Routers must act on a new cost within about this
        time, or within one interval if that is longer.
    loss_threshold : float
        A path that loses less than this share of its probes costs nothing extra.
    delay_change_ratio, delay_change_seconds : float
        A path's usual delay has changed when it is off by this factor, and by this time.
    recovery_seconds : float
        How long a path must be better before its cost falls. Each relapse makes it four times as
        long.
    multipath : tuple of MultipathSettings
        Groups of links that congestion must not separate, each with its `node` and its `links`.
    dry_run : bool
        Whether no traffic follows the costs. A congested link's cost then stops where its route
        would move.

    Examples
    --------
    >>> Settings(cost=CostSettings(policy="static")).cost.policy
    'static'
    """

    policy: PolicyName = "damped"
    dead_zone_packets: Annotated[float, Meta(ge=0, le=1e9)] = 4.0
    max_ratio: Annotated[float, Meta(ge=1, le=1e6)] = 10.0
    release_seconds: Annotated[float, Meta(ge=1, le=1e7)] = 540.0
    wait_floor_seconds: Seconds = 0.001
    review_seconds: Annotated[float, Meta(ge=0.01, le=3600)] = 1.0
    loss_threshold: Annotated[float, Meta(gt=0, le=1)] = 0.005
    delay_change_ratio: Annotated[float, Meta(ge=1.01, le=1e6)] = 1.3
    delay_change_seconds: Seconds = 0.002
    recovery_seconds: Annotated[float, Meta(ge=0, le=1e7)] = 30.0
    multipath: tuple[MultipathSettings, ...] = ()
    dry_run: bool = False

    def delay_change(self, before: float, after: float) -> int:
        """1 if a path's delay has risen enough to count, -1 if it has fallen enough, or else 0."""
        low, high = sorted((before, after))
        if high <= max(low * self.delay_change_ratio, low + self.delay_change_seconds):
            return 0
        return 1 if after > before else -1


class TrafficSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How traffic models are fitted.

    Parameters
    ----------
    model : {"auto", "independent", "batch", "moving_average", "on_off"}
        The model of every link, or "auto" for the one that fits each link best.
    p99_target_seconds : float
        Headroom is the extra traffic that would take the 99th percentile of delay to this.
    model_choices_per_tick : int
        How many links a tick compares with every model. The others keep theirs.
    always_refit_links : int
        With more links than this, a link whose window has hardly changed keeps its percentiles and
        its headroom for up to half of the window.

    Examples
    --------
    >>> Settings(traffic=TrafficSettings(p99_target_seconds=0.02)).traffic.model
    'auto'
    """

    model: ModelChoice = "auto"
    p99_target_seconds: Annotated[float, Meta(gt=0, le=1e6)] = 0.1
    model_choices_per_tick: Annotated[int, Meta(ge=1)] = 256
    always_refit_links: Annotated[int, Meta(ge=0)] = 2000


class ShareSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """For which nodes the engine keeps shares.

    Parameters
    ----------
    nodes : tuple of str, optional
        The default is all of the engine's own nodes in a network of up to 100 nodes, and none in a
        larger one. An empty tuple keeps none.

    Examples
    --------
    >>> Settings(shares=ShareSettings(nodes=("lon",))).shares.nodes
    ('lon',)
    """

    nodes: Annotated[tuple[Name, ...], Meta(max_length=100)] | None = None


class ClassSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Static facts about one queue of a scheduler. A report's own value wins over each of them.

    Parameters
    ----------
    queue : str
        The queue's name on the device.
    name : str, optional
        The name of its class in estimates, metrics and queries. The default is `queue`.
    priority, share, ceiling_bps, flow_queueing, limit_packets, limit_bytes : optional
        As in `QueueState`.

    Examples
    --------
    >>> Settings(classes=(ClassSettings(queue="1:10", name="voice"),)).classes[0].name
    'voice'
    """

    queue: Name
    name: Name | None = None
    priority: Annotated[int, Meta(ge=0, le=2**32)] | None = None
    share: Size | None = None
    ceiling_bps: Size | None = None
    flow_queueing: bool | None = None
    limit_packets: Size | None = None
    limit_bytes: Size | None = None


class LineSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Static facts about one line. A report's own value wins over each of them.

    Parameters
    ----------
    line : str
        The line's name in reports.
    rate_bps, limit_packets, limit_bytes, overhead_bytes : float, optional
        As in `LineState`.

    Examples
    --------
    >>> LineSettings(line="eth0", rate_bps=1e9).rate_bps
    1000000000.0
    """

    line: Name
    rate_bps: Annotated[float, Meta(ge=MIN_RATE_BPS, le=1e15)] | None = None
    limit_packets: Size | None = None
    limit_bytes: Size | None = None
    overhead_bytes: Amount | None = None


class LinkSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Static facts about one link. A report's own value wins over each of them.

    Parameters
    ----------
    node, link : str
        The link's names in reports.
    peer, dispatch, dispatch_seconds, propagation_seconds, packet_bytes : optional
        As in `LinkState`.
    model, p99_target_seconds : optional
        As in `TrafficSettings`, for this link alone.
    lines : tuple of LineSettings
        Static facts about its lines.
    classes : tuple of ClassSettings
        Static facts about its queues. They win over those in `Settings.classes`.

    Examples
    --------
    >>> link = LinkSettings(node="lon", link="lon-par", peer="par", propagation_seconds=0.004)
    >>> Settings(links=(link,)).links[0].peer
    'par'
    """

    node: Name
    link: Name
    peer: Name | None = None
    dispatch: Dispatch = "shortest"
    dispatch_seconds: Seconds = 0.0
    propagation_seconds: Seconds = NO_PROPAGATION
    packet_bytes: PacketBytes | None = None
    model: ModelChoice | None = None
    p99_target_seconds: Size | None = None
    lines: tuple[LineSettings, ...] = ()
    classes: tuple[ClassSettings, ...] = ()


class Limits(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The most that the engine takes. Input beyond a limit is refused.

    Parameters
    ----------
    nodes, links, links_per_node, lines_per_link, queues_per_line : int
        The most of each.
    name_characters : int
        The length of any name.
    line_samples_per_node_second : int
        How many samples of lines one node may send each second.
    samples_per_window : int
        How many samples of one link are kept. Older ones leave the window early.

    Examples
    --------
    >>> Settings(limits=Limits(nodes=100)).limits.lines_per_link
    128
    """

    nodes: Count = 20_000
    links: Count = 200_000
    links_per_node: Count = 10_000
    lines_per_link: Count = 128
    name_characters: Count = 256
    line_samples_per_node_second: Count = 100_000
    samples_per_window: Count = 20_000
    queues_per_line: Count = 64


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """All the settings of an `Engine`.

    Parameters
    ----------
    interval_seconds : float
        The time between two ticks, over which delay, load and loss are averaged.
    window_seconds : float
        The time that distributions cover. If it is not given, it is 60 seconds or ten of a link's
        reporting periods, whichever is longer.
    stale_after_seconds : float
        A link that has been silent for this long is stale. If it is not given, it is 15 seconds or
        two and a half reporting periods, whichever is longer.
    forget_after_seconds : float, optional
        A link that has been silent for this long is forgotten. The default is twenty times
        `stale_after_seconds`.
    estimate : {"dispatch", "pooled", "pooled_upper", "lines_only"}
        The formula behind `delay_seconds`.
    cost : CostSettings
    traffic : TrafficSettings
    shares : ShareSettings
    limits : Limits
    links : tuple of LinkSettings
    classes : tuple of ClassSettings
        Static facts about the queues of these names, on every link.

    Examples
    --------
    >>> Settings(interval_seconds=1).silence_limit_seconds
    300.0
    """

    interval_seconds: Duration = 5.0
    window_seconds: Duration = _USUAL_WINDOW_SECONDS
    stale_after_seconds: Duration = _USUAL_STALE_SECONDS
    forget_after_seconds: Duration | None = None
    estimate: EstimateName = "dispatch"
    cost: CostSettings = field(default_factory=CostSettings)
    traffic: TrafficSettings = field(default_factory=TrafficSettings)
    shares: ShareSettings = field(default_factory=ShareSettings)
    limits: Limits = field(default_factory=Limits)
    links: tuple[LinkSettings, ...] = ()
    classes: tuple[ClassSettings, ...] = ()

    def __post_init__(self) -> None:
        if self.silence_limit_seconds < self.stale_after_seconds:
            raise ValueError("forget_after_seconds must not be less than stale_after_seconds")
        seen = set()
        for link in self.links:
            if (link.node, link.link) in seen:
                raise ValueError(f"link {link.link!r} of node {link.node!r} is given twice")
            seen.add((link.node, link.link))

    @property
    def silence_limit_seconds(self) -> float:
        """How long a silent link is remembered: by default, twenty times `stale_after_seconds`."""
        return self.forget_after_seconds or FORGET_AFTER_STALE_TIMES * self.stale_after_seconds

    def window_for(self, period_seconds: float) -> float:
        """The window, in seconds, of a link that reports at this period."""
        if self.window_seconds is not _USUAL_WINDOW_SECONDS:
            return self.window_seconds
        return max(self.window_seconds, _WINDOW_PERIODS * period_seconds)

    def stale_after_for(self, period_seconds: float) -> float:
        """The seconds of silence after which a link that reports at this period is stale."""
        if self.stale_after_seconds is not _USUAL_STALE_SECONDS:
            return self.stale_after_seconds
        return max(self.stale_after_seconds, _STALE_PERIODS * period_seconds)
