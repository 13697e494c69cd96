"""`linkdelay replay`"""

import sys
from collections.abc import Callable
from contextlib import closing
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec.structs import replace
from typer import Argument, Option

from daemon.cli.options import ConfigFile, Interval, StaleAfter, Window, timing_flags
from daemon.common.errors import UserError
from estimator import ShareSettings

if TYPE_CHECKING:
    from estimator import Snapshot


def command(
    file: Annotated[
        str, Argument(metavar="FILE", help="JSON Lines or CSV, plain or gzipped; - is stdin.")
    ],
    format: Annotated[Literal["table", "jsonl"], Option(help="How to print.")] = "table",
    changes: Annotated[
        bool, Option("--changes", help="Print the journal of changes, and not the estimates.")
    ] = False,
    interval: Interval = None,
    window: Window = None,
    stale_after: StaleAfter = None,
    config: ConfigFile = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Also draw the estimates, as PNG, SVG or PDF.")
    ] = None,
    sort: Annotated[
        bool, Option("--sort", help="Read all of the JSON first, and put it in order of time.")
    ] = False,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Such as cp1251, if the file is not Unicode.")
    ] = None,
    decimal_mark: Annotated[
        Literal[".", ","] | None, Option(metavar="MARK", help="A point or a comma, for CSV.")
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="Such as UTC, for CSV dates that have none.")
    ] = None,
) -> None:
    """Run the engine on a recording, on the recording's clock."""
    from daemon.cli.display.replay_lines import Table, json_lines
    from daemon.cli.display.replay_plot import Plot
    from daemon.cli.replay_input import Input
    from daemon.config import load_config
    from daemon.recordings.csv.cells import Conventions
    from daemon.recordings.entries import Warnings
    from daemon.recordings.lookahead import Lookahead
    from daemon.recordings.reading import read_recording
    from daemon.recordings.replay import replay
    from daemon.recordings.timeline import Timeline
    from daemon.recordings.writer import write_all

    flags = timing_flags(interval, window, stale_after)
    whole = load_config(config, flags)
    conventions = Conventions(decimal_mark=decimal_mark, timezone=_zone(timezone))
    picture = Plot(plot) if plot else None
    # Estimates do not depend on shares, so only the journal needs them.
    settings, feed = replace(whole.engine, shares=ShareSettings(nodes=())), None
    render: Callable[[Snapshot], bytes]
    render = json_lines if format == "jsonl" else Table(sys.stdout.encoding)
    if changes:
        from daemon.cli.display.changes import ReplayJournal

        render = journal = ReplayJournal(whole, None if format == "jsonl" else sys.stdout.encoding)
        settings, feed = journal.settings, journal.feed if journal.routers else None
    with closing(Input(file)) as source, closing(Warnings(source.show)) as warnings:
        entries = read_recording(source.chunks(), warnings, encoding, conventions, sort=sort)
        lookahead = Lookahead(source.with_progress(entries), may_block=source.may_block)
        for snapshot in replay(Timeline(lookahead, warnings), settings, warnings, feed):
            source.clear_bar_for_output()
            read = write_all(sys.stdout.fileno(), render(snapshot), "the estimates")
            if picture:
                picture.add(snapshot)
            elif not read:
                return
    if changes and format == "table":
        write_all(sys.stdout.fileno(), journal.last_lines(), "the changes")
    if picture:
        picture.save(source.name)


def _zone(name: str | None) -> tzinfo | None:
    from datetime import UTC, datetime
    from zoneinfo import ZoneInfo

    if name is None:
        return None
    try:
        if name.startswith(("+", "-")):
            return datetime.strptime(name, "%z").tzinfo
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (ValueError, LookupError, OSError):
        raise UserError(f"unknown time zone {name!r}: try UTC, Europe/Paris or +01:00") from None
