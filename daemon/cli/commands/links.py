"""`linkdelay links`"""

import sys
from typing import Annotated, get_args

from msgspec import Struct
from typer import Option

from daemon.cli.client import DEFAULT_URL, AsJson, CaFile, Remote, TokenFile, Url
from daemon.cli.display.printing import print_utf8
from daemon.cli.display.tables import footnotes, links_table
from daemon.common.errors import UserError
from estimator import LinkEstimate, Status


class _Links(Struct):
    links: list[LinkEstimate]


def command(
    node: Annotated[str | None, Option(metavar="NAME", help="Only this node's links.")] = None,
    status: Annotated[
        str | None, Option(metavar="WORD", help="Only ok, overloaded, stale or down links.")
    ] = None,
    watch: Annotated[
        bool, Option("--watch", help="Keep it up to date, even across restarts of the daemon.")
    ] = False,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
) -> None:
    """Show the links that a running daemon knows, with their classes and warnings."""
    remote = Remote(url, token_file, ca_file)
    if status not in (None, *get_args(Status)):
        raise UserError(f"--status must be one of {', '.join(get_args(Status))}")

    def ask() -> tuple[list[LinkEstimate], str]:
        answer, text = remote.get("/v1/links", {"node": node, "status": status}, _Links)
        return answer.links, text

    if watch:
        from daemon.cli.display.watching import keep_showing

        keep_showing(ask, remote.url, as_json=as_json)
        return
    links, text = ask()
    if as_json:
        print_utf8(text)
    elif links:
        print(links_table(links), flush=True)
        # Standard output has the table alone, for programs that read it line by line.
        print(f"\n{footnotes(links)}", file=sys.stderr)
    elif node or status:
        print("No link matches.")
    else:
        print(
            "No links yet. They appear one interval after a report is accepted.\n"
            f"The daemon's log says why any is refused, and {remote.url}/readyz if none can come."
        )
