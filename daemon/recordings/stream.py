"""Decompresses a gzipped recording as its bytes arrive, and keeps what precedes any damage."""

import itertools
import re
import zlib
from collections.abc import Iterator

from daemon.common.errors import UserError
from daemon.recordings.entries import Warnings

CHUNK_BYTES = 2**16
GZIP_WINDOW = 16 + zlib.MAX_WBITS

_GZIP_MARK = b"\x1f\x8b"
_SPREADSHEET = "a zip archive or a spreadsheet: unpack it, or save the sheet as CSV"
_NOT_TEXT = {
    rb"PK\x03\x04": _SPREADSHEET,
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb"BZh\d1AY": "packed with bzip2: pipe it through bzcat",
    rb"\xfd7zXZ": "packed with xz: pipe it through xzcat",
    rb"\x28\xb5\x2f\xfd": "packed with zstd: pipe it through zstdcat",
}


def unpacked(chunks: Iterator[bytes], warnings: Warnings) -> Iterator[bytes]:
    """Gzip is known by its first bytes. No read is waited for while there is output to give."""
    head = next(chunks, b"")
    if head == _GZIP_MARK[:1]:
        head += next(chunks, b"")
    for mark, what in _NOT_TEXT.items():
        if re.match(mark, head):
            raise UserError(f"the input is {what}")
    chunks = itertools.chain([head], chunks)
    yield from _gunzipped(chunks, warnings) if head.startswith(_GZIP_MARK) else chunks


def _gunzipped(chunks: Iterator[bytes], warnings: Warnings) -> Iterator[bytes]:
    """The gzip module would wait for more input, and lose its buffer where the data is cut."""
    member = zlib.decompressobj(GZIP_WINDOW)
    for data in chunks:
        while True:
            if member.eof:
                if not (data := data.lstrip(b"\0")):
                    break
                member = zlib.decompressobj(GZIP_WINDOW)
            before = member.copy()
            try:
                plain = member.decompress(data, CHUNK_BYTES)
            except zlib.error as error:
                yield from _up_to_damage(before, data)
                cause = "the gzip data is damaged, so the last reports may be wrong or missing"
                warnings.add("damaged", f"{cause} ({error})")
                return
            yield plain
            data = member.unused_data if member.eof else member.unconsumed_tail
            if not data and len(plain) < CHUNK_BYTES:
                break
    if not member.eof:
        warnings.add("cut", "the gzip data is cut short; all before the cut is read")


def _up_to_damage(member: "zlib._Decompress", data: bytes) -> Iterator[bytes]:
    for start in range(len(data)):
        try:
            yield member.decompress(data[start : start + 1])
        except zlib.error:
            return
