"""The shipped systemd units, and their commands under a copy of their restrictions."""

import json
import subprocess
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path

from tests.support.processes import installed

CHECKOUT = Path(__file__).parents[2]
FOLDER = CHECKOUT / "configs" / "systemd"


def unit_text(name):
    """With this environment in place of the one that the docs make."""
    return (FOLDER / name).read_text().replace("/opt/linkdelay", sys.prefix)


def analyze(*arguments):
    command = [installed("systemd-analyze"), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@cache
def system_calls(name):
    if not name.startswith("@"):
        return {name}
    _, *lines = analyze("syscall-filter", name).stdout.splitlines()
    members = [line.strip() for line in lines if line.strip() and "#" not in line]
    return set().union(*map(system_calls, members))


class Unit:
    """A unit and its drop-ins. `folder` stands for /etc/linkdelay, `state` for /var/lib/...."""

    def __init__(self, folder, *names, state=None):
        self.folder, self.state, self.keys = folder, state or folder / "state", defaultdict(list)
        self.state.mkdir(exist_ok=True)
        for name in names:
            for line in unit_text(name).replace("/etc/linkdelay", str(folder)).splitlines():
                key, is_setting, value = line.partition("=")
                if is_setting and not key.startswith("#"):
                    self.keys[key] += value.split()

    def command(self, key):
        # A `~` begins the denials, which come after the allowances.
        allowed, _, denied = " ".join(self.keys["SystemCallFilter"]).partition("~")
        allowed, denied = (set().union(*map(system_calls, x.split())) for x in (allowed, denied))
        limits = {
            "keys": self.keys,
            "system_calls": sorted(allowed - denied),
            "readable": [sys.base_prefix, sys.prefix, str(CHECKOUT), str(self.folder)],
            "writable": [str(self.state)] if self.keys["StateDirectory"] else [],
        }
        sandbox = Path(__file__).with_name("sandbox.py")
        return [sys.executable, "-I", sandbox, json.dumps(limits), *self.keys[key]]
