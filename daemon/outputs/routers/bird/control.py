"""BIRD's control socket, which `birdc` uses too."""

import asyncio
import re
from contextlib import closing
from typing import NamedTuple

from daemon.outputs.routers.router import NotRunningError, RouterError

DEFAULT_SOCKET = "/run/bird/bird.ctl"

# A line starts with a code, or with a space if it keeps the code of the line before.
# A reply's last line has a space after its code, and codes from 8000 up are errors.
_REPLY_LINE = re.compile(r"(?:([0-9]{4})([ -])| )?(.*)")
_FIRST_ERROR_CODE, _PROTOCOL = 8000, 1002
# A BIRD that has just answered gets this long to read a config, which may be very large.
_PARSING_SECONDS = 60.0


class ReplyLine(NamedTuple):
    code: int
    text: str


class ShownProtocol(NamedTuple):
    name: str
    kind: str
    state: str
    # The time of its last change, and what BIRD has to say about its state.
    info: str


class Control:
    def __init__(self, socket: str | None, timeout_seconds: float) -> None:
        self._socket, self.timeout_seconds = socket or DEFAULT_SOCKET, timeout_seconds

    async def ask(self, command: str, *, may_fail: bool = False) -> list[ReplyLine]:
        """BIRD's reply to one command. An error in it is raised, unless `may_fail` is set."""
        seconds = self.timeout_seconds
        try:
            async with asyncio.timeout(seconds) as deadline:
                reader, writer = await asyncio.open_unix_connection(self._socket)
                with closing(writer):
                    _check(await _reply(reader), "the connection")
                    if command in ("configure", "configure check"):
                        seconds = _PARSING_SECONDS
                        deadline.reschedule(asyncio.get_running_loop().time() + seconds)
                    writer.write(f"{command}\n".encode())
                    reply = await _reply(reader)
        except TimeoutError:
            raise RouterError(f"no answer in {seconds:g} s") from None
        except (OSError, ValueError) as error:
            absent = isinstance(error, FileNotFoundError | ConnectionRefusedError)
            kind = NotRunningError if absent else RouterError
            raise kind(f"cannot talk to BIRD at {self._socket}: {error}") from None
        if not may_fail:
            _check(reply, f"`{command}`")
        return reply

    async def protocols(self) -> list[ShownProtocol]:
        shown = await self.ask("show protocols")
        rows = [line.text.split(maxsplit=4) for line in shown if line.code == _PROTOCOL]
        return [ShownProtocol(row[0], row[1], row[3], row[4]) for row in rows if len(row) > 4]


async def _reply(reader: asyncio.StreamReader) -> list[ReplyLine]:
    lines, code = [], 0
    while data := await reader.readline():
        parts = _REPLY_LINE.match(data.decode(errors="replace"))
        assert parts is not None
        digits, separator, text = parts.groups()
        code = int(digits) if digits else code
        lines.append(ReplyLine(code, text))
        if separator == " ":
            return lines
    raise ConnectionError("it hung up")


def _check(reply: list[ReplyLine], subject: str) -> None:
    if reply[-1].code >= _FIRST_ERROR_CODE:
        raise RouterError(f"BIRD refused {subject}: {reply[-1].text}")
