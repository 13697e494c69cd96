"""Finds out whether `configure` would undo something that the operator, or BIRD itself, did.

`configure` gives every protocol the state that bird.conf asks for, whatever `enable` and `disable`
said since. It also cancels the rollback of `configure timeout`. And after such a rollback, it
loads the rejected edit again, because the edit is still in the file.
"""

import re
import time
from datetime import datetime, timedelta
from typing import NamedTuple

from daemon.outputs.routers.bird.config_file import BirdConfig
from daemon.outputs.routers.bird.control import Control, ShownProtocol
from daemon.outputs.routers.router import Hold
from estimator import quoted

_UNDO_SCHEDULED = 22
_RUNNING_STATES = ("start", "up")
# What BIRD shows for a BGP session that it has stopped by itself.
_OWN_REASON = re.compile(r"(?:Automatic shutdown|Error|Socket|Received): .*\S")
_MOST_NAMES = 5

LIMIT_REMEDY = "give the limit `action block` or `action restart`"


class _Status(NamedTuple):
    """The times are those of BIRD's clock, which may be in another time zone."""

    started: datetime
    loaded: datetime
    # When bird.conf was last edited.
    edited: datetime
    # BIRD 2 gives the time at which the config in force was first loaded. BIRD 3 gives the time of
    # the last reconfiguration, which may have been a rollback.
    counts_rollback: bool


class Holds:
    def __init__(self, control: Control) -> None:
        self._control = control
        # The time of the edit that `configure timeout` loaded, and that BIRD may roll back.
        self._edit_on_trial: float | None = None
        # BIRD's times of loading: before the trial, at its start, and at its rollback.
        self._loaded_before: datetime | None = None
        self._loaded_for_trial: datetime | None = None
        self._rolled_back_at: datetime | None = None

    async def find(self, config: BirdConfig) -> Hold | None:
        """The first reason to hold off, if there is one. It changes nothing in BIRD."""
        # A BIRD that is too old to know this command answers with an error.
        pending = await self._control.ask("configure status", may_fail=True)
        status = await self._status(config.edited)
        if any(line.code == _UNDO_SCHEDULED for line in pending):
            if status and status.edited <= status.loaded:
                self._edit_on_trial, self._loaded_for_trial = config.edited, status.loaded
                self._rolled_back_at = None
            return Hold(
                "configure_timeout",
                "a `configure timeout` is pending, and `configure` would cancel its rollback",
            )
        if status and config.edited == self._edit_on_trial and self._is_rolled_back(status):
            return Hold(
                "rolled_back",
                "BIRD rolled back an edit that is still in its config file, and `configure` would"
                " load it again; correct the file, or run `birdc configure`",
            )
        self._edit_on_trial, self._loaded_before = None, status.loaded if status else None
        return _not_as_configured(await self._control.protocols(), config)

    def _is_rolled_back(self, status: _Status) -> bool:
        if not status.counts_rollback:
            return status.edited > status.loaded
        had_edit = status.edited > (self._loaded_before or status.started)
        if not had_edit or _is_same(status.loaded, self._loaded_for_trial):
            return False
        # The first reconfiguration after the trial is taken for its rollback, and the next is not.
        self._rolled_back_at = self._rolled_back_at or status.loaded
        return _is_same(status.loaded, self._rolled_back_at)

    async def _status(self, edited: float) -> _Status | None:
        shown = [line.text for line in await self._control.ask("show status")]
        try:
            now, started, loaded = (
                datetime.fromisoformat(text.removeprefix(start))
                for start in (
                    "Current server time is ",
                    "Last reboot on ",
                    "Last reconfiguration on ",
                )
                for text in shown
                if text.startswith(start)
            )
        except ValueError:
            # bird.conf has set a `timeformat base` of its own.
            return None
        edited_at = now - timedelta(seconds=time.time() - edited)
        return _Status(started, loaded, edited_at, not re.match(r"BIRD v?2\.", shown[0]))


def _is_same(one: datetime, other: datetime | None) -> bool:
    """BIRD converts a time anew whenever it shows it, so the last digits vary."""
    return other is not None and abs(one - other) < timedelta(milliseconds=50)


def _not_as_configured(shown: list[ShownProtocol], config: BirdConfig) -> Hold | None:
    running = [each.name for each in shown if each.state in _RUNNING_STATES]
    if stopped := [p for p in shown if p.name not in running and not config.disabled.get(p.name)]:
        return Hold("protocol_disabled", _why_stopped(stopped, config))
    if started := [name for name in running if config.disabled.get(name)]:
        return Hold(
            "protocol_enabled",
            f"{named(started)} is running, and `configure` would disable it as bird.conf says",
        )
    return None


def _why_stopped(stopped: list[ShownProtocol], config: BirdConfig) -> str:
    first, subject = stopped[0], named([each.name for each in stopped])
    enable = f"run `birdc enable {first.name}`"
    if reason := _OWN_REASON.search(first.info):
        remedy = LIMIT_REMEDY if "limit" in reason[0] else "remove its `disable after` option"
        return (
            f"BIRD has stopped {subject} by itself ({reason[0][:100]}), and `configure` would start"
            f" it again; remove the cause and {enable}, or mark it `disabled` in bird.conf. To"
            f" prevent this, {remedy}"
        )
    if config.unreadable:
        advice = f"{config.unreadable}; set config_file to a readable bird.conf"
        return f"{subject} is disabled, and `configure` might enable it ({advice})"
    # Only BGP shows why it has stopped.
    limit = ", by hand or for passing its limit on routes," if first.name in config.limited else ","
    return (
        f"{subject} is disabled{limit} and `configure` would enable it; {enable}, or mark it"
        " `disabled` in bird.conf"
    )


def named(protocols: list[str]) -> str:
    first, *others = map(quoted, protocols[:_MOST_NAMES])
    if len(protocols) > _MOST_NAMES:
        others.append(f"{len(protocols) - _MOST_NAMES} more")
    return f"protocol {first}" + (f" (with {', '.join(others)})" if others else "")
