"""Selects one class of traffic from the figures of links, for queries that name a class."""

from collections.abc import Collection, Iterable

from msgspec import structs

from estimator.estimate import UnknownNameError
from estimator.report import quoted
from estimator.view import LinkView

_MOST_NAMES_LISTED = 20


def class_names(links: Iterable[LinkView]) -> tuple[str, ...]:
    """The names of all the classes that these links have, in order."""
    return tuple(sorted({each.name for link in links for each in link.estimate.classes}))


def check_class(name: str | None, known: Collection[str]) -> None:
    """Raise an `UnknownNameError` that lists the known classes, unless `name` is one or None."""
    if name is None or name in known:
        return
    listed = ", ".join(map(quoted, list(known)[:_MOST_NAMES_LISTED]))
    if len(known) > _MOST_NAMES_LISTED:
        listed += f" and {len(known) - _MOST_NAMES_LISTED} more"
    hint = f"the classes are {listed}" if known else "no classes are reported"
    raise UnknownNameError(f"unknown class {quoted(name)}; {hint}")


def as_seen_by(link: LinkView, name: str | None) -> LinkView:
    """The link with one class's figures in place of its own. Without that class it is unchanged."""
    estimate = link.estimate
    figures = next((each for each in estimate.classes if each.name == name), None)
    if figures is None or not estimate.up:
        return link
    estimate = structs.replace(
        estimate,
        status="overloaded" if figures.overloaded else "ok",
        delay_seconds=figures.delay_seconds,
        loss=figures.loss,
        packet_delay_seconds=figures.packet_delay_seconds,
    )
    return LinkView(estimate, (link.class_delays or {}).get(figures.name))
