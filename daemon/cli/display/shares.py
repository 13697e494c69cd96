"""Shares as text: a node's table, and what one link has of them."""

from collections.abc import Iterator, Mapping, Sequence

from msgspec import Struct

from daemon.cli.display.tables import number, paragraph, printable, table
from daemon.common.units import format_seconds
from estimator import LinkEstimate

# For each destination, the share of each link.
Shares = Mapping[str, Mapping[str, float]]

_MOST_DESTINATIONS_NAMED = 8


class NodeShares(Struct):
    shares: dict[str, dict[str, float]]


class NodeLinks(Struct):
    links: list[LinkEstimate]


def shares_table(shares: Shares, links: Sequence[LinkEstimate]) -> str:
    """`links` are those of the node."""
    by_name = {link.link: link for link in links}
    rows = []
    for target, parts in shares.items():
        for name in sorted(parts, key=parts.__getitem__, reverse=True):
            link = by_name.get(name)
            peer, load, marginal = (
                (link.peer, link.utilization, link.marginal_delay_seconds)
                if link
                else (None, None, None)
            )
            figures = _percent(parts[name]), number(load, ".0%"), format_seconds(marginal)
            rows.append((target, name, peer or "-", *figures))
    heading = ("to", "link", "next hop", "share", "load", "marginal")
    note = "load, marginal: the load and the marginal delay of that link alone"
    return f"{table(heading, rows, text_columns=3)}\n\n{note}"


def share_in_words(link: LinkEstimate, shares: Shares | None) -> Iterator[str]:
    """`shares` are those of the link's node, or None if the daemon keeps none."""
    if link.marginal_delay_seconds is not None:
        yield paragraph(
            f"The marginal delay is {format_seconds(link.marginal_delay_seconds)}: one more packet"
            " adds that much to the delays of all packets together, with loss priced in."
        )
    if shares is None:
        return
    own = {target: parts[link.link] for target, parts in shares.items() if link.link in parts}
    # The destinations that are split come first.
    order = sorted(own, key=lambda target: len(shares[target]) == 1)
    named = [f"{_percent(own[each])} to {printable(each)}" for each in order]
    if (rest := len(named) - _MOST_DESTINATIONS_NAMED) > 0:
        named[_MOST_DESTINATIONS_NAMED:] = [f"and a share to {rest} more"]
    yield paragraph(
        f"Of the traffic from {printable(link.node)}, its share is {', '.join(named)}."
        if own
        else "It has no share of any destination's traffic."
    )


def _percent(share: float) -> str:
    return "<1%" if share < 0.005 else f"{share:.0%}"
