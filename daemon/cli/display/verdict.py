"""The first lines of `linkdelay explain`: a link's cost, the parts of its delay, and the reason.

A sentence claims a queue only if a sample or a probe has found one.
"""

from collections.abc import Iterator

from daemon.cli.display.tables import LOCAL_ONLY, LOCAL_ONLY_ADVICE, is_local_only, paragraph
from daemon.common.units import format_seconds
from estimator import Explanation, LinkDetail

# A delay within this factor of the idle cost is not described as a wait.
_NEAR_IDLE = 1.05


def verdict(explanation: Explanation) -> Iterator[str]:
    link = explanation.link
    cost, idle = link.cost_seconds, link.idle_cost_seconds
    if cost is not None and idle:
        yield f"cost   {format_seconds(cost)} = {cost / idle:.3g} x {format_seconds(idle)} idle"
    if link.delay_seconds is not None:
        yield from _delay_in_parts(link)
    yield paragraph(_reason(explanation))
    if is_local_only(link):
        yield paragraph(LOCAL_ONLY_ADVICE)


def _delay_in_parts(link: LinkDetail) -> Iterator[str]:
    total = f"delay  {format_seconds(link.delay_seconds)}"
    if link.propagation_basis == "unknown" and not link.hidden_delay_seconds:
        yield f"{total}, {LOCAL_ONLY}"
        return
    yield f"{total} = {format_seconds(link.local_delay_seconds)} in the local queue and being sent"
    for seconds, part in (
        (link.propagation_seconds, f"propagation, {link.propagation_basis}"),
        (link.hidden_delay_seconds, "hidden in queues further on, found by probes"),
    ):
        if seconds is not None:
            yield f"{' ' * len(total)} + {format_seconds(seconds)} {part}"


def _reason(explanation: Explanation) -> str:
    link = explanation.link
    cost, idle, delay = link.cost_seconds, link.idle_cost_seconds, link.delay_seconds
    if link.status == "down":
        cause = "Probes get no answer" if any(line.up for line in link.lines) else "No line is up"
        return f"{'It is down' if link.learned else cause}, so it has no cost and no route uses it."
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
    if cost > idle and present:
        return f"The cost is raised: {', and '.join(present)}."
    if cost > idle:
        return "There is next to no wait or loss now. The cost is still raised from earlier load."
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
