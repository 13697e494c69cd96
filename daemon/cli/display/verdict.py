"""The first lines of `linkdelay explain`: a link's cost, the parts of its delay, and the reason."""

from collections.abc import Iterator

from daemon.cli.display.tables import LOCAL_ONLY, LOCAL_ONLY_ADVICE, is_local_only, paragraph
from daemon.common.units import format_seconds
from daemon.outputs.http.verdict import sentences
from estimator import Explanation, LinkDetail


def verdict(explanation: Explanation) -> Iterator[str]:
    link = explanation.link
    cost, idle = link.cost_seconds, link.idle_cost_seconds
    if cost is not None and idle:
        yield f"cost   {format_seconds(cost)} = {cost / idle:.3g} x {format_seconds(idle)} idle"
    if link.delay_seconds is not None:
        yield from _delay_in_parts(link)
    yield paragraph(" ".join(sentences(explanation)))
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
