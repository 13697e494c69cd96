"""What the page's route finder shows: a path, its prediction, their shares, and notes in words.

All of it comes from one snapshot, so that the parts agree. A fault in the amount of extra traffic
spoils only the prediction.
"""

from collections.abc import Iterator
from functools import partial

from msgspec import Struct, field

from daemon.common.units import UnitError, format_rate, parse_quantity
from daemon.outputs.http.ospf import OspfChoice
from daemon.outputs.http.queries import Query
from estimator import LinkEstimate, Route, RouteBy, Snapshot, quoted

_MOST_BPS = 1e15


class FinderQuery(Query, frozen=True, kw_only=True):
    source: str = field(name="from")
    to: str
    by: RouteBy = "cost"
    adding: str = ""
    class_name: str | None = field(name="class", default=None)


class Split(Struct, frozen=True):
    """How a node on the path splits its traffic to the path's end, by link."""

    node: str
    shares: dict[str, float]


class Finding(Struct, kw_only=True):
    route: Route
    splits: list[Split]
    added: str | None = None
    predicted: Route | None = None
    problem: str | None = None
    notes: list[str] = []
    ospf: OspfChoice | None = None


def find(snapshot: Snapshot, query: FinderQuery) -> Finding:
    # Phones put a space after a word. A name that really has one is left as it is.
    nodes = snapshot.network.nodes
    source, target = (name if name in nodes else name.strip() for name in (query.source, query.to))
    route = partial(
        snapshot.network.route, source, target, class_name=query.class_name, by=query.by
    )
    found = Finding(route=(now := route()), splits=list(_splits(snapshot, now)))
    if query.adding.strip() and now.links:
        try:
            add_bps = _amount(query.adding)
        except UnitError as error:
            found.problem = f"{error}."
        else:
            found.added, found.predicted = format_rate(add_bps), route(add_bps=add_bps)
            found.notes = list(_notes(snapshot, found.predicted, now, add_bps, query.class_name))
    return found


def _amount(text: str) -> float:
    bps = parse_quantity(text, "bps")
    if not 0 < bps <= _MOST_BPS:
        raise UnitError("The traffic to add must be more than 0, and at most 1000Tbit/s")
    if not text.strip()[-1].isalpha():
        raise UnitError(f"{quoted(text.strip())} needs a unit, as in {text.strip()[:20]}Mbit/s")
    return bps


def _splits(snapshot: Snapshot, route: Route) -> Iterator[Split]:
    """Those of the first node, and of any later one that does not simply follow the path."""
    for node, link in zip(route.path, route.links, strict=False):
        if node in snapshot.share_table.kept:
            shares = snapshot.shares(node).get(route.path[-1])
            if shares and (node == route.path[0] or shares.keys() != {link}):
                yield Split(node, shares)


def _notes(
    snapshot: Snapshot, then: Route, now: Route, add_bps: float, class_name: str | None
) -> Iterator[str]:
    if then.delay_seconds is None:
        for key in zip(then.path, then.links, strict=False):
            view = snapshot.views[key]
            predicted = view.with_more(add_bps, class_name).estimate
            own = (each for each in predicted.classes if each.name == class_name)
            if (figures := next(own, predicted)).delay_seconds is None:
                starved = getattr(figures, "overloaded", predicted.status == "overloaded")
                yield f"No delay is predicted for {key[1]}: {_why_unknown(view.estimate, starved)}."
    elif then.delay_seconds < (now.delay_seconds or 0) and (then.loss or 0) > (now.loss or 0):
        yield (
            "The delay falls because it counts only the packets that get through. More are lost,"
            " and those are the ones that would have waited longest."
        )


def _why_unknown(link: LinkEstimate, overloaded: bool) -> str:
    if link.status == "stale":
        return "its node has stopped reporting"
    if link.learned:
        return "only the daemon that measures it has its model"
    if {"hidden_delay", "hidden_loss"} & set(link.warnings):
        return "a hidden queue further on limits it, at a rate that is not known"
    if overloaded:
        return "it would be offered more than it can send, so the wait would have no steady value"
    return "its load or its rate is not known"
