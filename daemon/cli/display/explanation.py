"""An explanation as text: the verdict first, then the steps from samples to cost."""

import textwrap
from collections.abc import Iterator

from msgspec import structs

from daemon.cli.display.damping import damping_in_words
from daemon.cli.display.tables import number, printable, table
from daemon.common.units import format_rate, format_seconds
from estimator import Explanation, LineEstimate, LinkDetail, Percentiles

_WIDTH = 78
_SPARK_COLUMNS = 60
_METHODS = {
    "dispatch": "exact, for packets of one size",
    "pooled": "the lines as one fast line",
    "pooled_upper": "the same, with each packet just started",
    "lines_only": "without the controller's queue",
}
_LEVELS = ("mean", "p50", "p90", "p99", "p999")


def explained(explanation: Explanation, *, unicode: bool) -> str:
    link = explanation.link
    peer = "no peer" if link.peer is None else printable(link.peer)
    title = f"{printable(link.link)} ({printable(link.node)} -> {peer}): {link.status}"
    sections = {
        title: _verdict(explanation),
        "Samples": _samples(explanation, "_▁▂▃▄▅▆▇█" if unicode else "_.:-=+*#@"),
        "Delay of one more packet": _estimates(explanation),
        "Model": _model(link),
        "Damping": _damping(explanation),
    }
    bodies = {heading: "\n".join(lines) for heading, lines in sections.items()}
    return "\n\n".join(
        f"{heading}\n{textwrap.indent(body, '  ')}" for heading, body in bodies.items() if body
    )


def _verdict(explanation: Explanation) -> Iterator[str]:
    link = explanation.link
    cost, idle, delay = link.cost_seconds, link.idle_cost_seconds, link.delay_seconds
    if cost is not None and idle:
        yield f"cost   {format_seconds(cost)} = {cost / idle:.3g} x {format_seconds(idle)} idle"
    if delay is not None:
        chosen = getattr(link.estimates, explanation.chosen_estimate, None)
        parts = (
            f" = {format_seconds(chosen)} waiting and sending"
            f" + {format_seconds(link.propagation_seconds)} propagation"
        )
        split = chosen and link.propagation_seconds
        yield f"delay  {format_seconds(delay)}{parts if split else ''}"
    yield textwrap.fill(_reason(explanation), _WIDTH)


def _reason(explanation: Explanation) -> str:
    link = explanation.link
    cost, idle, delay = link.cost_seconds, link.idle_cost_seconds, link.delay_seconds
    if link.status == "down":
        return "No line is up, so it has no cost and no route uses it."
    if link.status == "stale":
        silent = explanation.silent_seconds
        since = "" if silent is None else f" for {format_seconds(silent)}"
        return f"Nothing has been heard{since}. It is a last resort, at no less than its last cost."
    if link.learned:
        return "Another daemon worked this out. Ask that one for the samples and the damping."
    if explanation.cost_policy == "static":
        return "The static policy leaves queues out of the cost."
    if cost is None or idle is None or delay is None:
        return "Its delay is unknown, so the cost does not rest on a present measurement."
    if cost > idle and cost > delay:
        return "The cost is above the delay: it still reflects earlier load."
    if cost > idle:
        return "Queueing has raised the cost, which damping keeps from following the delay fully."
    if link.status == "overloaded" or delay > 1.05 * idle:
        return "There is a queue, but too short or too recent to have raised the cost."
    return "There is next to no queue, so the cost is at its floor."


def _samples(explanation: Explanation, shades: str) -> Iterator[str]:
    link, samples = explanation.link, explanation.samples
    if samples is not None:
        backlogs = [
            (age, packets)
            for age, packets in zip(samples.age_seconds, samples.backlog_packets, strict=True)
            if packets is not None
        ]
        if backlogs:
            packets = [each for _, each in backlogs]
            oldest, newest = (format_seconds(backlogs[at][0]) for at in (0, -1))
            yield f"{len(backlogs)} of the backlog, from {oldest} to {newest} ago"
            yield sparkline(backlogs, shades)
            yield (
                f"packets: mean {sum(packets) / len(packets):.1f},"
                f" most {max(packets):.0f}, latest {packets[-1]:.0f}"
            )
        else:
            yield "none of the backlog in this window"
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
    """Each column shows the most of its share of the time; it is blank if that has no sample."""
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
        yield f"{printable(queue.model)}{fit}, headroom {format_rate(link.headroom_bps)}"
    if link.model_parameters:
        fitted = link.model_parameters.items()
        yield ", ".join(f"{printable(name)} {value:.4g}" for name, value in fitted) + "\n"
    if met.mean is not None or queue.mean is not None:
        basis = f", {met.basis}" if met.basis else ""
        rows = [
            (f"packet delay{basis}", *map(format_seconds, _levels(met))),
            ("packets queued", *(number(each, ".1f") for each in _levels(queue))),
        ]
        yield table(("", *_LEVELS), rows, text_columns=1)


def _levels(percentiles: Percentiles) -> list[float | None]:
    return [getattr(percentiles, level) for level in _LEVELS]


def _damping(explanation: Explanation) -> Iterator[str]:
    if explanation.cost_policy is not None:
        yield f"The policy is {printable(explanation.cost_policy)}."
        for sentence in damping_in_words(explanation.damping or {}):
            yield textwrap.fill(sentence, _WIDTH)
