"""`linkdelay check-config`"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import msgspec
from typer import Argument, Option

from daemon.cli.display.printing import print_utf8
from daemon.cli.display.tables import table
from daemon.common.broker.settings import parse_broker
from daemon.common.errors import UserError
from daemon.config import Config, load_config
from daemon.outputs.routers.checks import check_routers
from daemon.outputs.server.access import read_access
from daemon.wiring import parts_for


def command(
    file: Annotated[Path | None, Argument(metavar="FILE", help="The config.")] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="The same, as for run.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the settings as JSON.")] = False,
) -> None:
    """Check a config and the files it names, and show the settings that result."""
    if (file is None) == (config is None):
        raise UserError("name one config file: linkdelay check-config FILE")
    settings = load_config(file or config)
    read_access(settings.http)
    sources = ", ".join(source.name for source in parts_for(settings).sources)
    warnings = check_routers(settings)
    shown = _without_secrets(settings)
    if as_json:
        print_utf8(msgspec.json.encode(shown).decode())
    else:
        print(table(("key", "value"), _flattened(shown, ""), text_columns=2))
        print(f"\nThe config is valid. Sources: {sources or 'none, so `run` needs --broker'}.")
    for warning in warnings:
        print(f"linkdelay: warning: {warning}", file=sys.stderr)


def _without_secrets(settings: Config) -> dict[str, Any]:
    shown: dict[str, Any] = msgspec.to_builtins(settings)
    if settings.mqtt.broker is not None:
        shown["mqtt"]["broker"] = str(parse_broker(settings.mqtt.broker))
    return shown


def _flattened(value: object, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _flattened(each, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list | tuple):
        for index, each in enumerate(value):
            yield from _flattened(each, f"{path}[{index}]")
    elif value is not None:
        yield path, msgspec.json.encode(value).decode().removesuffix(".0")
