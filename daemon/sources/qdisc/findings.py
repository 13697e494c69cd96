"""Describes in words what a sample found and what it lacks, for the log and for `init`."""

from daemon.common.units import format_rate
from daemon.sources.qdisc.lines import MOST_QUEUES, SampledLine
from daemon.sources.qdisc.sampler import Found
from estimator import quoted


def description(found: Found) -> str:
    if found.interface is None:
        return "there is no such interface now"
    lines = (
        _described(line)
        if line.state.line == found.settings.name
        else f"line {quoted(line.state.line)}: {_described(line)}"
        for line in found.lines
    )
    return "; ".join(lines)


def lacks_rate(found: Found) -> bool:
    return any(line.state.up is not False and not line.state.rate_bps for line in found.lines)


def remarks(found: Found) -> list[str]:
    said = []
    # Probes measure the delay of a link that has no rate, and learn the peer's name.
    if lacks_rate(found) and not found.settings.probe:
        said.append(
            "lacks a rate, so its queue has no delay until one is given here or to the daemon"
        )
    if found.settings.peer is None and not found.settings.probe:
        said.append("lacks a peer, so no route uses it until one is given here or to the daemon")
    given = found.settings.rate_bps
    for line in found.lines:
        if given and line.plan and line.plan.rate_bps != given:
            origin = line.plan.rate_from
            said.append(f"the {format_rate(given)} given is not used: {origin} comes first")
            break
    if count := max(line.plan.unreported_queues if line.plan else 0 for line in found.lines):
        said.append(f"has {count} classes, and above {MOST_QUEUES} only their sum is reported")
    return said


def shortfall(found: Found) -> str | None:
    for line in found.lines:
        achieved, stated = line.state.achieved_bps, line.state.rate_bps
        if achieved and stated:
            return (
                f"line {quoted(line.state.line)} sends only {achieved / stated:.0%} of its "
                f"{format_rate(stated)} while it has a backlog; delays and load allow for that"
            )
    return None


def _described(line: SampledLine) -> str:
    state, plan = line
    if plan is None:
        return "down or on standby"
    parts = [f"{plan.kind} qdisc"]
    if state.rate_bps:
        parts.append(f"{format_rate(state.rate_bps)} from {plan.rate_from}")
    if state.queues:
        parts.append("queues " + " ".join(quoted(each.queue) for each in state.queues))
    if plan.limit_packets:
        parts.append(f"buffer {plan.limit_packets} packets")
    if state.limit_bytes:
        parts.append(f"buffer {state.limit_bytes} bytes")
    if state.queue_packets is None:
        parts.append("counters only")
    return ", ".join(parts)
