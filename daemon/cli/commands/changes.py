"""`linkdelay changes`"""

import re
from contextlib import suppress
from datetime import datetime, time, timedelta
from typing import Annotated

from typer import Option

from daemon.cli.client import DEFAULT_URL, AsJson, CaFile, Remote, TokenFile, Url
from daemon.cli.display.changes import heading, last_line, rows
from daemon.cli.display.printing import print_utf8
from daemon.cli.display.tables import printable
from daemon.common.errors import UserError
from daemon.common.units import parse_quantity
from daemon.outputs.journal.store import Found
from estimator import quoted

# A bare number above this is a time in Unix seconds, and one below it is an age.
_LEAST_UNIX_SECONDS = 1e9


def command(
    since: Annotated[
        str,
        Option(metavar="TIME", help="Such as 03:00, 2h (ago), or 2026-03-01 22:00."),
    ] = "24h",
    until: Annotated[str | None, Option(metavar="TIME", help="In the same forms (now).")] = None,
    node: Annotated[str | None, Option(metavar="NAME", help="Only this node's changes.")] = None,
    link: Annotated[str | None, Option(metavar="NAME", help="Only this link's changes.")] = None,
    kind: Annotated[
        str | None,
        Option(metavar="WORD", help="Only status, warning, cost, router_cost, route, share, ..."),
    ] = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
) -> None:
    """Show what a running daemon's journal says: what changed, why, and whether it helped."""
    now = datetime.now()
    end = now.timestamp() if until is None else parse_time("--until", until, now)
    start = parse_time("--since", since, now, before=datetime.fromtimestamp(end))
    if start > end and until is not None:
        raise UserError("--since is later than --until")
    query = {"since": start, "until": until and end, "node": node, "link": link, "kind": kind}
    found, text = Remote(url, token_file, ca_file).get("/v1/changes", query, Found)
    if as_json:
        print_utf8(text)
        return
    if found.changes:
        print(heading() + rows(found.changes))
    notes = [last_line(end - start, found.counts)]
    if len(found.changes) < sum(found.counts.values()):
        notes.append(f"Only the last {len(found.changes)} are shown: use --until for earlier ones.")
    if found.problem:
        notes.append(f"Changes may be missing, because the daemon {printable(found.problem)}.")
    print("\n".join(notes))


def parse_time(flag: str, text: str, now: datetime, before: datetime | None = None) -> float:
    """In Unix seconds. A time of day is the last such local time up to `before`, or up to now."""
    text, before = text.strip(), before or now
    with suppress(ValueError, OverflowError):
        if re.match(r"\d\d?:", text):
            of_day = time.fromisoformat(text if text[1] != ":" else f"0{text}")
            moment = datetime.combine(before.astimezone(of_day.tzinfo).date(), of_day)
            return (moment - timedelta(days=moment.timestamp() > before.timestamp())).timestamp()
        if re.match(r"\d{4}-", text):
            return max(datetime.fromisoformat(text).timestamp(), 0)
        seconds = abs(parse_quantity(text.removesuffix("ago"), "seconds"))
        if seconds < 1e11:
            return seconds if seconds > _LEAST_UNIX_SECONDS else max(now.timestamp() - seconds, 0)
    forms = "a time of day such as 03:00, an age such as 2h, or a date such as 2026-03-01 22:00"
    raise UserError(f"{flag}: {quoted(text)} is not {forms}")
