"""Reads a TOML file, applies the command line's flags, and checks the result."""

import logging
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from daemon.common.errors import UserError
from daemon.common.text import TextError, decode_text
from daemon.common.validation import validate
from daemon.config.settings import Config

MAX_FILE_BYTES = 64 * 2**20

log = logging.getLogger(__name__)


def load_config(file: Path | None = None, flags: Mapping[str, object] | None = None) -> Config:
    """`flags` has keys such as "mqtt.broker". Those that are not None override the file."""
    given = {key: value for key, value in (flags or {}).items() if value is not None}
    if file is None:
        return validate(_overridden({}, given), Config)
    try:
        data = _with_absolute_paths(_read(file), file.absolute().parent)
        return validate(_overridden(data, given), Config)
    except (UserError, TextError) as error:
        raise UserError(f"{file}{' with the flags given' if given else ''}: {error}") from None
    except RecursionError:
        raise UserError(f"{file}: nested too deeply") from None


def _read(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            content = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot read it: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise UserError(f"larger than {MAX_FILE_BYTES // 2**20} MiB")
    text = decode_text(content, lambda cause: log.warning("%s: %s; save it as UTF-8", file, cause))
    try:
        return tomllib.loads(text)
    except ValueError as error:
        # The line is not quoted, since it may hold a password.
        hint = 'text and quantities go in plain quotes, as in "10Mbit/s"'
        raise UserError(f"not valid TOML: {error}; {hint}") from None


def _with_absolute_paths(data: Any, folder: Path, key: str = "") -> Any:
    """Files are named relative to the config, wherever the daemon is started."""
    if isinstance(data, dict):
        return {name: _with_absolute_paths(value, folder, name) for name, value in data.items()}
    if isinstance(data, list):
        return [_with_absolute_paths(value, folder) for value in data]
    return str(folder / data) if key.endswith("_file") and isinstance(data, str) else data


def _overridden(data: dict[str, Any], flags: Mapping[str, object]) -> dict[str, Any]:
    for path, value in flags.items():
        section, _, key = path.rpartition(".")
        table = data.setdefault(section, {}) if section else data
        if isinstance(table, dict):
            table[key] = value
    return data
