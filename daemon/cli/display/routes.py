"""A route as text: each path with its figures, and then what the reader must know about them."""

from collections.abc import Iterator
from itertools import pairwise

from daemon.cli.display.tables import number, paragraph, printable, table
from daemon.common.units import format_seconds
from daemon.outputs.http.ospf import OspfChoice, OspfPath, Route
from estimator import Path, quoted


def route_in_words(route: Route, class_name: str | None, added: str | None = None) -> str:
    """`added` is the extra traffic with which the figures were predicted, as the user wrote it."""
    paths = "\n\nor ".join(map(_described, [route, *route.alternatives]))
    notes = "\n".join(map(paragraph, _notes(route, class_name, added)))
    return f"{paths}\n\n{notes}" if route.links else paths


def _described(path: Path) -> str:
    met = path.packet_delay_seconds
    times = map(format_seconds, (path.cost_seconds, path.delay_seconds, met.p50, met.p99))
    figures = (path.status or "-", *times, number(path.loss, ".2%"))
    hops = [(*ends, link) for ends, link in zip(pairwise(path.path), path.links, strict=True)]
    local_only = path.propagation_basis == "unknown" and path.delay_seconds is not None
    parts = (
        _nodes(path),
        table(("status", "cost", "delay", "p50", "p99", "loss"), [figures], text_columns=1),
        table(("from", "to", "link"), hops, text_columns=3) if hops else "",
        paragraph(
            "The true delay is higher: where a link's propagation delay is unknown, these figures"
            " count its local queue only."
        )
        if local_only
        else "",
    )
    return "\n\n".join(filter(None, parts))


def _notes(route: Route, class_name: str | None, added: str | None) -> Iterator[str]:
    if added is None:
        yield "delay, loss: the last interval; p50, p99: the window"
    else:
        yield f"These figures are predicted with {printable(added)} more. The cost is as it is now."
    if class_name is not None:
        yield (
            f"The figures are those of the class {quoted(class_name)}, and of all packets on a link"
            " without it. The cost is the same for every class."
        )
    if route.ospf is not None:
        yield _ospf_verdict(route.ospf)


def _ospf_verdict(choice: OspfChoice) -> str:
    own, rival = choice.route, choice.rival
    if choice.verdict == "same":
        return f"The routers' OSPF costs choose this path too, at {own.cost}."
    if rival is None:
        return "The routers' choice depends on OSPF costs that this daemon does not know."
    other = f"{_nodes(rival)} (over {', '.join(map(printable, rival.links))})"
    if choice.verdict == "equal":
        return f"The routers may also use {other}, which has the same OSPF cost of {own.cost}."
    if choice.verdict == "other":
        bound = "at least " if own.unknown_links > rival.unknown_links else ""
        return (
            f"The routers choose another path: the OSPF cost of {other} is lower by"
            f" {bound}{own.cost - rival.cost}."
        )
    return (
        f"The routers may choose another path: the OSPF cost of this one is {_cost(own)}, and that"
        f" of {other} is {_cost(rival)}. This daemon knows only the costs that it sets."
    )


def _cost(path: OspfPath) -> str:
    return f"at least {path.cost}" if path.unknown_links else str(path.cost)


def _nodes(path: Path | OspfPath) -> str:
    return " -> ".join(map(printable, path.path))
