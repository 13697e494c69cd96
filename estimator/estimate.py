"""What the engine says about a link. These encode to the JSON of the public interface."""

from typing import Literal, NamedTuple

from msgspec import Struct, field

from estimator.report import Dispatch

Status = Literal["ok", "overloaded", "stale", "down"]
Basis = Literal["measured", "modelled"]
PropagationBasis = Literal["configured", "measured", "unknown"]

# Each reason for a warning, with what it means and what the operator can do about it.
WARNINGS = {
    "rate_suspect": "The line sends more than its rate, or the rate is a placeholder. Set the true"
    " rate_bps in the config, or read ifHighSpeed instead of ifSpeed. If the line counts no"
    " bytes, set packet_bytes.",
    "queue_suspect": "The queue depth contradicts the counters, so it is not used. Stop sending"
    " it, or read another gauge.",
    "counters_suspect": "The counters contradict each other, or can wrap between two readings."
    " Read the 64-bit counters, or poll more often.",
    "counters_slow": "The device renews its counters less often than they are read, so changes show"
    " late. Shorten its cache time, or poll less often.",
    "hidden_delay": "Probes meet more delay than is usual on this path, and the local queue does"
    " not explain it. Shape the link to just under the rate of the modem, radio or tunnel behind"
    " it.",
    "hidden_loss": "Probes are lost past the local queue. Check the circuit and the far end.",
    "direction_unknown": "The probes cannot tell in which direction the hidden delay or loss lies,"
    " so all of it is counted here. Run the agent or a stateful STAMP reflector at the far end,"
    " and keep its clock steady.",
    "peer_unknown": "No node has the peer's name, and one has nearly that name, so no route goes on"
    " from this link. Give the peer the node's exact name.",
    "path_changed": "The path has become longer, so its new delay is now taken as usual. Ask the"
    " carrier whether the circuit was rerouted.",
    "probes_unsent": "The host refuses to send the probes, so the link counts as losing everything"
    " unless another target answers. The agent's log gives the reason.",
    "probe_unresolved": "The name that is to be probed has no address, so no probes are sent to it."
    " Correct the name, or check the host's resolver.",
    "estimate_failed": "The link's figures could not be worked out, so they are unknown and its"
    " cost does not fall. This is a bug in linkdelay. Please report it, with the traceback from"
    " the log.",
}


class Estimates(Struct, frozen=True, gc=False):
    """The delay of one more packet, in seconds, by each method."""

    dispatch: float | None = None
    pooled: float | None = None
    pooled_upper: float | None = None
    lines_only: float | None = None


class Percentiles(Struct, frozen=True, gc=False):
    """The mean of a distribution, and its 50th, 90th, 99th and 99.9th percentiles."""

    mean: float | None = None
    p50: float | None = None
    p90: float | None = None
    p99: float | None = None
    p999: float | None = None


class PacketDelay(Percentiles, frozen=True, gc=False):
    basis: Basis | None = None


class QueuePackets(Percentiles, frozen=True, gc=False):
    model: str | None = None
    # How far the model's distribution is from the samples': 0 is a perfect fit, 1 the worst.
    fit_error: float | None = None


class ClassEstimate(Struct, frozen=True, kw_only=True, gc=False):
    """The figures of one class of traffic on a link. What is unknown is None.

    Attributes
    ----------
    name : str
        The class's name. In JSON the field is called `class`.
    utilization : float
        The share of the link's rate that this class uses.
    loss, delay_seconds, packet_delay_seconds, headroom_bps
        As in `LinkEstimate`, for the packets of this class.
    overloaded : bool
        Whether this class is offered more than the scheduler lets it send.

    Examples
    --------
    >>> import msgspec
    >>> msgspec.to_builtins(ClassEstimate(name="voice", loss=0.0))["class"]
    'voice'
    """

    name: str = field(name="class")
    utilization: float | None = None
    loss: float | None = None
    delay_seconds: float | None = None
    packet_delay_seconds: PacketDelay = PacketDelay()
    headroom_bps: float | None = None
    overloaded: bool = False


