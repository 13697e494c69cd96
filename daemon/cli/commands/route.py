"""`linkdelay route`"""

from itertools import pairwise
from typing import Annotated

from typer import Argument, Option

from daemon.cli.client import DEFAULT_URL, AsJson, CaFile, Remote, TokenFile, Url
from daemon.cli.display.printing import print_utf8
from daemon.cli.display.tables import number, printable, table
from daemon.common.errors import UserError
from daemon.common.units import format_seconds
from estimator import Path, Route, quoted


def command(
    source: Annotated[str, Argument(metavar="FROM", help="The node to start at.")],
    target: Annotated[str, Argument(metavar="TO", help="The node to reach.")],
    by: Annotated[str, Option(metavar="WORD", help="What to minimise: cost or p99.")] = "cost",
    add_bps: Annotated[
        str | None, Option(metavar="RATE", help="Predict with this much more traffic: 5Mbit/s.")
    ] = None,
    alternatives: Annotated[
        int, Option(metavar="N", help="Also show up to this many near-equal paths.")
    ] = 0,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
) -> None:
    """Show the best path between two nodes. The exit status is 1 if there is none."""
    query = {
        "from": source,
        "to": target,
        "by": by,
        "add_bps": add_bps,
        "alternatives": alternatives,
    }
    route, text = Remote(url, token_file, ca_file).get("/v1/route", query, Route)
    if as_json:
        print_utf8(text)
    elif route.reachable:
        print("\n\nor ".join(map(_described, [route, *route.alternatives])))
    if not route.reachable:
        raise UserError(f"{quoted(target)} is unreachable from {quoted(source)}")


def _described(path: Path) -> str:
    met = path.packet_delay_seconds
    times = map(format_seconds, (path.cost_seconds, path.delay_seconds, met.p50, met.p99))
    figures = (path.status or "-", *times, number(path.loss, ".2%"))
    hops = [(*ends, link) for ends, link in zip(pairwise(path.path), path.links, strict=True)]
    parts = (
        " -> ".join(map(printable, path.path)),
        table(("status", "cost", "delay", "p50", "p99", "loss"), [figures], text_columns=1),
        table(("from", "to", "link"), hops, text_columns=3) if hops else "",
    )
    return "\n\n".join(filter(None, parts))
