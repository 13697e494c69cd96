"""BIRD 2: costs are constants in an include file, which `configure` loads."""

import asyncio
import os
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from daemon.config.routers import INTERFACE_NAME
from daemon.outputs.routers.router import Costs, RouterError
from estimator import quoted

DEFAULT_SOCKET = "/run/bird/bird.ctl"

_HEADING = "# OSPF costs, rewritten by linkdelay while it runs.\n"
_DEFINITION = re.compile(rf"define ('?)linkdelay_({INTERFACE_NAME})\1 = ([0-9]{{1,5}});")
# A reply's last line has a space after its code, and codes from 8000 up are errors.
_REPLY_LINE = re.compile(r"(?:([0-9]{4})([ -])| )?(.*)")
_FIRST_ERROR_CODE = 8000


class Bird:
    def __init__(self, socket: str | None, include_file: str) -> None:
        self._socket, self._file = socket or DEFAULT_SOCKET, Path(include_file)
        # One thread, so that a write that was given up on cannot land after a later one.
        self._thread = ThreadPoolExecutor(1, "bird")

    async def read(self) -> dict[str, set[int]]:
        found: dict[str, set[int]] = {}
        name = ""
        for line in await self._ask("show ospf interface"):
            match line.split():
                case ["Interface", name, *_]:
                    pass
                case ["Cost:", cost] if name and cost.isdecimal():
                    found.setdefault(name, set()).add(int(cost))
                    name = ""
        return found

    async def write(self, costs: Costs) -> None:
        # The file comes first, so that a BIRD that is down finds these costs when it starts.
        await asyncio.wrap_future(self._thread.submit(self._write_file, costs))
        await self._ask("configure check")
        await self._ask("configure")

    def _write_file(self, costs: Costs) -> None:
        try:
            file = self._file.resolve()
            # bird.conf may still use a constant of an interface that is no longer ours.
            kept = _definitions(file) | costs
            lines = [f"define 'linkdelay_{name}' = {cost};\n" for name, cost in kept.items()]
            _replace(file, _HEADING + "".join(lines))
        except OSError as error:
            raise RouterError(f"cannot write {self._file}: {error.strerror}") from None

    async def _ask(self, command: str) -> list[str]:
        try:
            reader, writer = await asyncio.open_unix_connection(self._socket)
            try:
                await _reply(reader, "the connection")
                writer.write(f"{command}\n".encode())
                return await _reply(reader, f"`{command}`")
            finally:
                writer.close()
        except (OSError, ValueError) as error:
            raise RouterError(f"cannot talk to BIRD at {self._socket}: {error}") from None


async def _reply(reader: asyncio.StreamReader, subject: str) -> list[str]:
    lines = []
    while data := await reader.readline():
        parts = _REPLY_LINE.match(data.decode(errors="replace"))
        assert parts is not None
        code, separator, text = parts.groups()
        lines.append(text)
        if separator == " ":
            if int(code) >= _FIRST_ERROR_CODE:
                raise RouterError(f"BIRD refused {subject}: {text}")
            return lines
    raise ConnectionError("it hung up")


def _definitions(file: Path) -> Costs:
    if not file.exists():
        return {}
    if not file.is_file():
        raise RouterError(f"include_file {file} is not a regular file")
    found = {}
    for line in map(str.strip, file.read_text(errors="replace").splitlines()):
        if definition := _DEFINITION.fullmatch(line):
            found[definition[2]] = int(definition[3])
        elif line and not line.startswith("#"):
            raise RouterError(
                f"include_file {file} is left alone, as it holds more than linkdelay's costs: "
                + quoted(line)
            )
    return found


def _replace(file: Path, text: str) -> None:
    """In one step: BIRD does not start on half a file."""
    descriptor, draft = tempfile.mkstemp(prefix=".linkdelay-", dir=file.parent)
    try:
        with os.fdopen(descriptor, "w") as out:
            out.write(text)
            out.flush()
            os.fchmod(descriptor, 0o644)
            os.fsync(descriptor)
        Path(draft).replace(file)
    finally:
        Path(draft).unlink(missing_ok=True)