class LinkEstimate(Struct, frozen=True, kw_only=True, gc=False):
    """One link's figures at one tick. What is unknown is None.

    Attributes
    ----------
    ts : float
        The end of the interval, in Unix seconds.
    node, link, peer : str
        The link's node, its name there, and the node at its far end.
    status : {"ok", "overloaded", "stale", "down"}
    delay_seconds : float
        The mean delay over the interval of one more packet, propagation included.
    cost_seconds, idle_cost_seconds : float
        The damped value that routing uses, and what that is without any queue.
    utilization, loss : float
        The shares, from 0 to 1, of the rate that was used and of the packets that were lost.
    estimates : Estimates
        The wait and the sending time of one more packet in seconds, by four formulas.
    packet_delay_seconds : PacketDelay
        The mean and the percentiles of the delay that carried packets met over the window.
    queue_packets : QueuePackets
        The mean and the percentiles of the backlog.
    headroom_bps : float
        The extra traffic that would take the 99th percentile of delay to its target.
    learned : bool
        Whether another daemon worked this out.
    warnings : tuple of str
        The reasons for which readings are suspect, and what probes have found.
    propagation_seconds : float
        The fixed one-way delay. While it is unknown, the delays are of the local queue only.
    propagation_basis : {"configured", "measured", "unknown"}
    hidden_delay_seconds : float
        The part of `delay_seconds` that probes meet in queues past the local one.
    classes : tuple of ClassEstimate
        The figures of each class, if the link has several queues or flow queueing.
    marginal_delay_seconds : float
        What one more packet adds to the total delay of all the link's packets, with loss priced in.
    throughput_bps, throughput_pps : float
        What the link sent over the interval, by its counters. The bits include `overhead_bytes`.
    jitter_seconds : float
        The 90th less the 10th percentile of the delay that probes meet past the local queue.
    usual_delay_seconds : float
        The median one-way delay past the local queue, propagation included.
    hidden_loss : float
        The share of packets that is lost past the local queue.
    loss_probes : int
        The number of probes on which `hidden_loss` rests.

    Examples
    --------
    >>> from estimator import Engine, decode_reports
    >>> (report,) = decode_reports(b'''{"node": "a", "ts": 1, "links": [{"link": "a-b", "peer": "b",
    ...     "lines": [{"line": "eth0", "rate_bps": 12e6, "queue_packets": 3}]}]}''')
    >>> engine = Engine()
    >>> engine.observe(report)
    >>> estimate = engine.tick(5).link("a", "a-b")
    >>> estimate.status, round(estimate.delay_seconds, 6), estimate.loss
    ('ok', 0.0035, None)
    """

    ts: float
    node: str
    link: str
    peer: str | None
    status: Status
    delay_seconds: float | None = None
    cost_seconds: float | None = None
    utilization: float | None = None
    loss: float | None = None
    estimates: Estimates = Estimates()
    packet_delay_seconds: PacketDelay = PacketDelay()
    queue_packets: QueuePackets = QueuePackets()
    headroom_bps: float | None = None
    idle_cost_seconds: float | None = None
    learned: bool = False
    warnings: tuple[str, ...] = ()
    propagation_seconds: float | None = None
    propagation_basis: PropagationBasis = "unknown"
    hidden_delay_seconds: float | None = None
    classes: tuple[ClassEstimate, ...] = ()
    marginal_delay_seconds: float | None = None
    throughput_bps: float | None = None
    throughput_pps: float | None = None
    jitter_seconds: float | None = None
    usual_delay_seconds: float | None = None
    hidden_loss: float | None = None
    loss_probes: int | None = None

    @property
    def up(self) -> bool:
        """Whether the link is reporting and has a line that is up."""
        return self.status in ("ok", "overloaded")

    @property
    def local_delay_seconds(self) -> float | None:
        """The part of `delay_seconds` that is spent in the local queue and in being sent."""
        if self.delay_seconds is None:
            return None
        beyond = (self.propagation_seconds or 0) + (self.hidden_delay_seconds or 0)
        return max(self.delay_seconds - beyond, 0)


class LineEstimate(Struct, frozen=True, kw_only=True):
    """One line's averages over the interval."""

    line: str
    up: bool
    rate_bps: float | None
    # What the figures are worked out with, if the line's latest report said that it falls short.
    achieved_bps: float | None = None
    utilization: float | None
    queue_packets: float | None
    limit_packets: float | None


