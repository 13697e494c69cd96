"""Reads from bird.conf what BIRD does not show: above all, which protocols it disables.

BIRD shows a protocol that bird.conf disables just like one that was disabled by hand, so only the
file can tell them apart. This is no full parser. It follows includes, templates and numeric
constants, and skips everything else. BIRD itself checks the syntax.
"""

import asyncio
import errno
import glob
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from daemon.outputs.routers.bird.control import Control
from daemon.outputs.routers.bird.include_file import read_costs
from daemon.outputs.routers.files import Stamp, stamp
from daemon.outputs.routers.router import RouterError
from estimator import quoted

_MAX_INCLUDE_DEPTH = 8
_READING_CONFIG = 2
_MOST_BYTES_OF_COSTS = 2**20
# Long lists of static routes and of prefixes are skipped a thousand at a time. That is fast, and
# still lets other threads run.
_TOKEN = re.compile(
    r"""
      ^[ \t]*include[ \t]*"(?P<include>[^"\n]+)"[ \t]*;
    | \#[^\n]* | /\*.*?\*/ | "[^"\n]*"
    | (?:route\s++[0-9a-fA-F:.]++/[0-9][^;{}\#'/]*+;\s*?(?=route\s)){1,1000}+
    | (?:[0-9a-fA-F:.]++/[0-9]++(?:[+-]|\{[0-9, ]++\})?,\s*+){1,1000}+
    | '(?P<quoted>[^'\n]*)'
    | (?P<plain>\w+|[{};(])
    """,
    re.VERBOSE | re.MULTILINE | re.DOTALL | re.ASCII,
)


@dataclass
class BirdConfig:
    # Why bird.conf could not be read. Nothing else is known then.
    unreadable: str | None = None
    # bird.conf and the files that it includes, but for those that hold linkdelay's costs.
    files: dict[Path, Stamp | None] = field(default_factory=dict)
    files_of_costs: list[Path] = field(default_factory=list)
    # The files that each `include` stood for, by its pattern and folder.
    includes: dict[tuple[str, Path], list[Path]] = field(default_factory=dict)
    # The time of the last change of any of `files`, in Unix seconds.
    edited: float = 0.0
    # Whether each protocol is disabled, by its name.
    disabled: dict[str, bool] = field(default_factory=dict)
    # The protocols that BIRD disables when they pass a limit on routes.
    limited: set[str] = field(default_factory=set)
    # For each of linkdelay's constants that is used, whether anything but OSPF uses it.
    used_outside_ospf: dict[str, bool] = field(default_factory=dict)

    def is_current(self) -> bool:
        same_files = all(_expanded(*include) == then for include, then in self.includes.items())
        return same_files and all(stamp(file) == then for file, then in self.files.items())


class ConfigFile:
    """bird.conf. It is read in a thread, with no deadline, and again only when it has changed."""

    def __init__(self, control: Control) -> None:
        self.given_path: str | None = None
        self._control, self._shown_path = control, ""
        self._config = BirdConfig()

    async def current(self) -> BirdConfig:
        if not (self.given_path or self._shown_path):
            reply = await self._control.ask("configure check", may_fail=True)
            text = next((line.text for line in reply if line.code == _READING_CONFIG), "")
            self._shown_path = text.removeprefix("Reading configuration from ")
        file = Path(self.given_path or self._shown_path)
        if not file.is_absolute():
            return BirdConfig(f"BIRD names its config by the relative path {quoted(str(file))}")
        await asyncio.to_thread(self._refresh, file)
        return self._config

    def _refresh(self, file: Path) -> None:
        try:
            if file not in self._config.files or not self._config.is_current():
                self._config = read_config(file)
        except OSError as error:
            self._config = BirdConfig(f"cannot read {error.filename}: {error.strerror}")


def read_config(file: Path) -> BirdConfig:
    """It raises `OSError` if the file or one of its includes cannot be read."""
    config = BirdConfig()
    constants: dict[str, str] = {}
    protocol = kind = ""
    for depth, words in _statements(_tokens(file, config, _MAX_INCLUDE_DEPTH)):
        match depth, words:
            case 0, ["protocol" | "template", kind, *rest]:
                protocol, template = _names(kind, rest, config.disabled)
                config.disabled[protocol] = config.disabled.get(template, False)
                if template in config.limited:
                    config.limited.add(protocol)
            case 0, _:
                protocol = kind = ""
                if len(words) == 3 and words[0] == "define":
                    constants[words[1]] = constants.get(words[2], words[2])
            case 1, ["disabled", *switch] if protocol:
                config.disabled[protocol] = _is_on([constants.get(w, w) for w in switch])
            case _, ["import" | "receive" | "export", "limit", *_, last] if protocol:
                harmless = last in ("off", "warn", "block", "restart")
                (config.limited.discard if harmless else config.limited.add)(protocol)
        for word in words:
            if word.startswith("linkdelay_"):
                config.used_outside_ospf[word] = (
                    config.used_outside_ospf.get(word) or kind != "ospf"
                )
    return config


def _names(kind: str, words: list[str], taken: dict[str, bool]) -> tuple[str, str]:
    """The names of the protocol and of its template, from what follows `protocol KIND`."""
    template = ""
    if words[-2:-1] == ["from"]:
        words, template = words[:-2], words[-1]
    if words[:1] in (["v2"], ["v3"], ["ng"]) and kind in ("ospf", "rip"):
        words = words[1:]
    # BIRD numbers the protocols that have no name, as in ospf1 and ospf2.
    numbered = (f"{kind}{number}" for number in itertools.count(1))
    return words[0] if words else next(name for name in numbered if name not in taken), template


def _is_on(switch: list[str]) -> bool:
    """An expression counts as off, so that a protocol is never enabled on a guess."""
    match switch:
        case [] | ["yes" | "on"]:
            return True
        case [number] if number.isdecimal():
            return bool(number.strip("0"))
    return False


def _statements(tokens: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
    """The words before each semicolon or brace, with the number of blocks around them."""
    depth = 0
    words: list[str] = []
    for token in tokens:
        if token in ("{", "}", ";"):
            if words:
                yield depth, words
            depth, words = depth + (token == "{") - (token == "}"), []
        else:
            words.append(token)


def _tokens(file: Path, config: BirdConfig, depth_left: int) -> Iterator[str]:
    if depth_left < 0:
        raise OSError(errno.ELOOP, "includes are nested too deeply", str(file))
    version, status = stamp(file), file.stat()
    with suppress(RouterError):
        if status.st_size < _MOST_BYTES_OF_COSTS and read_costs(file):
            config.files_of_costs.append(file)
            return
    config.files[file], config.edited = version, max(config.edited, status.st_mtime)
    if not file.is_file():
        return
    for token in _TOKEN.finditer(file.read_text(errors="replace")):
        if pattern := token["include"]:
            included = config.includes[pattern, file.parent] = _expanded(pattern, file.parent)
            for each in included:
                yield from _tokens(each, config, depth_left - 1)
        elif word := token["plain"] or token["quoted"]:
            yield word


def _expanded(pattern: str, folder: Path) -> list[Path]:
    if not re.search(r"[?*\[]", pattern):
        return [folder / pattern]
    # Path.glob would match names that start with a dot, and BIRD does not.
    return [folder / name for name in sorted(glob.glob(pattern, root_dir=folder))]  # noqa: PTH207
