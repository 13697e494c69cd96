"""Logs on standard error, one line for each event: for a terminal, for journald, or as JSON."""

import json
import logging
import os
import sys
from datetime import UTC, datetime
from typing import Literal

from msgspec import Struct

from daemon.common.errors import without_credentials

Format = Literal["auto", "text", "journal", "json"]
Level = Literal["debug", "info", "warning", "error"]

_SYSLOG_PRIORITIES = {"debug": 7, "info": 6, "warning": 4, "error": 3, "critical": 2}


class LogSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    level: Level = "info"
    format: Format = "auto"


def set_up_logging(settings: LogSettings) -> None:
    style = settings.format
    if style == "auto":
        style = "journal" if _stderr_is_the_journal() else "text"
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(style))
    # Libraries stay at warnings: below that, they quote what goes over the wire.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("daemon").setLevel(settings.level.upper())
    logging.captureWarnings(True)


class _Formatter(logging.Formatter):
    def __init__(self, style: Format) -> None:
        super().__init__()
        self._format = style

    def format(self, record: logging.LogRecord) -> str:
        message, level = without_credentials(super().format(record)), record.levelname.lower()
        if self._format == "journal":
            priority = _SYSLOG_PRIORITIES.get(level, 6)
            return "\n".join(f"<{priority}>{line}" for line in message.splitlines())
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        if self._format == "json":
            return json.dumps({"time": time, "level": level, "message": message})
        return f"{time} {level}: {message}"


def _stderr_is_the_journal() -> bool:
    # The variable is inherited, so it counts only if it names this very stream.
    stream = os.environ.get("JOURNAL_STREAM")
    if stream is None:
        return False
    status = os.fstat(sys.stderr.fileno())
    return stream == f"{status.st_dev}:{status.st_ino}"