class Tail(Struct, frozen=True):
    """A distribution: the probability of more than `values[i]` is `exceeded[i]`."""

    values: list[float]
    exceeded: list[float]


class Tails(Struct, frozen=True, kw_only=True):
    measured: Tail | None = None
    modelled: Tail | None = None


class Distributions(Struct, frozen=True, kw_only=True):
    packet_delay_seconds: Tails = Tails()
    queue_packets: Tails = Tails()


class LinkDetail(LinkEstimate, frozen=True, kw_only=True, gc=False):
    """A `LinkEstimate` with the link's lines and its full distributions.

    Attributes
    ----------
    add_bps : float
        The extra traffic, in bits per second, with which the figures are predicted.
    dispatch : {"shortest", "hash"}
    rate_bps, packet_bytes : float
        The summed rate of the lines that are up, and the mean packet size.
    lines : tuple of LineEstimate
        Each line's rate, load and mean backlog.
    distributions : Distributions
        The measured and the modelled tails of the packet delay and of the backlog.
    model_parameters : dict
        The load, dispersion and burst size of the fitted model.
    similar_node : str
        With the warning `peer_unknown`, the node whose name is nearly the peer's.

    Examples
    --------
    >>> from estimator import Engine, decode_reports
    >>> (report,) = decode_reports(b'''{"node": "a", "ts": 1, "links": [{"link": "a-b", "peer": "b",
    ...     "lines": [{"line": "eth0", "rate_bps": 12e6, "queue_packets": 3}]}]}''')
    >>> engine = Engine()
    >>> engine.observe(report)
    >>> engine.tick(5).detail("a", "a-b").lines[0].queue_packets
    3.0
    """

    add_bps: float = 0.0
    dispatch: Dispatch | None = None
    rate_bps: float | None = None
    packet_bytes: float | None = None
    lines: tuple[LineEstimate, ...] = ()
    distributions: Distributions = Distributions()
    model_parameters: dict[str, float] | None = None
    similar_node: str | None = None


class WindowSamples(Struct, frozen=True, kw_only=True):
    """The window's samples, oldest first."""

    age_seconds: list[float]
    backlog_packets: list[float | None]
    backlog_seconds: list[float | None]


class Explanation(Struct, frozen=True, kw_only=True):
    """Why a link's cost is what it is. A learned link has no samples and no cost state here.

    Attributes
    ----------
    link : LinkDetail
    chosen_estimate : str
        The formula behind `delay_seconds`.
    silent_seconds : float
        The time since the link last reported.
    samples : WindowSamples
        The backlog in each sample of the window.
    cost_policy : str
    damping : dict
        The cost policy's variables, by name.
    cost_state : str
        The state that the cost policy has the link in.
    cost_change_seconds : float
        The time until that state ends by itself, if the traffic stays as it is.
    cost_reason : str
        Why the cost is what it is, as a sentence.

    Examples
    --------
    >>> from estimator import Engine, decode_reports
    >>> (report,) = decode_reports(b'''{"node": "a", "ts": 1, "links": [{"link": "a-b", "peer": "b",
    ...     "lines": [{"line": "eth0", "rate_bps": 12e6, "queue_packets": 3}]}]}''')
    >>> engine = Engine()
    >>> engine.observe(report)
    >>> engine.tick(5).explain("a", "a-b").silent_seconds
    4.0
    """

    link: LinkDetail
    chosen_estimate: str
    silent_seconds: float | None = None
    samples: WindowSamples | None = None
    cost_policy: str | None = None
    damping: dict[str, float | None] | None = None
    cost_state: str | None = None
    cost_change_seconds: float | None = None
    cost_reason: str | None = None


class LinkFailure(NamedTuple):
    """A link with the warning `estimate_failed`. Only the first tick of a run has the traceback.

    A failure of the shares, which leaves every link its figures, has empty names.
    """

    node: str
    link: str
    traceback: str | None


class UnknownNameError(LookupError):
    """No node, link or class has the name that was asked for.

    Examples
    --------
    >>> from estimator import Engine
    >>> Engine().tick(5).link("a", "a-b")
    Traceback (most recent call last):
    estimator.estimate.UnknownNameError: unknown link 'a-b' of node 'a'
    """
