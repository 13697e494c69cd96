"""Finds out whether `configure` would undo something that the operator did.

`configure` gives every protocol the state that bird.conf asks for, whatever `enable` and `disable`
said since. It also cancels the rollback of `configure timeout`. And after such a rollback, it
loads the rejected edit again, because the edit is still in the file.
"""

import asyncio
import time
from datetime import datetime
from pathlib import Path

from daemon.outputs.routers.bird.config_file import BirdConfig, read_config
from daemon.outputs.routers.bird.control import Line, ask
from daemon.outputs.routers.router import Hold
from estimator import quoted

# The codes of reply lines.
_READING_CONFIG, _UNDO_SCHEDULED, _PROTOCOL = 2, 22, 1002
_RUNNING_STATES = ("start", "up")
_MOST_NAMES = 5


class Holds:
    def __init__(self, socket: str, config_file: str | None, include_file: Path) -> None:
        self._socket, self._include_file = socket, include_file
        self._given_path, self._shown_path = config_file, ""
        # The time of the edit that `configure timeout` loaded, and that BIRD may roll back.
        self._edit_on_trial: float | None = None

    async def check_syntax(self) -> None:
        """Raise `RouterError` if BIRD would refuse its config."""
        self._shown_path = config_path(await ask(self._socket, "configure check"))

    async def find(self) -> Hold | None:
        """The first reason to hold off, if there is one. It changes nothing in BIRD."""
        config, unreadable = await self._read_config()
        own = self._include_file.resolve()
        edited = max((at for f, at in config.modified.items() if f.resolve() != own), default=0.0)
        # A BIRD that is too old to know this command answers with an error.
        status = await ask(self._socket, "configure status", may_fail=True)
        if any(line.code == _UNDO_SCHEDULED for line in status):
            if not await self._is_unloaded(edited):
                self._edit_on_trial = edited
            return Hold(
                "configure_timeout",
                "a `configure timeout` is pending, and `configure` would cancel its rollback",
            )
        if edited == self._edit_on_trial and await self._is_unloaded(edited):
            return Hold(
                "rolled_back",
                "BIRD rolled back an edit that is still in its config file, and `configure` would"
                " load it again; correct the file, or run `birdc configure`",
            )
        self._edit_on_trial = None
        return _changed_by_hand(await ask(self._socket, "show protocols"), config, unreadable)

    async def _read_config(self) -> tuple[BirdConfig, str | None]:
        """The config, or an empty one and the reason why it cannot be read."""
        if not (self._given_path or self._shown_path):
            reply = await ask(self._socket, "configure check", may_fail=True)
            self._shown_path = config_path(reply)
        file = Path(self._given_path or self._shown_path)
        if not file.is_absolute():
            return BirdConfig(), f"BIRD names its config by the relative path {quoted(str(file))}"
        try:
            return await asyncio.to_thread(read_config, file), None
        except OSError as error:
            return BirdConfig(), f"cannot read {error.filename}: {error.strerror}"

    async def _is_unloaded(self, edited: float) -> bool:
        """Whether an edit at this Unix time is newer than the config that BIRD runs on."""
        shown = [line.text for line in await ask(self._socket, "show status")]
        try:
            now, loaded = (
                datetime.fromisoformat(text.removeprefix(start))
                for start in ("Current server time is ", "Last reconfiguration on ")
                for text in shown
                if text.startswith(start)
            )
        except ValueError:
            # bird.conf has set a `timeformat base` of its own.
            return False
        # Only the difference is used, because BIRD may run in another time zone.
        return edited > time.time() - (now - loaded).total_seconds()


def config_path(check_reply: list[Line]) -> str:
    """The path of bird.conf, from the reply to `configure check`."""
    text = next((line.text for line in check_reply if line.code == _READING_CONFIG), "")
    return text.removeprefix("Reading configuration from ")


def _changed_by_hand(shown: list[Line], config: BirdConfig, unreadable: str | None) -> Hold | None:
    rows = [line.text.split() for line in shown if line.code == _PROTOCOL]
    running = {row[0]: row[3] in _RUNNING_STATES for row in rows if len(row) > 3}
    if stopped := [name for name, on in running.items() if not (on or config.disabled.get(name))]:
        if unreadable:
            effect = f"might enable it ({unreadable}; set config_file to a readable bird.conf)"
        else:
            effect = "would enable it; enable it, or mark it `disabled` in bird.conf"
        return Hold("protocol_disabled", f"{_named(stopped)} is disabled, and `configure` {effect}")
    if started := [name for name, on in running.items() if on and config.disabled.get(name)]:
        return Hold(
            "protocol_enabled",
            f"{_named(started)} is running, and `configure` would disable it as bird.conf says",
        )
    return None


def _named(protocols: list[str]) -> str:
    first, *others = map(quoted, protocols[:_MOST_NAMES])
    if len(protocols) > _MOST_NAMES:
        others.append(f"{len(protocols) - _MOST_NAMES} more")
    return f"protocol {first}" + (f" (with {', '.join(others)})" if others else "")
