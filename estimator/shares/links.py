"""What a link's estimate means for its share. Every daemon draws the same from the same figures."""

from estimator.estimate import LinkEstimate
from estimator.marginal import LOSS_SECONDS

# A link is lossy from this loss on, unless a queue explains it.
LOSSY = 0.05
# A link is full from this utilization on.
FULL = 0.9
# A local queue can explain loss from a delay of this many packet times on, and a hidden one from
# this much delay above the path's usual.
_QUEUED_PACKETS, _QUEUED_SECONDS = 2.0, 0.01
# What a link weighs of which nothing at all is known.
_UNKNOWN_SECONDS = 1e-3


def is_sound(link: LinkEstimate) -> bool:
    """Whether the link is up, and does not lose packets to a fault.

    The loss of a queue that overflows is no fault. It is in the marginal delay, and ends when some
    of the traffic has moved.
    """
    if not link.up or "probes_unsent" in link.warnings or "estimate_failed" in link.warnings:
        return False
    if (link.loss or 0) < LOSSY or _has_hidden_queue(link):
        return True
    if (link.hidden_loss or 0) >= LOSSY:
        return False
    sending = (link.idle_cost_seconds or 0) - (link.propagation_seconds or 0)
    return is_full(link) or (link.local_delay_seconds or 0) > _QUEUED_PACKETS * sending > 0


def _has_hidden_queue(link: LinkEstimate) -> bool:
    """A queue that comes in bursts can drop much before it is sure enough for the warning."""
    beyond = (link.propagation_seconds or 0) + (link.hidden_delay_seconds or 0)
    unusual = beyond - (link.usual_delay_seconds or beyond)
    return "hidden_delay" in link.warnings or unusual > _QUEUED_SECONDS + (link.jitter_seconds or 0)


def is_full(link: LinkEstimate) -> bool:
    """Whether the link, or something behind it, has no room for more traffic."""
    return (
        link.status == "overloaded"
        or (link.utilization or 0) >= FULL
        or "hidden_delay" in link.warnings
    )


def believed_rate(link: LinkEstimate, rate_bps: float) -> float:
    """The rate, or 0 if it may be a placeholder, as on a link without a utilization."""
    return 0.0 if link.utilization is None else rate_bps


def idle_seconds(link: LinkEstimate) -> float:
    return link.idle_cost_seconds or link.cost_seconds or _UNKNOWN_SECONDS


def weight_seconds(link: LinkEstimate) -> float:
    """The link's marginal delay, and at least its idle cost.

    A link that carries only pings would otherwise look quicker than one that carries the data.
    """
    marginal = link.marginal_delay_seconds
    if marginal is None and link.delay_seconds is None:
        marginal = link.cost_seconds or 0
    elif marginal is None:
        # Older daemons send none. In M/M/1 it is the delay over the share of idle time.
        local = (link.local_delay_seconds or 0) / max(1 - (link.utilization or 0), 0.03)
        beyond = (link.propagation_seconds or 0) + (link.hidden_delay_seconds or 0)
        marginal = local + beyond + LOSS_SECONDS * (link.loss or 0)
    return max(marginal, idle_seconds(link))
