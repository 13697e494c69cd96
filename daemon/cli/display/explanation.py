"""The text of `linkdelay explain`: the verdict first, and then the evidence behind it."""

import textwrap
from collections.abc import Iterator

from msgspec import structs

from daemon.cli.display.changes import clock_time
from daemon.cli.display.damping import damping_in_words, state_in_words
from daemon.cli.display.shares import Shares, share_in_words
from daemon.cli.display.tables import class_status, number, paragraph, printable, table
from daemon.cli.display.verdict import verdict
from daemon.common.units import format_rate, format_seconds
from daemon.outputs.http.ospf import Explanation, OspfInterface
from daemon.outputs.link_warnings import advice
from daemon.outputs.routers.router import PROTOCOL_TITLES
from estimator import LineEstimate, LinkDetail, Percentiles

_SPARK_COLUMNS = 60
_METHODS = {
    "dispatch": "exact, for packets of one size",
    "pooled": "the lines as one fast line",
    "pooled_upper": "the same, with each packet just started",
    "lines_only": "without the controller's queue",
}
_LEVELS = ("mean", "p50", "p90", "p99", "p999")


def explained(explanation: Explanation, shares: Shares | None = None, *, unicode: bool) -> str:
    link = explanation.link
    peer = "no peer" if link.peer is None else printable(link.peer)
    title = f"{printable(link.link)} ({printable(link.node)} -> {peer}): {link.status}"
    sections = {
        title: verdict(explanation),
        "Warnings": _warnings(link),
        "Cost": _cost(explanation),
        "Shares": share_in_words(link, shares),
        "Recent changes": _changes(explanation),
        "Classes": _classes(link),
        "Samples in the window": _samples(explanation, "_▁▂▃▄▅▆▇█" if unicode else "_.:-=+*#@"),
        "Lines in the last interval": _lines(link),
        "Local delay of one more packet, in the last interval": _estimates(explanation),
        "Model and distributions of the window": _model(link),
    }
    bodies = {heading: "\n".join(lines) for heading, lines in sections.items()}
    return "\n\n".join(
        f"{heading}\n{textwrap.indent(body, '  ')}" for heading, body in bodies.items() if body
    )


def _warnings(link: LinkDetail) -> Iterator[str]:
    for reason in link.warnings:
        yield paragraph(f"{printable(reason)}: {advice(reason, link.similar_node)}", hanging=True)


def _cost(explanation: Explanation) -> Iterator[str]:
    for interface in explanation.ospf:
        yield from map(paragraph, _ospf_cost(interface))
    if explanation.cost_policy is not None:
        policy, state = printable(explanation.cost_policy), explanation.cost_state
        in_state = "" if state is None else f", and the state is {printable(state)}"
        yield f"The policy is {policy}{in_state}."
    if words := state_in_words(explanation):
        yield paragraph(words)
    yield from map(paragraph, damping_in_words(explanation.damping or {}))


def _ospf_cost(interface: OspfInterface) -> Iterator[str]:
    subject = f"{PROTOCOL_TITLES[interface.protocol]} cost of {printable(interface.interface)}"
    subject += f" on {printable(interface.router)}"
    base = f"Its base cost is {interface.base_cost or 'not known'}."
    if interface.cost is None:
        yield f"The {subject} is not known now. {base}"
    elif interface.dry_run and not interface.operator_holds:
        yield f"The {subject} would be {interface.cost}, but this is a dry run. {base}"
    else:
        yield f"The {subject} is {interface.cost}. {base}"
    if interface.routing != "auto":
        yield f"The config has {interface.routing} this interface."
    elif interface.reason is not None:
        yield f"They differ because {printable(interface.reason)}."
    if interface.operator_holds is not None:
        yield f"It is left to the operator, because {printable(interface.operator_holds)}."
    if interface.held_off is not None:
        yield f"No new cost is written for now: {printable(interface.held_off)}."
    if interface.problem is not None:
        yield f"The last attempt to set or read it failed: {printable(interface.problem)}."


def _changes(explanation: Explanation) -> Iterator[str]:
    for each in explanation.changes:
        yield paragraph(f"{clock_time(each.ts)}  {printable(each.reason)}", hanging=True)


