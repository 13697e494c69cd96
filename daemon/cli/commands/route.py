"""`linkdelay route`"""

from typing import Annotated

from typer import Argument, Option

from daemon.cli.client import DEFAULT_URL, AsJson, CaFile, Remote, TokenFile, Url
from daemon.cli.display.printing import print_utf8
from daemon.cli.display.routes import route_in_words
from daemon.common.errors import UserError
from daemon.outputs.http.ospf import Route
from estimator import quoted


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
    class_name: Annotated[
        str | None,
        Option("--class", metavar="NAME", help="Give the figures of this class, and add to it."),
    ] = None,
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
        "class": class_name,
    }
    route, text = Remote(url, token_file, ca_file).get("/v1/route", query, Route)
    if as_json:
        print_utf8(text)
    elif route.reachable:
        print(route_in_words(route, class_name, add_bps))
    if not route.reachable:
        raise UserError(f"{quoted(target)} is unreachable from {quoted(source)}")
