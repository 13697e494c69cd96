"""Keeps what must be read twice, or sorted, in temporary files, so that memory stays bounded."""

import contextlib
import heapq
import operator
import os
import pickle
import tempfile
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from daemon.common.errors import UserError

T = TypeVar("T")

# Small inputs never touch the disk.
_BYTES_IN_MEMORY = 2**22
_ITEMS_PER_RUN = 50_000
_ITEMS_PER_BLOCK = 100

_by_key = operator.itemgetter(0)


class _Blocks:
    """Blocks of bytes in a temporary file, which has no name and goes away with the process."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115

    def __del__(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()

    def write(self, block: bytes) -> tuple[int, int]:
        """Gives the block's place: its start and its size."""
        try:
            start = self._file.seek(0, os.SEEK_END)
            self._file.write(block)
            self._file.flush()
        except OSError as error:
            cause = f"cannot write a temporary file: {error.strerror}"
            raise UserError(f"{cause}; set TMPDIR to a folder with free space") from None
        return start, len(block)

    def read(self, place: tuple[int, int]) -> bytes:
        self._file.seek(place[0])
        return self._file.read(place[1])


class Rereadable:
    """A stream, such as a pipe, that can be read from its start any number of times."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._blocks = chunks, _Blocks()
        self._places: list[tuple[int, int]] = []

    def read(self, *, last_time: bool = False) -> Iterator[bytes]:
        """With `last_time`, the rest of the stream is not stored."""
        yield from map(self._blocks.read, self._places)
        for chunk in self._chunks:
            if not last_time:
                self._places.append(self._blocks.write(chunk))
            yield chunk


class Sorted(Generic[T]):
    """An external merge sort. Items with equal keys stay in the order in which they were added."""

    def __init__(self) -> None:
        self._blocks, self._count = _Blocks(), 0
        self._newest: list[tuple[Any, T]] = []
        # For each sorted run that has been written out, the places of its blocks.
        self._runs: list[list[tuple[int, int]]] = []

    def add(self, key: Any, item: T) -> None:
        self._newest.append((key, item))
        self._count += 1
        if len(self._newest) == _ITEMS_PER_RUN:
            run, self._newest = sorted(self._newest, key=_by_key), []
            blocks = (
                run[at : at + _ITEMS_PER_BLOCK] for at in range(0, len(run), _ITEMS_PER_BLOCK)
            )
            self._runs.append([self._blocks.write(pickle.dumps(block)) for block in blocks])

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[T]:
        runs = *map(self._read_run, self._runs), sorted(self._newest, key=_by_key)
        return (item for _, item in heapq.merge(*runs, key=_by_key))

    def _read_run(self, places: list[tuple[int, int]]) -> Iterator[tuple[Any, T]]:
        for place in places:
            yield from pickle.loads(self._blocks.read(place))
