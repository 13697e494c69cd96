"""Why a link is as it is and what to do about it, for `linkdelay explain` and the page alike.

A sentence claims a queue only if a sample or a probe has found one.
"""

from collections.abc import Iterator

from daemon.common.units import format_seconds
from estimator import Explanation

# A delay within this factor of the idle cost is not described as a wait.
_NEAR_IDLE = 1.05
# A local wait calls for action if it makes the delay this many times the idle cost, and is so long.
_SLOW, _SLOW_SECONDS = 2.0, 0.005


def sentences(explanation: Explanation) -> list[str]:
    """The reason, and the remedy if one is needed. Each warning has advice of its own."""
    return [each for each in (_reason(explanation), _remedy(explanation)) if each]


def _remedy(explanation: Explanation) -> str | None:
    link = explanation.link
    if link.status == "stale":
        return "Check that the node's agent or collector runs, and that it reaches the broker."
    if link.status == "down":
        if link.learned:
            return "Ask the daemon that measures it why."
        if any(line.up for line in link.lines):
            return "Check the circuit, the far end, and any filter on the way."
        return "Check the interface, its cable and the far end."
    if link.status == "overloaded":
        return "Move traffic to another path, limit what is sent, or raise the link's rate."
    idle = link.idle_cost_seconds
    local = (link.delay_seconds or 0) - (link.hidden_delay_seconds or 0)
    if idle and local > max(_SLOW * idle, idle + _SLOW_SECONDS):
        if link.classes:
            return "To shorten the wait, move traffic away, or put urgent traffic in its own class."
        return "To shorten the wait, move traffic away, or use a qdisc such as fq_codel or cake."
    return None


def _reason(explanation: Explanation) -> str:
    link = explanation.link
    cost, idle, delay = link.cost_seconds, link.idle_cost_seconds, link.delay_seconds
    if link.status == "down":
        why = "Probes get no answer" if any(line.up for line in link.lines) else "No line is up"
        return f"{'It is down' if link.learned else why}, so it has no cost and no route uses it."
    if link.status == "stale":
        silent = explanation.silent_seconds
        since = "" if silent is None else f" for {format_seconds(silent)}"
        return f"Nothing has been heard{since}. It is a last resort, at no less than its last cost."
    if link.learned:
        return "Another daemon worked this out. Ask that one for the samples and the cost's state."
    if explanation.cost_policy == "static":
        return "The static policy leaves queues out of the cost."
    if cost is None or idle is None or delay is None:
        return "Its delay is unknown, so the cost does not rest on a present measurement."
    # A local wait is not named as a cause if it is small beside the hidden one.
    waiting = delay > _NEAR_IDLE * (idle + (link.hidden_delay_seconds or 0))
    present = list(_congestion(explanation, waiting=waiting))
    why = f" It last changed because {explanation.cost_reason}." if explanation.cost_reason else ""
    if cost > idle and present:
        return f"The cost is raised: {', and '.join(present)}.{why}"
    if cost > idle:
        return f"There is next to no wait or loss now, but the cost is raised.{why}"
    if present:
        return f"The cost is at its floor, although {', and '.join(present)}."
    return "There is next to no wait or loss, so the cost is at its floor."


def _congestion(explanation: Explanation, *, waiting: bool) -> Iterator[str]:
    """The signs of congestion in the last interval, each as a clause."""
    link, samples = explanation.link, explanation.samples
    backlogs = [each for each in samples.backlog_packets if each is not None] if samples else []
    if link.status == "overloaded":
        yield "the link is offered more than it can carry"
    elif waiting and (not backlogs or "queue_suspect" in link.warnings):
        yield "the model gives a wait at this load"
    elif waiting and any(backlogs):
        yield "the samples show a local queue"
    if "hidden_delay" in link.warnings:
        yield "probes meet a queue further on"
    if link.loss:
        yield f"{100 * link.loss:.3g}% of its packets are lost"
