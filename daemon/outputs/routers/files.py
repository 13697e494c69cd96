"""Writes a file so that no reader ever sees half of it, and tells whether a file has changed."""

import os
import tempfile
from pathlib import Path

Stamp = tuple[int, ...]


def stamp(file: Path) -> Stamp | None:
    """A value that changes with the file's content or its permissions; None if there is no file."""
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def replace_file(file: Path, content: bytes) -> None:
    """Write a temporary file beside `file`, flush it to the disk, and rename it."""
    descriptor, draft = tempfile.mkstemp(prefix=".linkdelay-", dir=file.parent)
    try:
        with os.fdopen(descriptor, "wb") as out:
            out.write(content)
            out.flush()
            os.fchmod(descriptor, 0o644)
            os.fsync(descriptor)
        Path(draft).replace(file)
    finally:
        Path(draft).unlink(missing_ok=True)
