"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

ConfigFile = Annotated[Path | None, Option(metavar="FILE", help="TOML config. Flags override it.")]
Interval = Annotated[str | None, Option(metavar="SECONDS", help="Time between estimates (5).")]
Window = Annotated[
    str | None, Option(metavar="SECONDS", help="Time that distributions cover (60).")
]
StaleAfter = Annotated[
    str | None, Option(metavar="SECONDS", help="Silence after which a link is stale (15).")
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
