"""Keeps the journal in SQLite, within a size and an age.

No fault of the file stops the daemon. Changes that cannot be written stay in memory, where queries
find them, and are written with the next change that can be.
"""

import logging
import math
import sqlite3
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from msgspec import Struct, structs

from daemon.common.ports import Change
from daemon.config.sections import JournalSettings

FORMAT_VERSION = 1
MOST_UNSAVED = 20_000
# SQLite's mark of the program that a file belongs to: "LDLY".
_APPLICATION_ID = 0x4C444C59
_FIELDS = Change.__struct_fields__
_COLUMNS = ", ".join(f'"{name}"' for name in _FIELDS)
# `before` and `after` have no type, so that a number stays a number and a text stays a text.
_SCHEMA = f"""
    PRAGMA auto_vacuum = FULL;
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS changes (
        ts REAL NOT NULL, kind TEXT NOT NULL, node TEXT NOT NULL, link TEXT,
        "before", "after", reason TEXT NOT NULL
    );
    CREATE INDEX IF NOT EXISTS by_time ON changes (ts);
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT_VERSION};
    COMMIT;
"""

log = logging.getLogger(__name__)


class Selection(Struct, frozen=True, kw_only=True):
    """The changes from `since` to `until`, both included, that have the names that are given."""

    since: float = -math.inf
    until: float = math.inf
    node: str | None = None
    link: str | None = None
    kind: str | None = None

    @property
    def names(self) -> dict[str, str]:
        given = {"node": self.node, "link": self.link, "kind": self.kind}
        return {field: name for field, name in given.items() if name is not None}

    def has(self, change: Change) -> bool:
        named = all(getattr(change, field) == name for field, name in self.names.items())
        return named and self.since <= change.ts <= self.until


class Found(Struct, frozen=True, omit_defaults=True):
    """The newest changes of a selection, oldest first, and how many it has of each kind."""

    changes: list[Change]
    counts: dict[str, int]
    # Why the file cannot be used, if it cannot. Older changes may then be missing.
    problem: str | None = None


class _ForeignFileError(Exception):
    """The file is sound, but is not for this release to write."""


class Store:
    """Only one thread at a time may use a store. Without a file, it keeps changes in memory."""

    def __init__(self, file: Path | None, settings: JournalSettings) -> None:
        self.file, self.settings = file, settings
        self.problem: str | None = None
        self._unsaved: deque[Change] = deque(maxlen=MOST_UNSAVED)

    def add(self, changes: Sequence[Change], ts: float) -> None:
        """Store the changes, and drop those that are too old at the time `ts`."""
        self._unsaved += changes
        # If the first attempt finds the file damaged and moves it aside, the second starts anew.
        if self.file and not self._write(self.file, ts) and not self.file.exists():
            self._write(self.file, ts)

    def find(self, selection: Selection, limit: int) -> Found:
        changes = [each for each in self._unsaved if selection.has(each)]
        counts = Counter(each.kind for each in changes)
        if self.file:
            names = selection.names
            tests = "".join(f" AND {field} = ?" for field in names)
            source = f"FROM changes WHERE ts BETWEEN ? AND ? {tests}"
            values = selection.since, selection.until, *names.values()
            with self._opened(self.file) as database:
                if database:
                    newest = f"SELECT {_COLUMNS} {source} ORDER BY ts DESC, rowid DESC LIMIT ?"
                    rows = database.execute(newest, (*values, limit)).fetchall()
                    changes[:0] = (Change(**dict(zip(_FIELDS, r, strict=True))) for r in rows[::-1])
                    kinds = database.execute(f"SELECT kind, count(*) {source} GROUP BY 1", values)
                    counts.update(dict(kinds))
        changes.sort(key=lambda each: each.ts)
        return Found(changes[-limit:], dict(counts), self.problem)

    def _write(self, file: Path, ts: float) -> bool:
        with self._opened(file) as database:
            if database:
                with database:
                    marks = ", ".join("?" * len(_FIELDS))
                    rows = map(structs.astuple, self._unsaved)
                    database.executemany(f"INSERT INTO changes VALUES ({marks})", rows)
                    self._prune(database, ts)
                self._unsaved.clear()
                if self.problem:
                    log.info("the journal is written to %s again", file)
                self.problem = None
        return self.problem is None

    def _prune(self, database: sqlite3.Connection, ts: float) -> None:
        database.execute("DELETE FROM changes WHERE ts < ?", (ts - self.settings.max_age_seconds,))
        used = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count,"
        used += " pragma_freelist_count, pragma_page_size"
        oldest_tenth = "SELECT rowid FROM changes ORDER BY ts LIMIT"
        oldest_tenth += " (SELECT count(*) / 10 + 1 FROM changes)"
        while database.execute(used).fetchone()[0] > self.settings.max_bytes:
            if not database.execute(
                f"DELETE FROM changes WHERE rowid IN ({oldest_tenth})"
            ).rowcount:
                break

    @contextmanager
    def _opened(self, file: Path) -> Iterator[sqlite3.Connection | None]:
        """The database, or None if it cannot be opened. A fault in using it ends the block.

        It is opened for each use, so that the operator may remove or replace the file at any time.
        """
        try:
            database = _connect(file)
        except (OSError, ValueError, sqlite3.Error, _ForeignFileError) as error:
            self._note(file, error)
            yield None
            return
        try:
            with closing(database):
                yield database
        except sqlite3.Error as error:
            self._note(file, error)

    def _note(self, file: Path, error: Exception) -> None:
        cause = getattr(error, "strerror", None) or str(error)
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        # A file that is no database at all may be another that was named by mistake.
        ours = code == sqlite3.SQLITE_CORRUPT or file.suffix == ".sqlite"
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) and ours:
            aside = file.with_name(f"{file.name}.damaged")
            try:
                file.replace(aside)
                cause = f"it was damaged, and is now {aside.name}"
            except OSError as refusal:
                cause = f"it is damaged, and cannot be moved: {refusal.strerror}"
        problem = f"cannot use {file}: {cause}"
        if problem != self.problem:
            log.warning("%s; the journal keeps new changes in memory meanwhile", problem)
        self.problem = problem


def _connect(file: Path) -> sqlite3.Connection:
    file.parent.mkdir(parents=True, exist_ok=True)
    if file.exists() and not file.is_file():
        raise _ForeignFileError("it is not a regular file")
    database = sqlite3.connect(file, timeout=1)
    try:
        owner, version, tables = database.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if not tables:
            database.executescript(_SCHEMA)
        elif owner != _APPLICATION_ID:
            raise _ForeignFileError("it is the database of another program, and is left alone")
        elif version != FORMAT_VERSION:
            raise _ForeignFileError(f"its format is version {version}, from a newer release")
    except BaseException:
        database.close()
        raise
    return database
