"""Writes recordings without buffering, so that what was written survives a killed process."""

import os
import select
import zlib
from pathlib import Path

from daemon.common.errors import UserError
from daemon.recordings.stream import GZIP_WINDOW


class Writer:
    """A recording. "-" is standard output."""

    def __init__(self, file: str, *, gzip: bool, overwrite: bool) -> None:
        self.name = "standard output" if file == "-" else file
        self._compressor = zlib.compressobj(wbits=GZIP_WINDOW) if gzip else None
        # A pipe or a device has nothing to lose.
        replace = overwrite or (Path(file).exists() and not Path(file).is_file())
        flags = os.O_WRONLY | os.O_CREAT | (os.O_TRUNC if replace else os.O_EXCL)
        try:
            self._descriptor = os.dup(1) if file == "-" else os.open(file, flags, 0o666)
        except FileExistsError:
            raise UserError(f"{file} exists: name another file, or give --force") from None
        except OSError as error:
            raise UserError(f"cannot write {file}: {error.strerror}") from None

    def write(self, data: bytes) -> bool:
        """False if the reader has gone."""
        if self._compressor:
            data = self._compressor.compress(data) + self._compressor.flush(zlib.Z_SYNC_FLUSH)
        try:
            return write_all(self._descriptor, data, self.name)
        except UserError:
            # An ending after a gap would turn a file that is only cut into a damaged one.
            self._compressor = None
            raise

    def close(self) -> None:
        if self._compressor:
            write_all(self._descriptor, self._compressor.flush(), self.name)
        os.close(self._descriptor)


def write_all(descriptor: int, data: bytes, what: str) -> bool:
    """False if the reader has gone, which is no error."""
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(descriptor, rest) :]
        except BlockingIOError:
            select.select([], [descriptor], [])
        except BrokenPipeError:
            return False
        except OSError as error:
            raise UserError(f"cannot write {what}: {error.strerror}") from None
    return True
