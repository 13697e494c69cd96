"""Writes a release's folder. Run it only in a checkout of it, as this package's docstring says."""

import asyncio
import gzip
import json
import sys
import tempfile
import tomllib
from pathlib import Path

import msgspec

from daemon.config.routers import FrrSettings
from daemon.outputs.routers.costs import LinkCost
from daemon.outputs.routers.saved import State, StateFile
from estimator import Advertiser, Engine, decode_reports
from tests.released import command_line, left_behind, python_api, running_daemon
from tests.released.comparison import STORED
from tests.support.daemon import linkdelay


def store_surface(folder, release):
    surface = {
        "python": python_api.describe(),
        "commands": command_line.describe_commands(),
        "config": command_line.describe_config(folder, release),
        "daemon": running_daemon.describe(folder),
        "left behind": left_behind.describe(folder, release),
    }
    given = command_line.numbered(tomllib.loads((STORED / release / "every-key.toml").read_text()))
    missing = _keys(surface["config"]["every key"]) - _keys(given)
    assert not missing, f"every-key.toml lacks {missing}"
    (STORED / release / "surface.json").write_text(_lines(surface) + "\n")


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


def store_replays(release):
    (STORED / release / "estimates").mkdir(exist_ok=True)
    for file in (STORED / "recordings").iterdir():
        result = linkdelay("replay", file, "--format", "jsonl", check=True)
        content = gzip.compress(result.stdout.encode(), mtime=0)
        (STORED / release / "estimates" / file.name).write_bytes(content)


def store_left_behind(release):
    engine = Engine()
    for line in gzip.decompress((STORED / "recordings/agent.jsonl.gz").read_bytes()).splitlines():
        (report,) = decode_reports(line)
        engine.observe(report)
        if report.ts % 5 < 0.2:
            snapshot = engine.tick(report.ts)
    ((_, message),) = Advertiser("linkdelay-released").due(snapshot, 60)
    (STORED / release / "cost-message.json").write_bytes(msgspec.json.encode(message))
    file = STORED.absolute() / release / "routers.state"
    state = State(node="r")
    state.set_links({"raised": LinkCost(cost_seconds=0.006, idle_cost_seconds=0.002)})
    asyncio.run(StateFile(FrrSettings(node="r", state_file=str(file))).save(state))


if __name__ == "__main__":
    store_replays(sys.argv[1])
    store_left_behind(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch:
        store_surface(Path(scratch), sys.argv[1])
