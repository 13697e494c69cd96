"""Reads the file or pipe that `replay` is given, and shows a progress bar on a terminal."""

import os
import stat
import sys
import time
from collections.abc import Iterable, Iterator, Sized
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from daemon.cli.display.tables import printable
from daemon.common.errors import UserError
from daemon.recordings.entries import Entry

# Small, so that the bar moves evenly through a file that is packed tightly.
_READ_BYTES = 2**14
_SHOW_BAR_AFTER_SECONDS = 1.0
_REDRAW_SECONDS = 0.1


class Input:
    def __init__(self, file: str) -> None:
        self.name = "standard input" if file == "-" else printable(Path(file).name)
        try:
            self._descriptor = os.dup(0) if file == "-" else os.open(file, os.O_RDONLY)
        except OSError as error:
            raise UserError(f"cannot read {file}: {error.strerror}") from None
        status = os.fstat(self._descriptor)
        self.may_block = not stat.S_ISREG(status.st_mode)
        self._size = status.st_size
        self._bar: Progress | None = None
        if sys.stderr.isatty() and not self.may_block:
            label = TextColumn("{task.description}", markup=False)
            self._bar = Progress(
                *(label, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()),
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._bar.add_task(self.name)
        self._draw_at = time.monotonic() + _SHOW_BAR_AFTER_SECONDS

    def chunks(self) -> Iterator[bytes]:
        """Yield the bytes that have arrived, without waiting for a full buffer."""
        done = 0
        try:
            while chunk := os.read(self._descriptor, _READ_BYTES):
                self._progress(done, self._size)
                done += len(chunk)
                yield chunk
        except OSError as error:
            raise UserError(f"cannot read {self.name}: {error.strerror}") from None

    def with_progress(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """The entries. If the file has been read whole, the bar now counts these."""
        if self._bar and isinstance(entries, Sized):
            return self._counted(entries, len(entries))
        return iter(entries)

    def _counted(self, entries: Iterable[Entry], total: int) -> Iterator[Entry]:
        for done, entry in enumerate(entries):
            self._progress(done, total)
            yield entry

    def show(self, message: str) -> None:
        self._hide_bar()
        print(f"linkdelay: {message}", file=sys.stderr, flush=True)

    def clear_bar_for_output(self) -> None:
        if sys.stdout.isatty():
            self._hide_bar()

    def close(self) -> None:
        self._hide_bar()
        # A thread may still be waiting on a pipe.
        if not self.may_block:
            os.close(self._descriptor)

    def _progress(self, done: int, total: int) -> None:
        if self._bar and time.monotonic() > self._draw_at:
            self._draw_at = time.monotonic() + _REDRAW_SECONDS
            self._bar.update(self._task, completed=done, total=total)
            self._bar.start()
            self._bar.refresh()

    def _hide_bar(self) -> None:
        if self._bar and self._bar.live.is_started:
            self._bar.stop()
