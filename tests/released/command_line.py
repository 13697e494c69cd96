"""Describes the commands, from their help, and the config, from `check-config`."""

import functools
import json
import re

from tests.released.comparison import STORED
from tests.support.certificates import Authority
from tests.support.daemon import linkdelay

# The least that each section needs, so that all else shows its default.
FEWEST_KEYS = """
agent = { node = "a", interfaces = [{ name = "eth0" }] }
links = [{ node = "a", link = "l", lines = [{ line = "eth0" }] }]
routers = [{ kind = "frr", node = "a", interfaces = [{ name = "eth0", cost = 10 }] }]
[[telemetry]]
pipe = "-"
node_tag = "host"
line_tag = "name"
fields = [{ leaf = "octets", field = "tx_bytes" }]
"""


def command_names():
    return re.findall(r"^  (\S+)", _section(_help(), "Commands"), re.MULTILINE)


def describe_commands():
    commands = {name: _command(_help(name)) for name in command_names()}
    return {"linkdelay": _command(_help()), **commands}


@functools.cache
def _help(*command):
    return linkdelay(*command, "--help", check=True).stdout


def _section(text, heading):
    return text.partition(f"\n{heading}:\n")[2].partition("\n\n")[0]


def _command(text):
    flags, needs = {}, []
    for entry in re.split(r"^  (?=-)", _section(text, "Options"), flags=re.MULTILINE)[1:]:
        names, value = re.match(r"(-[\w-]+(?:(?:,| /) -[\w-]+)*)( \S)?", entry).groups()
        words = " ".join(entry.split())
        facts = {"takes a value": bool(value)}
        facts |= re.findall(r"[\[ ](default|env var): ([^;\]]+)", words)
        flags |= dict.fromkeys(re.findall(r"-[\w-]+", names), facts)
        if "required]" in words:
            needs.append(names)
    entries = re.split(r"^  (?=\S)", _section(text, "Arguments"), flags=re.MULTILINE)[1:]
    needs += [f"argument {n}" for n, entry in enumerate(entries) if "required]" in entry]
    return {"flags": flags, "arguments": list(range(len(entries))), "needs": needs}


def describe_config(folder, release):
    Authority(folder).issue("host")
    (folder / "secret").write_text("secret\n")
    return {
        "every key": _loaded(folder, (STORED / release / "every-key.toml").read_text()),
        "defaults": _loaded(folder, FEWEST_KEYS),
    }


def _loaded(folder, text):
    file = folder / "config.toml"
    file.write_text(text)
    result = linkdelay("check-config", file, "--json")
    assert result.returncode == 0, result.stderr
    return numbered(json.loads(result.stdout.replace(f"{folder}/", "")))


def numbered(value):
    """Lists become dicts by position, so that their items may gain keys."""
    if isinstance(value, list):
        value = {str(position): item for position, item in enumerate(value)}
    if isinstance(value, dict):
        return {key: numbered(item) for key, item in value.items()}
    return value
