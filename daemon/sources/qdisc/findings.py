"""What a sample found and what it lacks, in words."""

from daemon.common.units import format_rate
from daemon.sources.qdisc.lines import Line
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
    if lacks_rate(found):
        said.append("lacks a rate, so it has no delay until one is given here or to the daemon")
    if found.settings.peer is None:
        said.append("lacks a peer, so no route uses it until one is given here or to the daemon")
    given = found.settings.rate_bps
    for line in found.lines:
        if given and line.state.rate_bps not in (None, given):
            said.append(f"the {format_rate(given)} given is not used: {line.rate_from} comes first")
            break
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


def _described(line: Line) -> str:
    state = line.state
    if state.up is False:
        return "down or on standby"
    parts = [f"{line.qdisc} qdisc"]
    if state.rate_bps:
        parts.append(f"{format_rate(state.rate_bps)} from {line.rate_from}")
    if state.limit_packets:
        parts.append(f"buffer {state.limit_packets} packets")
    if state.limit_bytes:
        parts.append(f"buffer {state.limit_bytes} bytes")
    if state.queue_packets is None:
        parts.append("counters only")
    return ", ".join(parts)