def _classes(link: LinkDetail) -> Iterator[str]:
    rows = [
        (
            each.name,
            class_status(link, each),
            format_seconds(each.delay_seconds),
            number(each.utilization, ".0%"),
            number(each.loss, ".2%"),
            format_seconds(each.packet_delay_seconds.p50),
            format_seconds(each.packet_delay_seconds.p99),
            each.packet_delay_seconds.basis or "-",
            format_rate(each.headroom_bps),
        )
        for each in link.classes
    ]
    if rows:
        heading = ("class", "status", "delay", "load", "loss", "p50", "p99", "basis", "headroom")
        yield table(heading, rows, text_columns=2)
        yield "delay, load, loss: the last interval; p50, p99: the window"


def _samples(explanation: Explanation, shades: str) -> Iterator[str]:
    samples = explanation.samples
    if samples is not None:
        backlogs = [
            (age, packets)
            for age, packets in zip(samples.age_seconds, samples.backlog_packets, strict=True)
            if packets is not None
        ]
        if backlogs:
            packets = [each for _, each in backlogs]
            oldest, newest = (format_seconds(backlogs[at][0]) for at in (0, -1))
            if len(backlogs) == 1:
                yield f"1 sample of the backlog, {newest} ago"
            else:
                yield f"{len(backlogs)} samples of the backlog, from {oldest} to {newest} ago"
            yield sparkline(backlogs, shades)
            yield (
                f"packets: mean {sum(packets) / len(packets):.1f},"
                f" most {max(packets):.0f}, latest {packets[-1]:.0f}"
            )
        else:
            yield "No sample has a backlog reading, so any wait is modelled from the load."
            yield "Take that as a floor, because real traffic comes in bursts."


def _lines(link: LinkDetail) -> Iterator[str]:
    if link.lines:
        yield (
            f"load {number(link.utilization, '.0%')}, loss {number(link.loss, '.2%')},"
            f" packets of {number(link.packet_bytes, '.0f')} bytes, {link.dispatch} dispatch\n"
        )
        rows = [
            (
                line.line,
                _line_rate(line),
                number(line.utilization, ".0%"),
                number(line.queue_packets, ".1f"),
                number(line.limit_packets, ".0f"),
            )
            for line in link.lines
        ]
        yield table(("line", "rate", "load", "queue", "limit"), rows, text_columns=1)


def _line_rate(line: LineEstimate) -> str:
    if not line.up:
        return "down"
    stated = format_rate(line.rate_bps)
    return f"{format_rate(line.achieved_bps)} of {stated}" if line.achieved_bps else stated


def sparkline(samples: list[tuple[float, float]], shades: str) -> str:
    """Each column shows the highest sample in its share of the time, or is blank without one."""
    oldest, newest = samples[0][0], samples[-1][0]
    columns = min(len(samples), _SPARK_COLUMNS)
    highest: dict[int, float] = {}
    for age, value in samples:
        column = round((oldest - age) / ((oldest - newest) or 1) * (columns - 1))
        highest[column] = max(value, highest.get(column, 0))
    most, steps = max(highest.values()), len(shades) - 1
    marks = {
        column: shades[max(round(steps * value / most), 1) if value else 0]
        for column, value in highest.items()
    }
    return "".join(marks.get(column, " ") for column in range(columns))


def _estimates(explanation: Explanation) -> Iterator[str]:
    values = structs.asdict(explanation.link.estimates)
    if any(value is not None for value in values.values()):
        for name, value in values.items():
            mark = "  <- used" if name == explanation.chosen_estimate else ""
            yield f"{name:<12} {format_seconds(value):>9}  {_METHODS.get(name, '')}{mark}"


def _model(link: LinkDetail) -> Iterator[str]:
    queue, met = link.queue_packets, link.packet_delay_seconds
    if queue.model is not None:
        fit = "" if queue.fit_error is None else f", fit error {queue.fit_error:.2f} (0 to 1)"
        yield f"model {printable(queue.model)}{fit}, headroom {format_rate(link.headroom_bps)}"
    if link.model_parameters:
        fitted = link.model_parameters.items()
        yield ", ".join(f"{printable(name)} {value:.4g}" for name, value in fitted) + "\n"
    if met.mean is not None or queue.mean is not None:
        basis = f", {met.basis}" if met.basis else ""
        source = "measured" if queue.model == "measured" else "modelled"
        rows = [
            (f"packet delay{basis}", *map(format_seconds, _levels(met))),
            (f"packets queued, {source}", *(number(each, ".1f") for each in _levels(queue))),
        ]
        yield table(("", *_LEVELS), rows, text_columns=1)


def _levels(percentiles: Percentiles) -> list[float | None]:
    return [getattr(percentiles, level) for level in _LEVELS]
