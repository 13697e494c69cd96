"""The `linkdelay` command.

Each command is a module in `commands`, and is imported only when it is used, to start quickly.
"""

import importlib
import io
import os
import pkgutil
import re
import sys
from itertools import pairwise
from typing import Annotated

import typer

from daemon.cli import commands
from daemon.common.errors import UserError, without_credentials


def main() -> None:
    # The matrices here are small, so numpy's own threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    modules = {
        module.name.replace("_", "-"): f"{commands.__name__}.{module.name}"
        for module in pkgutil.iter_modules(commands.__path__)
    }
    first = sys.argv[1] if len(sys.argv) > 1 else ""
    for name in [first] if first in modules else [] if first == "--version" else modules:
        app.command(name)(importlib.import_module(modules[name]).command)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _refuse_stray_password(sys.argv)
        app(prog_name="linkdelay")
    except UserError as error:
        sys.exit(f"linkdelay: {without_credentials(str(error))}")


def _refuse_stray_password(arguments: list[str]) -> None:
    """typer's own complaint about a misplaced argument would quote it."""
    for before, argument in pairwise(arguments):
        if before != "--broker" and re.match(r"(?i)(mqtts?|tcp|ssl)://.*@", argument):
            raise UserError("a broker's URL goes after --broker")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"linkdelay {version('linkdelay')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Link delays, queue distributions and route costs from the queue state of network nodes."""
