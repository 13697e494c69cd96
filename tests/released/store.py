"""Writes `stored/`. Run it only in a checkout of the release, as this package's docstring says."""

import gzip
import json
import tempfile
import tomllib
from pathlib import Path

from tests.released import command_line, python_api, running_daemon, simulation
from tests.released.comparison import STORED
from tests.support.daemon import linkdelay

FIXTURES = Path("tests/daemon/recordings/fixtures")


def store_surface(folder):
    surface = {
        "python": python_api.describe(),
        "commands": command_line.describe_commands(),
        "config": command_line.describe_config(folder),
        "daemon": running_daemon.describe(folder),
    }
    given = command_line.numbered(tomllib.loads(command_line.EVERY_KEY.read_text()))
    missing = _keys(surface["config"]["every key"]) - _keys(given)
    assert not missing, f"every-key.toml lacks {missing}"
    (STORED / "surface.json").write_text(_lines(surface) + "\n")


def _keys(value, path=()):
    if not isinstance(value, dict):
        return {tuple(key for key in path if not key.isdecimal())}
    return set().union(*(_keys(item, (*path, key)) for key, item in value.items()))


def _lines(value, indent=""):
    """JSON in which whatever is short stays on one line."""
    text = json.dumps(value)
    if len(text) <= 200 or not isinstance(value, dict):
        return text
    items = (f"{indent} {json.dumps(k)}: {_lines(v, indent + ' ')}" for k, v in value.items())
    return "{\n" + ",\n".join(items) + f"\n{indent}}}"


def store_replays():
    recordings = {
        "example.jsonl": gzip.decompress(Path("examples/tcp-bottleneck.jsonl.gz").read_bytes()),
        "version-1.jsonl": (FIXTURES / "version-1.jsonl").read_bytes(),
        "version-1.csv": (FIXTURES / "version-1.csv").read_bytes(),
        "simulated.jsonl": simulation.recording(),
    }
    for name, content in recordings.items():
        file = _write(STORED / "recordings" / f"{name}.gz", content)
        result = linkdelay("replay", file, "--format", "jsonl", check=True)
        _write(STORED / "estimates" / f"{name}.gz", result.stdout.encode())


def _write(file, content):
    file.parent.mkdir(exist_ok=True)
    file.write_bytes(gzip.compress(content, mtime=0))
    return file


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        store_surface(Path(scratch))
    store_replays()
