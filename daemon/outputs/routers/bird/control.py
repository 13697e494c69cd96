"""BIRD's control socket, which `birdc` uses too."""

import asyncio
import re
from typing import NamedTuple

from daemon.outputs.routers.router import RouterError

DEFAULT_SOCKET = "/run/bird/bird.ctl"

# A line starts with a code, or with a space if it keeps the code of the line before.
# A reply's last line has a space after its code, and codes from 8000 up are errors.
_REPLY_LINE = re.compile(r"(?:([0-9]{4})([ -])| )?(.*)")
_FIRST_ERROR_CODE = 8000


class NoListenerError(RouterError):
    """Nothing listens on the socket."""


class Line(NamedTuple):
    code: int
    text: str


async def ask(socket: str, command: str, *, may_fail: bool = False) -> list[Line]:
    """BIRD's reply to one command. An error in it is raised, unless `may_fail` is set."""
    try:
        reader, writer = await asyncio.open_unix_connection(socket)
        try:
            _check(await _reply(reader), "the connection")
            writer.write(f"{command}\n".encode())
            reply = await _reply(reader)
        finally:
            writer.close()
    except (OSError, ValueError) as error:
        absent = isinstance(error, FileNotFoundError | ConnectionRefusedError)
        kind = NoListenerError if absent else RouterError
        raise kind(f"cannot talk to BIRD at {socket}: {error}") from None
    if not may_fail:
        _check(reply, f"`{command}`")
    return reply


async def _reply(reader: asyncio.StreamReader) -> list[Line]:
    lines, code = [], 0
    while data := await reader.readline():
        parts = _REPLY_LINE.match(data.decode(errors="replace"))
        assert parts is not None
        digits, separator, text = parts.groups()
        code = int(digits) if digits else code
        lines.append(Line(code, text))
        if separator == " ":
            return lines
    raise ConnectionError("it hung up")


def _check(reply: list[Line], subject: str) -> None:
    if reply[-1].code >= _FIRST_ERROR_CODE:
        raise RouterError(f"BIRD refused {subject}: {reply[-1].text}")
