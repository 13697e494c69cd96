"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

ConfigFile = Annotated[Path | None, Option(metavar="FILE", help="TOML config. Flags override it.")]
Interval = Annotated[str | None, Option(metavar="SECONDS", help="Time between estimates (5).")]
Window = Annotated[
    str | None,
    Option(metavar="SECONDS", help="Time that distributions cover (60, or 10 reporting periods)."),
]
StaleAfter = Annotated[
    str | None,
    Option(
        metavar="SECONDS", help="Silence that makes a link stale (15, or 2.5 reporting periods)."
    ),
]


def timing_flags(
    interval: str | None, window: str | None, stale_after: str | None
) -> dict[str, str | None]:
    """The values of the flags, by the config key that each overrides."""
    return {
        "interval_seconds": interval,
        "window_seconds": window,
        "stale_after_seconds": stale_after,
    }
