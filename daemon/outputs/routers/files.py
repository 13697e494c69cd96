"""Writes a file so that no reader ever sees half of it."""

import os
import tempfile
from pathlib import Path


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
