"""Reads from bird.conf which protocols it disables.

BIRD shows a protocol that bird.conf disables just like one that was disabled by hand, so only the
file can tell them apart. This is no full parser. It follows includes, templates and numeric
constants, and skips everything else. BIRD itself checks the syntax.
"""

import errno
import glob
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

_MAX_INCLUDE_DEPTH = 8
_TOKEN = re.compile(
    r"""
      ^[ \t]*include[ \t]*"(?P<include>[^"\n]+)"[ \t]*;
    | \#[^\n]* | /\*.*?\*/ | "[^"\n]*"
    | '(?P<quoted>[^'\n]*)'
    | (?P<plain>\w+|[{};(])
    """,
    re.VERBOSE | re.MULTILINE | re.DOTALL | re.ASCII,
)


@dataclass
class BirdConfig:
    # The time of the last change of bird.conf and of each file that it includes, in Unix seconds.
    modified: dict[Path, float] = field(default_factory=dict)
    # Whether each protocol is disabled, by its name.
    disabled: dict[str, bool] = field(default_factory=dict)


def read_config(file: Path) -> BirdConfig:
    """It raises `OSError` if the file or one of its includes cannot be read."""
    config = BirdConfig()
    constants: dict[str, str] = {}
    protocol = None
    for depth, words in _statements(_tokens(file, config.modified, _MAX_INCLUDE_DEPTH)):
        match depth, words:
            case 0, ["protocol" | "template", kind, *rest]:
                protocol, template = _names(kind, rest, config.disabled)
                config.disabled[protocol] = config.disabled.get(template, False)
            case 0, ["define", name, value]:
                constants[name] = constants.get(value, value)
            case 0, _:
                protocol = None
            case 1, ["disabled", *switch] if protocol:
                config.disabled[protocol] = _is_on([constants.get(w, w) for w in switch])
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


def _tokens(file: Path, modified: dict[Path, float], depth_left: int) -> Iterator[str]:
    if depth_left < 0:
        raise OSError(errno.ELOOP, "includes are nested too deeply", str(file))
    modified[file] = file.stat().st_mtime
    if not file.is_file():
        return
    for token in _TOKEN.finditer(file.read_text(errors="replace")):
        if pattern := token["include"]:
            for included in _expanded(pattern, file.parent):
                yield from _tokens(included, modified, depth_left - 1)
        elif word := token["plain"] or token["quoted"]:
            yield word


def _expanded(pattern: str, folder: Path) -> list[Path]:
    if not re.search(r"[?*\[]", pattern):
        return [folder / pattern]
    # Path.glob would match names that start with a dot, and BIRD does not.
    return [folder / name for name in sorted(glob.glob(pattern, root_dir=folder))]  # noqa: PTH207
