"""`linkdelay explain`"""

import sys
from typing import Annotated
from urllib.parse import quote

from typer import Argument

from daemon.cli.client import DEFAULT_URL, AsJson, CaFile, Remote, TokenFile, Url
from daemon.cli.display.explanation import explained
from daemon.cli.display.printing import print_utf8
from daemon.cli.display.shares import NodeShares
from daemon.common.errors import UserError
from daemon.outputs.http.ospf import Explanation


def command(
    node: Annotated[str, Argument(metavar="NODE", help="The node that the link leaves.")],
    link: Annotated[str, Argument(metavar="LINK", help="The link's name.")],
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
) -> None:
    """Show how a link's cost came about: the samples, the estimates, the model, the policy."""
    names = "/".join(quote(name, safe="", errors="replace") for name in (node, link))
    remote = Remote(url, token_file, ca_file)
    explanation, text = remote.get(f"/v1/links/{names}/explain", {}, Explanation)
    if as_json:
        print_utf8(text)
    else:
        try:
            shares = remote.get("/v1/shares", {"from": node}, NodeShares)[0].shares
        except UserError:
            # The daemon keeps no shares for this node, or is of a release without them.
            shares = None
        print(explained(explanation, shares, unicode=sys.stdout.encoding.lower().startswith("utf")))
