"""`linkdelay shares`"""

from typing import Annotated

from typer import Argument

from daemon.cli.client import DEFAULT_URL, AsJson, CaFile, Remote, TokenFile, Url
from daemon.cli.display.printing import print_utf8
from daemon.cli.display.shares import NodeLinks, NodeShares, shares_table
from daemon.common.errors import UserError
from estimator import quoted


def command(
    source: Annotated[str, Argument(metavar="FROM", help="The node whose shares to show.")],
    target: Annotated[
        str | None, Argument(metavar="[TO]", help="Only this destination.", show_default=False)
    ] = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
) -> None:
    """Show how a node splits the traffic for each destination among its links."""
    remote = Remote(url, token_file, ca_file)
    answer, text = remote.get("/v1/shares", {"from": source, "to": target}, NodeShares)
    shares = {name: links for name, links in answer.shares.items() if links}
    if as_json:
        print_utf8(text)
    elif shares:
        own, _ = remote.get("/v1/links", {"node": source}, NodeLinks)
        print(shares_table(shares, own.links))
    if not shares:
        subject = "every other node" if target is None else quoted(target)
        raise UserError(f"{subject} is unreachable from {quoted(source)}")
