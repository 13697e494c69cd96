"""The queues of a line that has a scheduler."""

from typing import Annotated

from msgspec import Meta, Struct

from estimator.report.fields import Amount, Counter, Name, Seconds


class QueueState(Struct, kw_only=True, omit_defaults=True, gc=False):
    """One queue of a line's scheduler at one instant. Only `queue` is required.

    Parameters
    ----------
    queue : str
        The queue's name on the device, which is also the name of its class.
    queue_packets, queue_bytes, mean_queue_packets, mean_queue_bytes : float
        Its backlog, as for a line.
    limit_packets, limit_bytes : float
        The size of its buffer.
    tx_packets, tx_bytes, drops : int
        Its counters.
    priority : int
        Queues with a lower number are served first. Queues with equal numbers share the line.
    share : float
        Its weight among the queues of its priority.
    assured_bps : float
        The rate that it gets whatever its priority, in bits per second.
    ceiling_bps : float
        The most that it may send, in bits per second, even when the line is otherwise idle.
    flow_ceiling_bps : float
        The most that any one of its flows may send, in bits per second.
    flow_queueing : bool
        Whether each flow has a queue of its own inside it, as under fq_codel.
    sparse_first : bool
        Under flow queueing, whether a flow without a backlog goes first. The default is true.
    active_flows : float
        Under flow queueing, the number of flows that have a backlog now.
    mean_delay_seconds : float
        The device's own moving average of how long this queue's packets waited.

    Examples
    --------
    >>> QueueState(queue="voice", priority=0, queue_packets=1).queue
    'voice'
    """

    queue: Name
    queue_packets: Amount | None = None
    queue_bytes: Amount | None = None
    mean_queue_packets: Amount | None = None
    mean_queue_bytes: Amount | None = None
    limit_packets: Amount | None = None
    limit_bytes: Amount | None = None
    tx_packets: Counter | None = None
    tx_bytes: Counter | None = None
    drops: Counter | None = None
    priority: Annotated[int, Meta(ge=0, le=2**32)] | None = None
    share: Amount | None = None
    ceiling_bps: Amount | None = None
    flow_queueing: bool | None = None
    mean_delay_seconds: Seconds | None = None
    assured_bps: Amount | None = None
    flow_ceiling_bps: Amount | None = None
    active_flows: Amount | None = None
    sparse_first: bool | None = None
