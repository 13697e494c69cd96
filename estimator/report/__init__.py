"""The state report: what a node says about its links at one instant.

These types are the one definition of what is valid, for JSON on the wire and for Python alike.
"""

from msgspec import Struct

from estimator.report.fields import (
    Amount,
    Counter,
    Dispatch,
    Name,
    PacketBytes,
    Rate,
    Seconds,
    Timestamp,
    UnixSeconds,
)
from estimator.report.probes import MAX_PROBES_PER_REPORT, Probe, Probes
from estimator.report.queues import QueueState
from estimator.report.refusal import Reason, Refusal, RefusedError, quoted

__all__ = [
    "MAX_PROBES_PER_REPORT",
    "Amount",
    "Counter",
    "Dispatch",
    "LineState",
    "LinkState",
    "Name",
    "PacketBytes",
    "PartialReport",
    "Probe",
    "Probes",
    "QueueState",
    "Reason",
    "Refusal",
    "RefusedError",
    "Report",
    "Seconds",
    "UnixSeconds",
    "quoted",
]


class LineState(Struct, kw_only=True, omit_defaults=True, gc=False):
    """One line of a link at one instant. Only `line` is required.

    Parameters
    ----------
    line : str
        A name that is unique in the link.
    rate_bps : float
        The line's speed in bits per second. If it is absent, 0 or -1, the settings give it.
    achieved_bps : float
        What the line really sends while it has a backlog, if that is less than `rate_bps`.
    queue_packets, queue_bytes : float
        The backlog now, with the packet that is being sent. Without both, it is modelled.
    mean_queue_packets, mean_queue_bytes : float
        An average backlog, for hardware that cannot give an instant's.
    remaining_seconds : float
        What is left of the packet that is being sent. The default is half its time.
    limit_packets, limit_bytes : float
        The size of the buffer. The default is unlimited.
    tx_packets, tx_bytes, drops : int
        Counters, which may wrap at 2**32 or 2**64 and may be reset.
    up : bool
        The default is true.
    overhead_bytes : float
        The bytes per packet that use the line's rate and that its counters leave out.
    queues : list of QueueState
        The queues of the line's scheduler.

    Examples
    --------
    >>> LineState(line="eth0", rate_bps=10e6, queue_packets=3).queue_packets
    3
    """

    line: Name
    rate_bps: Rate | None = None
    achieved_bps: Amount | None = None
    queue_packets: Amount | None = None
    queue_bytes: Amount | None = None
    mean_queue_packets: Amount | None = None
    mean_queue_bytes: Amount | None = None
    remaining_seconds: Seconds | None = None
    limit_packets: Amount | None = None
    limit_bytes: Amount | None = None
    tx_packets: Counter | None = None
    tx_bytes: Counter | None = None
    drops: Counter | None = None
    up: bool | None = None
    overhead_bytes: Amount | None = None
    queues: list[QueueState] | None = None


class LinkState(Struct, kw_only=True, omit_defaults=True, gc=False):
    """One direction of a bundle of lines at one instant. `link` and `lines` are required.

    Parameters
    ----------
    link : str
        A name that is unique on the node.
    peer : str
        The node at the far end. A link without one is estimated, but carries no route.
    controller_packets : float
        The packets that have not yet been handed to a line.
    dispatch : {"shortest", "hash"}
        Whether a packet goes to the line that would finish it first, or to its flow's line.
    dispatch_seconds : float
        The controller's time per packet.
    propagation_seconds : float
        The fixed one-way delay.
    packet_bytes : float
        The mean packet size. The default is the measured size, or else 1500.
    lines : list of LineState
        An empty list means that the link is down.
    probes : Probes
        What probes of the far end have found.

    Examples
    --------
    >>> link = LinkState(link="lon-par", peer="par", lines=[LineState(line="eth0", rate_bps=1e9)])
    >>> link.lines[0].rate_bps
    1000000000.0
    """

    link: Name
    peer: Name | None = None
    controller_packets: Amount | None = None
    dispatch: Dispatch | None = None
    dispatch_seconds: Seconds | None = None
    propagation_seconds: Seconds | None = None
    packet_bytes: PacketBytes | None = None
    lines: list[LineState]
    probes: Probes | None = None


class Report(Struct, kw_only=True, omit_defaults=True, gc=False):
    """What one node says about its links at one instant.

    Parameters
    ----------
    node : str
        The sender's name.
    ts : float, optional
        Unix seconds on the node's clock. The default is the time of receipt. A value over 1e11 is
        read as milliseconds, microseconds or nanoseconds, by its size.
    links : list of LinkState
        It may be empty, as a heartbeat.

    Examples
    --------
    >>> import msgspec
    >>> msgspec.json.encode(Report(node="lon", ts=5, links=[]))
    b'{"node":"lon","ts":5,"links":[]}'
    """

    node: Name
    ts: Timestamp | None = None
    links: list[LinkState]


class PartialReport(Report, kw_only=True, omit_defaults=True, gc=False):
    """The valid links of a report that also had an invalid one."""

    refusal: Refusal
